package spool

import (
	"cmp"
	"encoding/binary"
	"net/http"
	"slices"

	"github.com/hookhold/hookhold/internal/buffer"
	"github.com/hookhold/hookhold/internal/model"
)

// An envelope's record has a checksum, the offset of its body, its other fields, and
// the body. The checksum is of the body as it was sent, so it also vouches for expanding it.
const (
	fieldsOffset = checksumSize + 4
	// compressedBit is set in the body's offset if the body is compressed.
	compressedBit = 1 << 31
)

// encoded is an envelope's record. It is in two parts, so that a large body is not
// copied. A small or compressed one is the end of head, which saves a piece.
type encoded struct {
	head, body []byte
	// saved is how much shorter compressing has made the body.
	saved int
}

// encodeEnvelope leaves out e.Seq, so that it can run before the writer has
// assigned it, on the caller's goroutine.
func encodeEnvelope(e *Envelope, compress bool) encoded {
	var block []byte
	if compress {
		block = compressBody(e.Body)
		defer buffer.Put(block)
	}
	var copied, apart []byte
	var flags uint32
	var saved int
	switch {
	case block != nil:
		copied, flags, saved = block, compressedBit, len(e.Body)-len(block)
	case len(e.Body) <= pieceSize:
		copied = e.Body
	default:
		apart = e.Body
	}

	const usualFields = 640
	w := encoder{buffer.Get(usualFields + len(copied))[:fieldsOffset]}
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
	binary.BigEndian.PutUint32(w.buf[checksumSize:], flags|uint32(len(w.buf)))
	binary.BigEndian.PutUint32(w.buf, checksum(w.buf[checksumSize:], e.Body))
	w.raw(copied)
	return encoded{w.buf, apart, saved}
}

// isCompressed takes a record that is at least fieldsOffset long.
func isCompressed(record []byte) bool {
	return binary.BigEndian.Uint32(record[checksumSize:])&compressedBit != 0
}

// splitRecord checks a record, and returns its fields, and its body as it was sent.
func splitRecord(record []byte) (fields, body []byte, err error) {
	if len(record) < fieldsOffset {
		return nil, nil, errChecksum
	}
	offset := int(binary.BigEndian.Uint32(record[checksumSize:]) &^ compressedBit)
	if offset < fieldsOffset || offset > len(record) {
		return nil, nil, errRecord
	}
	body = record[offset:]
	if isCompressed(record) {
		if body, err = expandBody(body); err != nil {
			return nil, nil, err
		}
	}
	if binary.BigEndian.Uint32(record) != checksum(record[checksumSize:offset], body) {
		return nil, nil, errChecksum
	}
	return record[fieldsOffset:offset], body, nil
}

// decodeEnvelope keeps record, whose tail becomes the body, unless that is compressed.
func decodeEnvelope(seq uint64, record []byte) (*Envelope, error) {
	fields, body, err := splitRecord(record)
	if err != nil {
		return nil, err
	}
	r := decoder{rest: string(fields)}
	e := &Envelope{Seq: seq, Body: body}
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
