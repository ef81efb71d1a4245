package spool

import (
	"context"
	"fmt"
)

// Add stores e with a delivery for each target, unless it is known. It returns
// only when what the outcome relies on is synced, for a duplicate too. It does
// not change e, which must stay as it is until Add returns.
//
// When a new event does not fit, Add drops delivered events and then skipped
// ones to make room, and returns ErrFull if that is not enough.
func (s *Spool) Add(_ context.Context, e *Envelope, targets []Target) (outcome Outcome, err error) {
	if s.moved.Load() {
		return 0, s.errMoved()
	}
	a := prepare(e, e.Deliveries(targets, s.now()))
	err = s.updateWithRoom(a.size, func(t *writeTxn) (fits bool) {
		outcome, fits = t.add(a)
		return fits
	})
	return outcome, err
}

func (s *Spool) errMoved() error {
	return fmt.Errorf("spool %s was deleted, moved or replaced while open, so new events would not survive a restart; "+
		"move it back, or save it with `hookhold backup` and restart", s.path)
}

// arrival is an event with all the work done that does not need the writer.
type arrival struct {
	*Envelope
	names      []Name
	pieces     pieces
	deliveries []Delivery
	size       int64 // an estimate of what it adds to the spool's use
}

func prepare(e *Envelope, deliveries []Delivery) *arrival {
	a := &arrival{Envelope: e, names: e.Names(), pieces: encodeEnvelope(e), deliveries: deliveries}
	a.size = a.pieces.size() + int64(64*len(a.names)+(80+len(e.ID)+len(e.Type))*len(deliveries))
	return a
}

// variant returns the arrival to keep when a's id belongs to another body.
func (t *writeTxn) variant(a *arrival) *arrival {
	v := a.Variant(t.now)
	return prepare(&v.Envelope, v.Deliveries)
}

func (t *writeTxn) add(a *arrival) (_ Outcome, fits bool) {
	digest := a.names[0].Digest
	for _, alias := range a.names[1:] {
		if known, ok := t.recall(alias.Hash); ok && known.digest == digest {
			return t.repeated(a, known), true
		} else if ok {
			return Refused, true
		}
	}
	known, ok := t.recall(a.names[0].Hash)
	switch {
	case !ok:
		return Stored, t.store(a)
	case known.digest == digest:
		for _, alias := range a.names[1:] {
			t.remember(alias, known.seq)
		}
		return t.repeated(a, known), true
	}
	v := t.variant(a)
	if _, kept := t.recall(v.names[0].Hash); !kept && !t.store(v) {
		return Differs, false
	}
	t.revive(a.Route, known.seq)
	return Differs, true
}

// store reports false, and changes nothing, if a does not fit.
func (t *writeTxn) store(a *arrival) bool {
	if !t.fits(a.size) {
		return false
	}
	seq := t.nextSeq(envelopes)
	t.putPieces(envelopes, seq, a.pieces)
	for _, name := range a.names {
		t.remember(name, seq)
	}
	for _, d := range a.deliveries {
		d.Seq = seq
		t.place(d)
	}
	return true
}

// repeated handles a second copy of a known event.
func (t *writeTxn) repeated(a *arrival, known entry) Outcome {
	revived := t.revive(a.Route, known.seq)
	if revived == nil {
		return Duplicate
	}
	// If damage killed the event, the sender has just supplied a good copy.
	if _, err := t.envelope(envelopes, known.seq); err != nil {
		good := *a.Envelope
		if revived.ID != "" {
			good.ID = revived.ID
		}
		t.deletePieces(envelopes, known.seq)
		t.putPieces(envelopes, known.seq, encodeEnvelope(&good))
	}
	return Revived
}

// revive restarts an envelope's dead deliveries, and returns one of them or nil.
func (t *writeTxn) revive(route string, seq uint64) (revived *Delivery) {
	for _, to := range t.siblings(route) {
		if s, ok := t.find(to, seq, Dead); ok {
			d := t.take(s)
			d.Restart(t.now)
			t.place(d)
			revived = &d
		}
	}
	return revived
}
