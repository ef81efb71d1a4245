package spool

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/hookhold/hookhold/internal/model"

	bolt "go.etcd.io/bbolt"
)

// bucket is one of the file's top-level buckets.
type bucket int

const (
	envelopes      bucket = iota // seq|piece: a piece of an envelope
	deliveries                   // destination|shelf|seq: a delivery
	timers                       // destination|due|seq: retries by due time
	orderQueues                  // destination|order key|time|seq: pending ordered deliveries
	lastDeliveries               // destination|order key: the latest time delivered
	ids                          // hash: a remembered id
	idLog                        // number: a commit's ids, until they are merged into ids
	settled                      // shelf|time|number: envelopes that retention should look at
	meta                         // the format version and totals; it and those below do not count as use
	destinations                 // route, name: flow and counts
	rejected                     // seq: a rejected request's summary
	rejectedPieces               // seq|piece: a piece of a rejected request
	rejectedTotals               // route: counts of rejected requests

	// A file may lack these. Each is made when it first gets an entry.

	held  // destination|seq: skipped deliveries that are held
	notes // key: a note
	bucketCount
)

func (b bucket) optional() bool { return b >= held }

var buckets = [bucketCount]struct {
	name []byte
	// fill is how full bbolt leaves a page when it splits one: the more that
	// keys arrive in order, the fuller.
	fill float64
	// keySize is the length of every key, or zero if they vary.
	keySize int
}{
	envelopes:      {[]byte("envelopes"), 1, 12},
	deliveries:     {[]byte("deliveries"), 0.9, 17},
	timers:         {[]byte("timers"), 0.7, 24},
	orderQueues:    {[]byte("lines"), 0.5, 40},
	lastDeliveries: {[]byte("marks"), 0.5, 24},
	ids:            {[]byte("ids"), 0.6, 16},
	idLog:          {[]byte("id_log"), 1, 8},
	settled:        {[]byte("settled"), 1, 17},
	meta:           {[]byte("hookhold"), 0.5, 0},
	destinations:   {[]byte("destinations"), 0.5, 0},
	rejected:       {[]byte("rejected"), 1, 8},
	rejectedPieces: {[]byte("rejected_pieces"), 1, 12},
	rejectedTotals: {[]byte("rejected_totals"), 0.5, 0},
	held:           {[]byte("held"), 0.9, 16},
	notes:          {[]byte("notes"), 0.5, 0},
}

// checkKey must see each key that a cursor finds, before it is taken apart.
// Otherwise a damaged key would cause a panic that looks like a bug.
func checkKey(b bucket, key []byte) {
	if size := buckets[b].keySize; size != 0 && key != nil && len(key) != size {
		must(fmt.Errorf("%w: a key in %s has the wrong length", ErrDamaged, buckets[b].name))
	}
}

// entryOverhead is what bbolt adds to each key and value in a leaf.
const entryOverhead = 16

// useOf returns what an entry counts against MaxSize.
func useOf(b bucket, key, value []byte) int {
	use := entryOverhead + len(key) + len(value)
	if b == envelopes {
		use += savedAt(key)
	}
	return use
}

// txn is a transaction with the helpers that all of the package shares.
//
// bbolt reports damage by panicking, so every transaction runs under catch
// anyway. The helpers therefore panic too, on errors that leave nothing to do
// but to roll back, and their callers stay free of checks.
type txn struct {
	tx   *bolt.Tx
	now  time.Time
	open [bucketCount]*bolt.Bucket
	// seekers are reused by seek, since each new cursor allocates its path.
	seekers [bucketCount]*bolt.Cursor
	// grown is the change in use so far; changed is whether anything was written.
	grown   int64
	changed bool
}

func (t *txn) bucket(b bucket) *bolt.Bucket {
	if t.open[b] == nil {
		found := t.tx.Bucket(buckets[b].name)
		if found == nil && b.optional() {
			var err error
			found, err = t.tx.CreateBucket(buckets[b].name)
			must(err)
		}
		if found == nil {
			must(fmt.Errorf("%w: bucket %s is missing", ErrDamaged, buckets[b].name))
		}
		found.FillPercent = buckets[b].fill
		t.open[b] = found
	}
	return t.open[b]
}

// lacks reports whether b is optional and has not been made.
func (t *txn) lacks(b bucket) bool {
	return b.optional() && t.open[b] == nil && t.tx.Bucket(buckets[b].name) == nil
}

// seek returns a key's value and a cursor at it, or nil for both. The next seek moves that cursor.
func (t *txn) seek(b bucket, key []byte) (value []byte, _ *bolt.Cursor) {
	if t.lacks(b) {
		return nil, nil
	}
	if t.seekers[b] == nil {
		t.seekers[b] = t.bucket(b).Cursor()
	}
	found, value := t.seekers[b].Seek(key)
	if !bytes.Equal(found, key) {
		return nil, nil
	}
	return value, t.seekers[b]
}

func (t *txn) get(b bucket, key []byte) []byte {
	value, _ := t.seek(b, key)
	return value
}

// put adds a key that is not there. value must stay unchanged until the commit.
func (t *txn) put(b bucket, key, value []byte) {
	must(t.bucket(b).Put(key, value))
	t.account(b, useOf(b, key, value))
}

// set is put for a key that may be there.
func (t *txn) set(b bucket, key, value []byte) {
	if b < meta {
		if old := t.get(b, key); old != nil {
			t.account(b, -useOf(b, key, old))
		}
	}
	t.put(b, key, value)
}

// delete removes a key if it is there.
func (t *txn) delete(b bucket, key []byte) {
	if old, c := t.seek(b, key); c != nil {
		must(c.Delete())
		t.account(b, -useOf(b, key, old))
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
		if t.lacks(b) {
			return
		}
		c := t.bucket(b).Cursor()
		for key, value := c.Seek(from); key != nil && bytes.HasPrefix(key, prefix); key, value = c.Next() {
			checkKey(b, key)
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
	checkKey(b, key)
	return key, value
}

// view runs fn in a read transaction. fn must not wait for the network or for
// the writer: a reader keeps freed pages from being used again.
func (s *Spool) view(fn func(*txn)) error {
	s.fileMu.RLock()
	defer s.fileMu.RUnlock()
	if s.file == nil {
		return model.ErrClosed
	}
	err := s.file.view(s.now(), fn)
	if errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%s: %w", s.path, err)
	}
	return err
}
