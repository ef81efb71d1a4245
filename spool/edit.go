package spool

import (
	"context"

	"github.com/hookhold/hookhold/internal/model"
)

// Replay restarts deliveries, whatever their state, in one commit; a few hundred
// at a time keep that short. It returns how many it found and changed.
func (s *Spool) Replay(_ context.Context, replays []Replay) (changed int, err error) {
	err = s.updateWithRoom(other, 0, func(t *writeTxn) bool {
		changed = 0
		for _, r := range replays {
			if model.ApplyReplay(editor{t}, r, t.now) {
				changed++
			}
		}
		return true
	})
	return changed, err
}

// Discard removes deliveries, whatever their state, in one commit. An envelope
// goes with its last delivery, and its id stays remembered. It returns how many
// it found and removed.
func (s *Spool) Discard(_ context.Context, refs []Ref) (removed int, err error) {
	err = s.updateWithRoom(other, 0, func(t *writeTxn) bool {
		removed = 0
		for _, ref := range refs {
			if model.Discard(editor{t}, ref) {
				removed++
			}
		}
		return true
	})
	return removed, err
}

// editor is the writer's transaction as a [model.Txn].
type editor struct{ *writeTxn }

func (t editor) Deliveries(route string, seq uint64) []Delivery {
	return t.deliveriesOf(t.siblings(route), seq)
}

func (t editor) Take(ref Ref) (Delivery, bool) {
	to := t.known[ref.Destination]
	if to == nil {
		return Delivery{}, false
	}
	s, ok := t.find(to, ref.Seq, "")
	if !ok {
		return Delivery{}, false
	}
	return t.take(s), true
}

func (t editor) Put(d Delivery)            { t.place(d) }
func (t editor) Settle(d Delivery)         { t.settle(&d) }
func (t editor) RemoveEnvelope(seq uint64) { t.deletePieces(envelopes, seq) }

func (t editor) Repair(seq uint64, good *Envelope) {
	if _, err := t.envelope(envelopes, seq); err != nil {
		t.deletePieces(envelopes, seq)
		t.putPieces(envelopes, seq, encodeEnvelope(good, t.format() >= compressedFormat))
	}
}
