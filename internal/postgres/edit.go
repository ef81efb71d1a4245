package postgres

import (
	"context"
	"slices"

	"github.com/hookhold/hookhold/spool"
)

// Replay is as [spool.Spool.Replay].
func (s *Store) Replay(ctx context.Context, replays []spool.Replay) (changed int, err error) {
	var (
		seqs    []int64
		joining []line
	)
	for _, r := range replays {
		seqs = append(seqs, bigint(r.Seq))
		for _, target := range r.To {
			to := spool.Destination{Route: r.Destination.Route, Name: target.Name}
			joining = append(joining, lineOf(&spool.Delivery{Ref: spool.Ref{Destination: to}, Order: target.Order}))
		}
	}
	err = s.update(ctx, s.pool, func(t *txn) error {
		_, err := t.lockEvents(seqs, joining)
		changed = 0
		for _, r := range replays {
			if found := t.find(r.Ref); found != nil && (r.Destination.Name != "" || len(r.To) > 0) {
				t.replay(found, r.To)
				changed++
			}
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return changed, nil
}

func (t *txn) replay(r *row, to []spool.Target) {
	d := r.Delivery
	r.remove()
	if len(to) == 0 {
		to = []spool.Target{{Name: d.Destination.Name, Order: d.Order}}
	}
	for _, target := range to {
		moved := d
		moved.Destination.Name = target.Name
		if existing := t.find(moved.Ref); existing != nil {
			moved = existing.Delivery
		}
		moved.Order = target.Order
		moved.Restart(t.now)
		t.put(moved)
	}
}

// Discard is as [spool.Spool.Discard].
func (s *Store) Discard(ctx context.Context, refs []spool.Ref) (removed int, err error) {
	seqs := make([]int64, len(refs))
	for i, ref := range refs {
		seqs[i] = bigint(ref.Seq)
	}
	err = s.update(ctx, s.pool, func(t *txn) error {
		events, err := t.lockEvents(seqs, nil)
		removed = 0
		for _, ref := range refs {
			if found := t.find(ref); found != nil {
				found.remove()
				removed++
			}
		}
		for seq, rows := range events {
			rest := slices.DeleteFunc(rows, func(r *row) bool { return r.removed })
			if len(rest) == 0 {
				t.removeEvent(seq)
			}
			for _, r := range rest {
				r.settle() // retention may have passed over it for the sake of a removed one
			}
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	return removed, nil
}
