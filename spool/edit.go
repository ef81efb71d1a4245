package spool

import "context"

// Replay asks for a delivery to be made again.
type Replay struct {
	Ref
	// To, if not empty, replaces the delivery with one for each of these
	// destinations of its route. A skipped delivery needs it.
	To []Target
}

// Replay restarts deliveries, whatever their state, in one commit; a few hundred
// at a time keep that short. It returns how many it found and changed.
func (s *Spool) Replay(_ context.Context, replays []Replay) (changed int, err error) {
	err = s.updateWithRoom(0, func(t *writeTxn) bool {
		changed = 0
		for _, r := range replays {
			found, ok := t.findRef(r.Ref)
			if !ok || r.Destination.Name == "" && len(r.To) == 0 {
				continue
			}
			changed++
			d := t.take(found)
			if len(r.To) == 0 {
				d.Restart(t.now)
				t.place(d)
			}
			for _, target := range r.To {
				moved := d
				moved.Destination.Name = target.Name
				if existing, ok := t.findRef(moved.Ref); ok {
					moved = t.take(existing)
				}
				moved.Order = target.Order
				moved.Restart(t.now)
				t.place(moved)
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
	err = s.updateWithRoom(0, func(t *writeTxn) bool {
		removed = 0
		for _, ref := range refs {
			found, ok := t.findRef(ref)
			if !ok {
				continue
			}
			removed++
			t.take(found)
			rest := t.deliveriesOf(t.siblings(ref.Destination.Route), ref.Seq)
			if len(rest) == 0 {
				t.deletePieces(envelopes, ref.Seq)
			}
			for _, d := range rest {
				// Retention may have passed over it for the sake of this one.
				if d.State == Delivered || d.State == Skipped {
					t.settle(&d)
				}
			}
		}
		return true
	})
	return removed, err
}

func (t *writeTxn) findRef(ref Ref) (slot, bool) {
	if to := t.known[ref.Destination]; to != nil {
		return t.find(to, ref.Seq, "")
	}
	return slot{}, false
}
