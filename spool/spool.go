package spool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Options say how to open a spool. The zero value opens it for a gateway.
type Options struct {
	// ReadOnly opens a file that must exist, and shares it with other readers.
	ReadOnly bool
	// Salvage implies ReadOnly, and also accepts a truncated or damaged file,
	// for Check and Export.
	Salvage bool
	// LockWait is how long to wait for another process to close the file.
	// Zero means 3 seconds.
	LockWait time.Duration
	// OnCommit, if set, is told how long each commit took. It must not block.
	OnCommit func(time.Duration)

	// now is the clock. Nil means time.Now.
	now func() time.Time
}

// Spool is a store in one bbolt file.
type Spool struct {
	path   string
	opts   Options
	now    func() time.Time
	limits atomic.Pointer[Limits]

	// fileMu guards file, which only the writer and Close replace. It is nil
	// after Close, and while the file cannot be opened again after a fault.
	fileMu sync.RWMutex
	file   *file
	// moved is set while the file's path does not lead to it.
	moved atomic.Bool
	// format is the file's version. Only the writer changes it.
	format atomic.Uint32

	queue  queue
	memory memory
	// toWake lists the destinations whose watchers the writer has yet to signal.
	toWake    []Destination
	recentIDs recentIDs
	claims    sync.Map // Destination -> *claims

	// mergeMu lets one merge of the id log run at a time.
	mergeMu  sync.Mutex
	mergeDue chan struct{}

	stop       context.CancelFunc
	background sync.WaitGroup
	closeOnce  func() error

	// commit is (*bolt.Tx).Commit, except in tests of a failing disk.
	commit func(*bolt.Tx) error
}

// Open opens the spool at path, and creates it and its directory if needed. A
// file that is truncated, not a spool, or of a newer format is refused and left
// untouched.
func Open(path string, opts Options) (*Spool, error) {
	opts.ReadOnly = opts.ReadOnly || opts.Salvage
	opts.LockWait = cmp.Or(opts.LockWait, lockWait)
	s := &Spool{path: path, opts: opts, now: opts.now, mergeDue: make(chan struct{}, 1), commit: (*bolt.Tx).Commit}
	if s.now == nil {
		s.now = time.Now
	}
	s.SetLimits(Limits{})
	s.queue.wake = make(chan struct{}, 1)
	s.closeOnce = sync.OnceValue(s.close)

	if err := s.open(); err != nil {
		return nil, fmt.Errorf("opening spool %s: %w", path, err)
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	if !opts.ReadOnly {
		s.background.Go(s.write)
		s.background.Go(func() { s.mergeWhenDue(ctx) })
	}
	return s, nil
}

func (s *Spool) open() (err error) {
	if !s.opts.ReadOnly {
		if err := createFile(s.path); err != nil {
			return err
		}
	}
	if s.file, err = openFile(s.path, s.opts); err != nil {
		return err
	}
	if err := s.file.view(s.now(), s.load); err != nil && !s.opts.Salvage {
		_ = s.file.db.Close()
		if errors.Is(err, ErrDamaged) {
			return fmt.Errorf("%w; %s", err, remedyRestore)
		}
		return err
	}
	return nil
}

// SetLimits applies from the next call on. A new Spool has none.
func (s *Spool) SetLimits(limits Limits) { s.limits.Store(&limits) }

// Close commits what is waiting and closes the file. Later calls of any method
// fail, except of Close.
func (s *Spool) Close() error { return s.closeOnce() }

func (s *Spool) close() error {
	s.stop()
	s.queue.close()
	s.background.Wait()
	return s.swapFile(nil)
}

// swapFile closes the file, once its readers are done, and puts next in its place.
func (s *Spool) swapFile(next *file) error {
	s.fileMu.Lock()
	defer s.fileMu.Unlock()
	old := s.file
	s.file = next
	if old == nil {
		return nil
	}
	return old.db.Close()
}

// signal wakes whoever waits on c, now or next. c must have a buffer of one.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
