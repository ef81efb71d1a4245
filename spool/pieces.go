package spool

import (
	"encoding/binary"
	"fmt"

	"github.com/hookhold/hookhold/internal/buffer"
)

// An envelope is stored as one record, cut into pieces under the keys
// seq|0, seq|1 and so on. bbolt keeps at least two values in a leaf and
// rewrites the whole leaf at each change, so a large value would be written
// again with each of the next few envelopes, and would need a long run of free
// pages.
const (
	halfPage      = (pageSize - 16) / 2 // of what a leaf has room for
	pieceOverhead = entryOverhead + 12  // with the key
	// pieceSize is the largest. Two such pieces fill exactly one page.
	pieceSize = halfPage - pieceOverhead
)

var errNoEnvelope = fmt.Errorf("%w: an envelope is missing", ErrDamaged)

// size is the most that the record will add to the spool's use.
func (e encoded) size() int64 {
	n := len(e.head) + len(e.body)
	return int64(n + e.saved + (n/pieceSize+5)*pieceOverhead)
}

// putPieces cuts the record where half pages end, counting on from the record before.
// bbolt fills a leaf with as many whole entries as fit, so each leaf is then full,
// whatever the records' sizes. A count that is off, as after a start, wastes part of
// a page or two: as soon as one leaf ends with a half page, all that follow do.
func (t *writeTxn) putPieces(b bucket, seq uint64, e encoded) {
	number := uint32(0)
	for _, rest := range [...][]byte{e.head, e.body} {
		for len(rest) > 0 {
			n := t.putPiece(b, seq, number, rest)
			rest = rest[n:]
			number++
		}
	}
	if e.saved > 0 {
		t.putPiece(b, seq, savedBit|uint32(e.saved), []byte{})
	}
}

// putPiece puts as much of data as the half page has room for, and returns how much that was.
func (t *writeTxn) putPiece(b bucket, seq uint64, number uint32, data []byte) int {
	if t.room[b] <= pieceOverhead {
		t.room[b] = halfPage
	}
	n := min(len(data), t.room[b]-pieceOverhead)
	t.put(b, binary.BigEndian.AppendUint32(seqKey(seq), number), data[:n])
	t.room[b] -= pieceOverhead + n
	return n
}

func (t *txn) hasPieces(b bucket, seq uint64) bool {
	key, _ := t.first(b, seqKey(seq))
	return key != nil
}

func (t *txn) deletePieces(b bucket, seq uint64) {
	var keys [][]byte
	for key := range t.scan(b, seqKey(seq), nil) {
		keys = append(keys, key)
	}
	for _, key := range keys {
		t.delete(b, key)
	}
}

// envelope returns a copy that outlives the transaction. Any error is
// ErrDamaged, and concerns this envelope alone.
func (t *txn) envelope(b bucket, seq uint64) (e *Envelope, err error) {
	defer catchDamage(&err)
	found, size := make([][]byte, 0, 20), 0
	for _, piece := range t.scan(b, seqKey(seq), nil) {
		if len(piece) > pieceSize {
			return nil, errRecord
		}
		found = append(found, piece)
		size += len(piece)
	}
	if len(found) == 0 {
		return nil, errNoEnvelope
	}
	record := buffer.Get(size)[:0]
	for _, piece := range found {
		record = append(record, piece...)
	}
	if e, err = decodeEnvelope(seq, record); err != nil {
		return nil, err
	}
	if isCompressed(record) {
		buffer.Put(record)
	} else {
		// The body moves to the front, so that its holder can give the whole buffer back.
		e.Body = record[:copy(record, e.Body)]
	}
	return e, nil
}
