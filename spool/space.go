package spool

import (
	"errors"
	"time"

	"github.com/hookhold/hookhold/internal/model"
)

// totals is the record of what concerns the whole spool.
type totals struct {
	// used is the size of all keys and values that count against MaxSize.
	used int64
	// idsSwept is when expired ids were last looked for.
	idsSwept time.Time
}

var totalsKey = []byte("totals")

func (t *writeTxn) putTotals(sums totals) {
	w := newEncoder(20)
	w.int(sums.used)
	w.time(sums.idsSwept)
	t.set(meta, totalsKey, w.seal(totalsKey))
}

// totals adds everything up again if the record is damaged, or not written yet.
func (t *txn) totals() totals {
	r := unseal(totalsKey, t.get(meta, totalsKey))
	if sums := (totals{used: r.int(), idsSwept: r.time()}); r.err == nil {
		return sums
	}
	return totals{used: t.measure()}
}

func (t *txn) measure() (used int64) {
	for b := range meta {
		for key, value := range t.scan(b, nil, nil) {
			used += int64(useOf(b, key, value))
		}
	}
	return used
}

// fits reports whether size more bytes are within MaxSize and fit on the disk, where
// compressing has saved some of them.
func (t *writeTxn) fits(size int64, saved int) bool {
	if limit := t.limits.MaxSize; limit != 0 && t.sums.used+t.grown+size > limit {
		return false
	}
	return t.diskHasRoom(size - int64(saved))
}

// diskHasRoom reports whether size more bytes leave a reserve. Even deleting
// needs fresh pages in bbolt, so a spool that filled its disk to the last block
// could never drain. New events therefore stop short of space that the file
// system has set aside for this file, where no other program can take it.
func (t *writeTxn) diskHasRoom(size int64) bool {
	const allocationStep = 16 << 20
	end := t.tx.Size()
	reserve := 1<<20 + end/64
	t.admitted += size
	need := end + reserve + t.admitted*3/2 // pages are not filled to the brim
	if need <= t.allocated {
		return true
	}
	need -= int64(t.file.db.Stats().FreePageN) * pageSize
	if need <= max(end, t.allocated) {
		return true
	}
	for _, upTo := range []int64{need + allocationStep, need} {
		if allocate(t.file.os, max(end, t.allocated), upTo) {
			t.allocated = upTo
			return true
		}
	}
	t.admitted -= size
	return false
}

// updateWithRoom is update for a change of about size bytes, which reports
// whether it fitted. While it does not, finished events are dropped for it.
func (s *Spool) updateWithRoom(k kind, size int64, fn func(*writeTxn) (fits bool)) error {
	try := func() (lacksRoom bool, err error) {
		var fits bool
		err = s.updateAs(k, func(t *writeTxn) { fits = fn(t) })
		return err == nil && !fits || errors.Is(err, ErrFull), err
	}
	evict := func() (found bool, err error) {
		err = s.update(func(t *writeTxn) { found = t.evict(size) })
		return found, err
	}
	return model.WithRoom(size, s.limits.Load(), try, evict)
}
