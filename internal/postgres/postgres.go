// Package postgres is the store that several gateways share, in one schema of a
// PostgreSQL database. It keeps the contract that [spool.Spool] documents, and
// its methods say only where they differ.
//
// Gateways know nothing of each other. A primary key makes one id one event, a
// lease on the database's clock makes a claim exclusive, and NOTIFY wakes the
// others, with a poll behind it.
//
// Unlike the file's, a change here can fail and yet be committed, when the
// connection breaks before the answer. Each is safe to repeat.
package postgres

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/model"
	"github.com/hookhold/hookhold/internal/store"
)

const (
	// addTimeout bounds what a sender waits for, and leaves time to answer it
	// within 3 s. Like callTimeout, it starts again with progress; see progress.go.
	addTimeout = 2750 * time.Millisecond
	// callTimeout bounds any other transaction, except that of Check.
	callTimeout = 10 * time.Second
	// closeTimeout is how long Close lets work finish.
	closeTimeout = 1500 * time.Millisecond
)

// Options say how to open a store.
type Options struct {
	// Logger is told when the database is lost and when it is back. It may be nil.
	Logger *zap.Logger
	// Existing makes calls fail where they would create the schema.
	Existing bool
	// OnCommit, if set, is told how long each transaction that stored events,
	// results or rejected requests took. It must not block.
	OnCommit func(time.Duration)

	// now is the clock for everything but leases. Nil means time.Now.
	now func() time.Time
	// patience is added to the timeouts that a loaded machine can run into.
	patience time.Duration
}

// Store is one gateway's access to the database. It is safe for concurrent use.
type Store struct {
	name   string // as Redact gives it
	schema string
	source *source
	opts   Options
	limits atomic.Pointer[model.Limits]

	// writers serves only the store's own goroutines, so that no number of
	// callers on pool can hold up new events, results or renewals.
	pool, writers *pgxpool.Pool
	poolers       poolers
	// claimSlots keeps one of pool's connections from claims, which can take long
	// over a slow link, so that status and lookups are still answered.
	claimSlots chan struct{}
	paces      paces
	warnOfPath sync.Once

	adds, largeAdds *group[*arrival]
	results         *group[*result]
	rejections      *group[rejection]
	leases          leases
	watches         sync.Map // destination id -> *watch
	notifier        notifier

	// closing ends when Close is called, and ctx when it has run out of work or
	// of patience.
	closing, ctx context.Context
	windUp, stop context.CancelFunc
	background   sync.WaitGroup
	closeOnce    func() error
}

// Open returns at once, whether or not the database can be reached: it connects,
// and creates or migrates the schema, when a call or its own poll needs it. It
// fails only if it cannot use the DSN, which it never quotes.
func Open(dsn string, opts Options) (*Store, error) {
	src, err := parse(dsn)
	if err != nil {
		return nil, err
	}
	s := &Store{name: src.describe(src.schema), schema: src.schema, source: src, opts: opts}
	s.opts.Logger = cmp.Or(opts.Logger, zap.NewNop()).With(zap.String("spool", s.name))
	if opts.now == nil {
		s.opts.now = time.Now
	}
	s.SetLimits(model.Limits{})
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.closing, s.windUp = context.WithCancel(s.ctx)
	s.claimSlots = make(chan struct{}, max(src.config.MaxConns-1, 1))
	s.paces.init(opts.patience)
	s.poolers.passed = make(map[string]time.Time)
	if err := s.connect(); err != nil {
		s.stop()
		return nil, err
	}
	s.closeOnce = sync.OnceValue(s.close)
	s.leases.init()
	s.notifier.init()
	s.adds = newGroup(s, (*txn).add)
	s.largeAdds = newGroup(s, (*txn).add)
	s.results = newGroup(s, (*txn).finish)
	s.rejections = newGroup(s, (*txn).reject)
	for _, run := range []func(){s.adds.run, s.largeAdds.run, s.results.run, s.rejections.run, s.keepLeases, s.announce, s.listen} {
		s.background.Go(run)
	}
	return s, nil
}

// SetLimits applies from the next call on, to this gateway's calls.
func (s *Store) SetLimits(limits model.Limits) { s.limits.Store(&limits) }

// Close commits what is waiting and gives up all claims, as far as the database
// allows within 1.5 s. Claims that are left expire like those of a crash.
func (s *Store) Close() error { return s.closeOnce() }

func (s *Store) close() error {
	giveUp := time.AfterFunc(closeTimeout+s.opts.patience, s.stop)
	defer giveUp.Stop()
	s.windUp()
	s.adds.close()
	s.largeAdds.close()
	s.results.close()
	s.rejections.close()
	s.background.Wait()
	s.leases.releaseAll()
	if err := s.dropReleased(s.ctx, s.writers); err != nil {
		s.opts.Logger.Warn("claimed events will wait for their leases to expire", zap.Error(err))
	}
	s.sendNotifications()
	s.writers.Close()
	s.pool.Close()
	s.stop()
	return nil
}

// signal wakes whoever waits on c, now or next. c must have a buffer of one.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

var _ store.Store = (*Store)(nil)
