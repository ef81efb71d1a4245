package spool

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
)

// bucket is one of the file's top-level buckets.
type bucket int

const (
	envelopes      bucket = iota // seq|piece: a piece of an envelope
	deliveries                   // destination|shelf|seq: a delivery
	timers                       // destination|due|seq: retries by due time
	lines                        // destination|order key|time|seq: pending ordered deliveries
	marks                        // destination|order key: the latest time delivered
	ids                          // hash: a remembered name
	idLog                        // number: a commit's names, until they are merged into ids
	settled                      // shelf|time|number: envelopes that retention should look at
	meta                         // the format version and totals; it and those below do not count as use
	destinations                 // route, name: flow and counts
	rejected                     // seq: a rejected request's summary
	rejectedPieces               // seq|piece: a piece of a rejected request
	rejectedTotals               // route: counts of rejected requests
	bucketCount
)

var buckets = [bucketCount]struct {
	name []byte
	// fill is how full bbolt leaves a page when it splits one: the more that
	// keys arrive in order, the fuller.
	fill float64
}{
	envelopes:      {[]byte("envelopes"), 1},
	deliveries:     {[]byte("deliveries"), 0.9},
	timers:         {[]byte("timers"), 0.7},
	lines:          {[]byte("lines"), 0.5},
	marks:          {[]byte("marks"), 0.5},
	ids:            {[]byte("ids"), 0.6},
	idLog:          {[]byte("id_log"), 1},
	settled:        {[]byte("settled"), 1},
	meta:           {[]byte("hookhold"), 0.5},
	destinations:   {[]byte("destinations"), 0.5},
	rejected:       {[]byte("rejected"), 1},
	rejectedPieces: {[]byte("rejected_pieces"), 1},
	rejectedTotals: {[]byte("rejected_totals"), 0.5},
}

// entryOverhead is what bbolt adds to each key and value in a leaf.
const entryOverhead = 16

// txn is a transaction with the helpers that all of the package shares.
//
// bbolt reports damage by panicking, so every transaction runs under catch
// anyway. The helpers therefore panic too, on errors that leave nothing to do
// but to roll back, and their callers stay free of checks.
type txn struct {
	tx   *bolt.Tx
	now  time.Time
	open [bucketCount]*bolt.Bucket
	// grown is the change in use so far; changed is whether anything was written.
	grown   int64
	changed bool
}

// abort carries an error from a helper to catch.
type abort struct{ error }

func must(err error) {
	if err != nil {
		panic(abort{err})
	}
}

// catch turns a panic into an error. It must be deferred.
func catch(err *error) {
	switch cause := recover().(type) {
	case nil:
	case abort:
		*err = cause.error
	case interface{ Addr() uintptr }: // a fault
		*err = fmt.Errorf("%w: a page is beyond the end of the file, or the disk cannot read it", ErrDamaged)
	default:
		*err = fmt.Errorf("%w: %.200s", ErrDamaged, fmt.Sprint(cause))
	}
}

// guarded runs fn so that neither a panic nor a fault on the mapped file can
// end the process.
func guarded(fn func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer catch(&err)
	return fn()
}

func (t *txn) bucket(b bucket) *bolt.Bucket {
	if t.open[b] == nil {
		found := t.tx.Bucket(buckets[b].name)
		if found == nil {
			must(fmt.Errorf("%w: bucket %s is missing", ErrDamaged, buckets[b].name))
		}
		found.FillPercent = buckets[b].fill
		t.open[b] = found
	}
	return t.open[b]
}

func (t *txn) get(b bucket, key []byte) []byte { return t.bucket(b).Get(key) }

// put adds a key that is not there. value must stay unchanged until the commit.
func (t *txn) put(b bucket, key, value []byte) {
	must(t.bucket(b).Put(key, value))
	t.account(b, entryOverhead+len(key)+len(value))
}

// set is put for a key that may be there.
func (t *txn) set(b bucket, key, value []byte) {
	if b < meta {
		if old := t.get(b, key); old != nil {
			t.account(b, -entryOverhead-len(key)-len(old))
		}
	}
	t.put(b, key, value)
}

// delete removes a key if it is there.
func (t *txn) delete(b bucket, key []byte) {
	c := t.bucket(b).Cursor()
	if found, old := c.Seek(key); bytes.Equal(found, key) {
		must(c.Delete())
		t.account(b, -entryOverhead-len(key)-len(old))
	}
}

func (t *txn) account(b bucket, size int) {
	t.changed = true
	if b < meta {
		t.grown += int64(size)
	}
}

func (t *txn) nextSeq(b bucket) uint64 {
	seq, err := t.bucket(b).NextSequence()
	must(err)
	return seq
}

// scan yields the entries whose keys begin with prefix, starting at from if it
// is not nil. The bucket must not be changed meanwhile.
func (t *txn) scan(b bucket, prefix, from []byte) iter.Seq2[[]byte, []byte] {
	if from == nil {
		from = prefix
	}
	return func(yield func(key, value []byte) bool) {
		c := t.bucket(b).Cursor()
		for key, value := c.Seek(from); key != nil && bytes.HasPrefix(key, prefix); key, value = c.Next() {
			if !yield(key, value) {
				return
			}
		}
	}
}

// first returns the first entry whose key begins with prefix, or nil.
func (t *txn) first(b bucket, prefix []byte) (key, value []byte) {
	key, value = t.bucket(b).Cursor().Seek(prefix)
	if !bytes.HasPrefix(key, prefix) {
		return nil, nil
	}
	return key, value
}

// view runs fn in a read transaction. fn must not wait for the network or for
// the writer: a reader keeps freed pages from being used again.
func (s *Spool) view(fn func(*txn)) error {
	s.fileMu.RLock()
	defer s.fileMu.RUnlock()
	if s.file == nil {
		return errClosed
	}
	err := s.file.view(s.now(), fn)
	if errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%s: %w", s.path, err)
	}
	return err
}
