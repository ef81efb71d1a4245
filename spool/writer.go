package spool

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hookhold/hookhold/internal/model"

	berrors "go.etcd.io/bbolt/errors"
)

// change is one caller's part of a commit. run may be called again after a
// commit has failed, so it must set its results afresh each time.
type change struct {
	kind kind
	run  func(*writeTxn)
	err  error
	done sync.WaitGroup
}

// update runs fn in the next commit, and returns when that is synced.
func (s *Spool) update(fn func(*writeTxn)) error { return s.updateAs(other, fn) }

func (s *Spool) updateAs(k kind, fn func(*writeTxn)) error {
	if s.opts.ReadOnly {
		return errReadOnly
	}
	c := &change{kind: k, run: fn}
	c.done.Add(1)
	if !s.queue.push(c) {
		return model.ErrClosed
	}
	c.done.Wait()
	return c.err
}

// repeat commits step until it reports that no more is left. Long work goes in
// such steps, so that new events never wait for more than one.
func (s *Spool) repeat(ctx context.Context, step func(*writeTxn) (more bool)) error {
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.update(func(t *writeTxn) { more = step(t) }); err != nil {
			return err
		}
	}
	return nil
}

// write is the only goroutine that writes. A lone change is committed at once,
// and those that arrive meanwhile form the next group, so groups grow with the
// load and with the time that a sync takes.
//
// Under heavy load all senders wait for the same commit, and the cores would idle
// during its syncs. So the dispatcher is then told of new events only when the next
// group has gathered, and delivers them while that is being committed.
func (s *Spool) write() {
	var group []*change
	var last counts
	for closed := false; !closed; {
		switch {
		case last[addition] >= busyGroup:
			s.queue.gather(addition, last)
			s.wakeWatchers()
		case last[other] >= busyGroup:
			s.queue.gather(other, last)
		default:
			<-s.queue.wake
		}
		group, last, closed = s.queue.take(group)
		if len(group) == 0 {
			continue
		}
		err := s.commitGroup(group)
		for i, c := range group {
			// One change must not fail the others: on a full disk, results
			// still fit where a new event does not.
			c.err = err
			if err != nil && len(group) > 1 {
				c.err = s.commitGroup(group[i : i+1])
			}
			if last[addition] < busyGroup {
				s.wakeWatchers()
			}
			c.done.Done()
		}
		clear(group)
	}
}

// wakeWatchers tells of the deliveries that commits have made claimable.
func (s *Spool) wakeWatchers() {
	for _, to := range s.toWake {
		signal(s.claimsOf(to).wake)
	}
	s.toWake = s.toWake[:0]
}

// memory is what the writer keeps between commits so as not to read it again.
// All of it mirrors the file. Only the writer touches it.
type memory struct {
	sums       totals
	known      map[Destination]*destination
	rejections *rejectionIndex // nil until needed
	// room is what is left of the half page that each bucket of pieces is filling. It is a hint.
	room [bucketCount]int
	// allocated is the offset up to which the disk has set space aside.
	allocated int64
	// stale is set when a failed commit may have left memory ahead of the file,
	// and broken when the file must be opened again.
	stale, broken bool
	// synced is false while the file may show a commit that is not on disk: one
	// whose last sync failed, or was cut off by the previous process's death.
	// Until it is true, even a duplicate is acknowledged only after a commit.
	synced bool
}

// load builds memory and recentIDs from the file.
func (s *Spool) load(t *txn) {
	s.memory = memory{stale: true, allocated: s.memory.allocated, known: make(map[Destination]*destination)}
	s.format.Store(t.format())
	s.recentIDs.load(t)
	s.memory.sums = t.totals()
	for _, d := range t.destinations() {
		s.memory.known[d.Destination] = d
	}
	s.memory.stale = false
}

// writeTxn is the writer's transaction.
type writeTxn struct {
	txn
	*memory
	file      *file
	recentIDs *recentIDs
	limits    *Limits
	// admitted is the size of what this commit has found room for.
	admitted int64
	// raisedTo is the file's new format, if this commit raises it.
	raisedTo uint32

	// What the changes have left to be written at the end, once for all.
	touched    []*destination
	newIDs     []seenID
	newSettled []settledEntry
}

func (s *Spool) commitGroup(group []*change) error {
	if err := s.resume(); err != nil {
		return fmt.Errorf("reopening spool %s after a failure: %w", s.path, err)
	}
	start := time.Now()
	t := &writeTxn{txn: txn{now: s.now()}, memory: &s.memory, file: s.file, recentIDs: &s.recentIDs, limits: s.limits.Load()}
	err := guarded(func() (err error) {
		if t.tx, err = s.file.db.Begin(true); err != nil {
			return err
		}
		defer t.tx.Rollback() //nolint:errcheck // it fails only after Commit, when it is not needed
		for _, c := range group {
			c.run(t)
		}
		t.flush()
		if !t.changed && s.memory.synced {
			return nil
		}
		// Once pages are being allocated, only a real rollback restores
		// bbolt's free list, and a panic skips that.
		s.memory.broken = true
		err = s.commit(t.tx)
		s.memory.broken = err != nil && !outOfSpace(err)
		return err
	})
	if err != nil {
		s.memory.stale = true
		s.memory.broken = s.memory.broken || errors.Is(err, berrors.ErrInvalidMapping)
		if outOfSpace(err) {
			err = fmt.Errorf("%w: %w", ErrFull, err)
		}
		return fmt.Errorf("writing to spool %s: %w", s.path, err)
	}
	s.memory.synced = true
	if t.raisedTo != 0 {
		s.format.Store(t.raisedTo)
	}
	for _, d := range t.touched {
		if d.claimable {
			s.toWake = append(s.toWake, d.Destination)
		}
		d.touched, d.claimable = false, false
	}
	if len(t.newIDs) > 0 && s.recentIDs.len() >= mergeAt {
		signal(s.mergeDue)
	}
	if t.changed && s.opts.OnCommit != nil {
		s.opts.OnCommit(time.Since(start))
	}
	return nil
}

func (t *writeTxn) flush() {
	t.flushIDs()
	t.flushSettled()
	for _, d := range t.touched {
		t.putDestination(d)
	}
	if t.changed {
		t.sums.used += t.grown
		t.putTotals(t.sums)
	}
}

// resume brings the writer back in line with the file after a failed commit.
// After an I/O error nothing that bbolt holds in memory is trusted.
func (s *Spool) resume() error {
	if s.memory.broken {
		_ = s.swapFile(nil) // it is past saving
		reopened, err := openFile(s.path, s.opts)
		if err != nil {
			return err
		}
		_ = s.swapFile(reopened)
	}
	if s.memory.stale {
		return s.file.view(s.now(), s.load)
	}
	return nil
}

// outOfSpace compares text because bbolt flattens the errors from growing the file.
func outOfSpace(err error) bool {
	for _, errno := range []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if strings.Contains(err.Error(), errno.Error()) {
			return true
		}
	}
	return false
}
