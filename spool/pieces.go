package spool

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/http"
	"slices"

	"github.com/hookhold/hookhold/internal/buffer"
	"github.com/hookhold/hookhold/internal/model"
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

// encoded is an envelope's record. It is in two parts, so that a large body is not
// copied. A small one is the end of head, which saves a piece.
type encoded struct{ head, body []byte }

// encodeEnvelope leaves out e.Seq, so that it can run before the writer has
// assigned it, on the caller's goroutine.
func encodeEnvelope(e *Envelope) encoded {
	const usualHead = 640
	small, large := e.Body, []byte(nil)
	if len(e.Body) > pieceSize {
		small, large = nil, e.Body
	}
	w := encoder{buffer.Get(usualHead + len(small))[:checksumSize+4]} // then where the body starts
	for _, s := range [...]string{e.Route, e.ID, e.Type, e.Alias, e.Source, e.KeyID, e.Method, e.URL} {
		w.string(s)
	}
	w.int(int64(e.AliasFor))
	w.time(e.ReceivedAt)
	w.uint(uint64(len(e.Header)))
	for name, values := range e.Header {
		w.string(name)
		w.strings(values)
	}
	w.buf = model.AppendEnvelopeExtras(w.buf, e)
	binary.BigEndian.PutUint32(w.buf[checksumSize:], uint32(len(w.buf)))
	w.raw(small)
	binary.BigEndian.PutUint32(w.buf, checksum(w.buf[checksumSize:], large))
	return encoded{w.buf, large}
}

// decodeEnvelope keeps record, whose tail becomes the body.
func decodeEnvelope(seq uint64, record []byte) (*Envelope, error) {
	const fields = checksumSize + 4
	if len(record) < fields || binary.BigEndian.Uint32(record) != crc32.Checksum(record[checksumSize:], castagnoli) {
		return nil, errChecksum
	}
	body := int64(binary.BigEndian.Uint32(record[checksumSize:]))
	if body < fields || body > int64(len(record)) {
		return nil, errRecord
	}
	r := decoder{rest: string(record[fields:body])}
	e := &Envelope{Seq: seq, Body: record[body:]}
	for _, s := range [...]*string{&e.Route, &e.ID, &e.Type, &e.Alias, &e.Source, &e.KeyID, &e.Method, &e.URL} {
		*s = r.string()
	}
	e.AliasFor, e.ReceivedAt = r.duration(), r.time()
	n := r.count()
	e.Header = make(http.Header, n+3) // room for what every attempt adds
	values := make([]string, 0, n)
	for range n {
		name, first := r.string(), len(values)
		values = r.strings(values)
		e.Header[name] = slices.Clip(values[first:])
	}
	return e, cmp.Or(r.err, model.ReadEnvelopeExtras(r.rest, e))
}

// size is the most that the record will add to the spool's use.
func (e encoded) size() int64 {
	n := len(e.head) + len(e.body)
	return int64(n + (n/pieceSize+4)*pieceOverhead)
}

// putPieces cuts the record where half pages end, counting on from the record before.
// bbolt fills a leaf with as many whole entries as fit, so each leaf is then full,
// whatever the records' sizes. A count that is off, as after a start, wastes part of
// a page or two: as soon as one leaf ends with a half page, all that follow do.
func (t *writeTxn) putPieces(b bucket, seq uint64, e encoded) {
	number := uint32(0)
	for _, rest := range [...][]byte{e.head, e.body} {
		for len(rest) > 0 {
			if t.room[b] <= pieceOverhead {
				t.room[b] = halfPage
			}
			n := min(len(rest), t.room[b]-pieceOverhead)
			t.put(b, binary.BigEndian.AppendUint32(seqKey(seq), number), rest[:n])
			t.room[b] -= pieceOverhead + n
			rest = rest[n:]
			number++
		}
	}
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
	// The body moves to the front, so that its holder can give the whole buffer back.
	e.Body = record[:copy(record, e.Body)]
	return e, nil
}
