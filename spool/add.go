package spool

import (
	"context"
	"fmt"
	"slices"

	"github.com/hookhold/hookhold/internal/buffer"
	"github.com/hookhold/hookhold/internal/model"
)

// Add stores e with a delivery for each target, unless it is known. It returns
// only when what the outcome relies on is synced, for a duplicate too. It does
// not change e, which must stay as it is until Add returns.
//
// When a new event does not fit, Add drops delivered events and then skipped
// ones to make room, and returns ErrFull if that is not enough.
func (s *Spool) Add(ctx context.Context, e *Envelope, targets []Target) (outcome Outcome, err error) {
	if s.moved.Load() {
		return 0, s.errMoved()
	}
	a := prepare(model.NewArrival(e, e.Deliveries(targets, s.now())), s.compresses())
	err = s.updateWithRoom(addition, a.size, func(t *writeTxn) (fits bool) {
		outcome, fits = t.add(a)
		return fits
	})
	buffer.Put(a.record.head) // bbolt keeps no value beyond its transaction
	if err == nil {
		a.receipt.Issue(ctx)
	}
	return outcome, err
}

func (s *Spool) errMoved() error {
	return fmt.Errorf("spool %s was deleted, moved or replaced while open, so new events would not survive a restart; "+
		"move it back, or save it with `hookhold backup` and restart", s.path)
}

// arrival is an event with all the work done that does not need the writer.
type arrival struct {
	*model.Arrival
	record encoded
	size   int64 // an estimate of what it adds to the spool's use
	// receipt is that of the latest verdict.
	receipt model.Receipt
}

// idSize is about what a remembered id adds to the spool's use.
const idSize = 64

func prepare(a *model.Arrival, compress bool) *arrival {
	e := a.Envelope
	record := encodeEnvelope(e, compress)
	indexes := idSize*len(a.Names) + (80+len(e.ID)+len(e.Type))*len(a.Deliveries)
	return &arrival{Arrival: a, record: record, size: record.size() + int64(indexes)}
}

// add carries out the verdict on a. If that needs room which the spool lacks, it
// changes nothing.
func (t *writeTxn) add(a *arrival) (_ Outcome, fits bool) {
	v := model.Admit(a.Arrival, t.now, t.recall)
	a.receipt = v.Receipt
	if v.Store != nil && !t.store(a, v.Store) {
		return v.Outcome, false
	}
	for _, alias := range v.Aliases {
		t.remember(alias, v.AliasOf)
	}
	if v.Repeats != 0 && t.hasDead(a.Envelope.Route, v.Repeats) {
		return model.Revive(editor{t}, a.Arrival, v, t.now), true
	}
	return v.Outcome, true
}

// store stores a in the form that a verdict has given it. It reports false, and
// changes nothing, if that does not fit.
func (t *writeTxn) store(a *arrival, as *model.Arrival) bool {
	if as != a.Arrival {
		a = prepare(as, a.record.saved > 0)
	}
	if !t.fits(a.size, a.record.saved) {
		return false
	}
	if a.record.saved > 0 {
		t.raiseFormat(compressedFormat)
	}
	seq := t.nextSeq(envelopes)
	t.putPieces(envelopes, seq, a.record)
	for _, name := range a.Names {
		t.remember(name, seq)
	}
	for _, d := range a.Deliveries {
		d.Seq = seq
		t.place(d)
	}
	return true
}

func (t *writeTxn) hasDead(route string, seq uint64) bool {
	return slices.ContainsFunc(t.siblings(route), func(to *destination) bool {
		_, found := t.find(to, seq, Dead)
		return found
	})
}
