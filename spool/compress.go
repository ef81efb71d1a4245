package spool

import (
	"encoding/binary"

	"github.com/klauspost/compress/s2"

	"github.com/hookhold/hookhold/internal/buffer"
)

// A large body is stored as one S2 block. JSON then takes less than half of the
// pages, and writing those saves more time than compressing takes.
const (
	// compressedFormat is the first format that can hold such a body.
	compressedFormat = 2
	// A body is compressed if it is larger than a piece, and at most maxCompressed.
	// A larger one would need too much memory beside intake's budget.
	maxCompressed = 1 << 20
)

// compressBody returns nil for a body that is better stored as it is. Otherwise the
// caller may give the result to [buffer.Put].
func compressBody(body []byte) []byte {
	if len(body) <= pieceSize || len(body) > maxCompressed {
		return nil
	}
	block := s2.Encode(buffer.Get(s2.MaxEncodedLen(len(body))), body)
	if len(block) > len(body)*7/8 {
		buffer.Put(block)
		return nil
	}
	return block
}

// expandBody takes a block that may be damaged, so its result needs checking.
func expandBody(block []byte) ([]byte, error) {
	size, err := s2.DecodedLen(block)
	if err != nil || size > maxCompressed {
		return nil, errRecord
	}
	body, err := s2.Decode(buffer.Get(size), block)
	if err != nil {
		return nil, errRecord
	}
	return body, nil
}

// A body counts against MaxSize as it was sent, as it does in PostgreSQL. So the pieces
// of a compressed one end with an empty piece, whose number is savedBit and the bytes
// that were saved. Whatever adds, deletes or measures the pieces then counts those too.
const savedBit = 1 << 31

// savedAt returns the bytes that a piece's key stands for, which is zero for most.
func savedAt(key []byte) int {
	if len(key) != buckets[envelopes].keySize {
		return 0
	}
	if number := binary.BigEndian.Uint32(key[8:]); number&savedBit != 0 {
		return int(number % maxCompressed)
	}
	return 0
}

// compresses reports whether new bodies may be compressed. A file of an earlier
// format stays in it until the operator says so, because the release that made it
// could not open it again.
func (s *Spool) compresses() bool {
	return s.format.Load() >= compressedFormat || s.limits.Load().Compress
}

// raiseFormat is the whole migration: each record says whether its body is
// compressed, so those that are stored stay as they are.
func (t *writeTxn) raiseFormat(to uint32) {
	if t.format() < to {
		t.set(meta, formatKey, binary.BigEndian.AppendUint32(nil, to))
		t.raisedTo = to
	}
}
