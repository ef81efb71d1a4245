package postgres

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hookhold/hookhold/internal/model"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// notifyInterval is the least time between a gateway's notifications. They go in
// transactions of their own, because NOTIFY makes commits take turns.
const notifyInterval = 20 * time.Millisecond

// watch is this gateway's interest in one destination.
type watch struct {
	wake chan struct{}
	// claiming is held by Claim, from takeFloor until it lowers the floor again.
	claiming sync.Mutex

	// floor is a Seq below which the Oldest lane is not known to have anything.
	// Starting there spares a claim the index entries of finished deliveries,
	// which stay until the next vacuum. It is only a hint: every poll resets it.
	mu    sync.Mutex
	floor uint64
}

func (w *watch) takeFloor() (floor uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	floor, w.floor = w.floor, noSeq
	return floor
}

func (w *watch) lowerFloor(seq uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.floor = min(w.floor, seq)
}

func (s *Store) watch(destination int64) *watch {
	found, ok := s.watches.Load(destination)
	if !ok {
		found, _ = s.watches.LoadOrStore(destination, &watch{wake: make(chan struct{}, 1)})
	}
	return found.(*watch)
}

// Watch is as [spool.Spool.Watch], for changes by any gateway. The channel also
// signals once a second, in case a notification was lost.
func (s *Store) Watch(to model.Destination) <-chan struct{} {
	signal(s.notifier.wanted)
	return s.watch(destinationID(to)).wake
}

// wake tells this gateway that a destination may have work from seq on.
func (s *Store) wake(destination int64, seq uint64) {
	if found, ok := s.watches.Load(destination); ok {
		found.(*watch).lowerFloor(seq)
		signal(found.(*watch).wake)
	}
}

func (s *Store) wakeAll() {
	for destination := range s.watches.Range {
		s.wake(destination.(int64), 0)
	}
}

// notifier holds the wakes that the other gateways have yet to be told of.
type notifier struct {
	// origin lets a gateway pass over its own notifications.
	origin string
	wake   chan struct{}
	// wanted signals that something here watches for the others' news.
	wanted chan struct{}

	mu    sync.Mutex
	wakes map[int64]uint64
}

func (n *notifier) init() {
	n.origin, n.wakes = rand.Text(), map[int64]uint64{}
	n.wake, n.wanted = make(chan struct{}, 1), make(chan struct{}, 1)
}

// notify wakes this gateway now, and the others soon.
func (s *Store) notify(wakes map[int64]uint64) {
	s.notifier.mu.Lock()
	defer s.notifier.mu.Unlock()
	for destination, seq := range wakes {
		s.wake(destination, seq)
		wakeFrom(s.notifier.wakes, destination, seq)
		signal(s.notifier.wake)
	}
}

func (s *Store) announce() {
	for {
		select {
		case <-s.closing.Done():
			return
		case <-s.notifier.wake:
		}
		s.sendNotifications()
		timeutil.Sleep(s.closing, notifyInterval)
	}
}

// sendNotifications does not try again after an error, since the others poll too.
func (s *Store) sendNotifications() {
	var payloads []string
	s.notifier.mu.Lock()
	for destination, seq := range s.notifier.wakes {
		payloads = append(payloads, fmt.Sprint(s.notifier.origin, " ", destination, " ", seq))
	}
	clear(s.notifier.wakes)
	s.notifier.mu.Unlock()
	if len(payloads) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, addTimeout+s.opts.patience)
	defer cancel()
	_ = s.session(ctx, s.writers, func(t *txn) error {
		t.queue(`select set_config('synchronous_commit', 'off', true), pg_notify($1, payload) from unnest($2::text[]) payload`, s.schema, payloads)
		return nil
	})
}

// listen hears the other gateways, on a channel named after the schema.
func (s *Store) listen() {
	select {
	case <-s.closing.Done():
		return
	case <-s.notifier.wanted:
	}
	for {
		_ = s.listenOnce() // poll reports the cause
		if !timeutil.Sleep(s.closing, pollInterval) {
			return
		}
	}
}

func (s *Store) listenOnce() error {
	config := s.pool.Config().ConnConfig
	if err := s.prepareDial(s.closing, config); err != nil {
		return err
	}
	conn, err := pgx.ConnectConfig(s.closing, config)
	if err != nil {
		return err
	}
	defer conn.Close(s.ctx)
	// A frozen listener would keep the server's queue of notifications growing.
	setUp, cancel := s.bounded(s.closing)
	defer cancel()
	if err := s.configure(setUp, conn); err != nil {
		return err
	}
	var fsync bool
	if err := conn.QueryRow(s.closing, `select current_setting('fsync')::boolean`).Scan(&fsync); err != nil {
		return err
	}
	if !fsync {
		s.opts.Logger.Warn("the database runs with fsync off, so a power loss can take acknowledged events with it")
	}
	if _, err := conn.Exec(s.closing, "listen "+quote(s.schema)); err != nil {
		return err
	}
	for {
		notification, err := conn.WaitForNotification(s.closing)
		if err != nil {
			return err
		}
		var (
			origin      string
			destination int64
			seq         uint64
		)
		if _, err := fmt.Sscan(notification.Payload, &origin, &destination, &seq); err == nil && origin != s.notifier.origin {
			s.wake(destination, seq)
		}
	}
}
