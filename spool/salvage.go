package spool

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"iter"
	"maps"
	"os"
	"slices"

	"github.com/hookhold/hookhold/internal/model"
)

// bbolt finds a value by way of branch pages, which it writes last. So a file
// that is cut short has usually lost them, while most leaves are still there.
// This file reads leaves without bbolt's help.

// Free pages look like any other, so what is found this way may have been
// removed on purpose, and is left for an operator to judge.
const salvagedReason = "damaged: found by searching the spool file, without its state; it may have been delivered or discarded"

// salvage passes yield each intact envelope in the file whose Seq is wanted, and not
// known to be erased. Its deliveries are dead, unless a record turns up that shows
// them delivered.
func (s *Spool) salvage(ctx context.Context, wanted func(seq uint64) bool, yield func(Item) error) error {
	var known []*destination
	_ = s.view(func(t *txn) { known = t.destinations() }) // the envelopes matter more
	f, err := os.Open(s.path)
	if err != nil {
		return err
	}
	defer f.Close()

	found := search(ctx, f, wanted)
	for _, seq := range slices.Sorted(maps.Keys(found.pieces)) {
		e := found.envelope(f, seq)
		if e == nil {
			continue
		}
		event := &Event{Envelope: *e, Deliveries: orphan(known, e, salvagedReason, s.now())}
		for i, d := range event.Deliveries {
			to := newDestination(d.Destination)
			key := to.deliveryKey(model.ShelfDelivered, seq)
			if done, err := (slot{to, model.ShelfDelivered, seq, key, found.delivered[string(key)].read(f)}).decode(); err == nil {
				event.Deliveries[i] = done
			}
		}
		if err := yield(Item{Event: event}); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// extent is where a value is in the file.
type extent struct{ offset, size int64 }

func (x extent) read(f *os.File) []byte {
	value := make([]byte, x.size)
	n, _ := f.ReadAt(value, x.offset) // a short value fails its checksum
	return value[:n]
}

// findings are the values on a file's leaves that salvage needs.
type findings struct {
	pieces    map[uint64]map[uint32]extent // by Seq, then by number
	delivered map[string]extent            // by key
}

func search(ctx context.Context, f *os.File, wanted func(seq uint64) bool) findings {
	const pieceKeySize, deliveryKeySize = 8 + 4, 8 + 1 + 8
	found := findings{pieces: make(map[uint64]map[uint32]extent), delivered: make(map[string]extent)}
	var erased []uint64
	for key, value := range leafEntries(ctx, f) {
		switch {
		case bytes.HasPrefix(key, []byte(model.ErasedNotes)):
			erased = append(erased, model.ErasedSeqs(decodeNote(key, value.read(f)))...)
		case len(key) == pieceKeySize && value.size <= pieceSize:
			if seq := binary.BigEndian.Uint64(key); seq&rejectedBit == 0 && wanted(seq) {
				if found.pieces[seq] == nil {
					found.pieces[seq] = make(map[uint32]extent, 1)
				}
				found.pieces[seq][binary.BigEndian.Uint32(key[8:])] = value
			}
		case len(key) == deliveryKeySize && model.Shelf(key[8]) == model.ShelfDelivered && wanted(lastSeq(key)):
			found.delivered[string(key)] = value
		}
	}
	for _, seq := range erased {
		delete(found.pieces, seq)
	}
	return found
}

// envelope returns nil unless all pieces are there and intact.
func (found findings) envelope(f *os.File, seq uint64) *Envelope {
	var record bytes.Buffer
	for _, number := range slices.Sorted(maps.Keys(found.pieces[seq])) {
		record.Write(found.pieces[seq][number].read(f))
	}
	e, err := decodeEnvelope(seq, record.Bytes())
	if err != nil {
		return nil
	}
	return e
}

// leafEntries yields the entries of every page that looks like a leaf. A key is
// valid until the next. bbolt's pages are in the machine's byte order:
//
//	page:    id uint64, flags uint16, count uint16, overflow uint32, elements
//	element: flags, offset of its key from itself, key size, value size: uint32
func leafEntries(ctx context.Context, f *os.File) iter.Seq2[[]byte, extent] {
	const leafFlag, maxOverflow = 2, 8
	order := binary.NativeEndian
	return func(yield func([]byte, extent) bool) {
		buf := make([]byte, (1+maxOverflow)*pageSize)
		end, _ := f.Seek(0, io.SeekEnd)
		for id := int64(2); id*pageSize < end && ctx.Err() == nil; id++ {
			start := id * pageSize
			if _, err := f.ReadAt(buf[:headSize], start); err != nil {
				continue // a bad sector need not be the end
			}
			overflow := int64(order.Uint32(buf[12:]))
			if order.Uint64(buf) != uint64(id) || order.Uint16(buf[8:]) != leafFlag || overflow > maxOverflow {
				continue
			}
			n, _ := f.ReadAt(buf[:(1+overflow)*pageSize], start)
			if !pageEntries(buf[:n], start, yield) {
				return
			}
		}
	}
}

const headSize = 16

// pageEntries yields the entries of a leaf that lies at start in the file, and reports
// whether to go on. While the bucket of notes is small, it has no page of its own: its
// leaf follows a header in its entry's value.
func pageEntries(page []byte, start int64, yield func([]byte, extent) bool) bool {
	const elementSize, bucketHeadSize = 16, 16
	order, n := binary.NativeEndian, int64(len(page))
	if n < headSize {
		return true
	}
	for at, count := int64(headSize), order.Uint16(page[10:]); count > 0 && at+elementSize <= n; at, count = at+elementSize, count-1 {
		key := at + int64(order.Uint32(page[at+4:]))
		value := key + int64(order.Uint32(page[at+8:]))
		end := value + int64(order.Uint32(page[at+12:]))
		if end > n {
			continue
		}
		if !yield(page[key:value], extent{start + value, end - value}) {
			return false
		}
		inline := value + bucketHeadSize
		if bytes.Equal(page[key:value], buckets[notes].name) && inline < end && !pageEntries(page[inline:end], start+inline, yield) {
			return false
		}
	}
	return true
}
