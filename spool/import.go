package spool

import (
	"context"

	"github.com/hookhold/hookhold/internal/model"
)

// Import stores the items that are not known yet, in one commit, and returns
// how many that was; a few hundred at a time keep the commit short. So importing
// the same items again changes nothing, and an import that stopped at ErrFull
// can be run again. Events must come before their ids, and have a delivery
// each, to different destinations. They get new numbers. One whose id is known
// with another body is kept as Add would keep it.
func (s *Spool) Import(ctx context.Context, items []Item) (added int, err error) {
	arrivals := make([]*arrival, len(items))
	var size int64
	for i, item := range items {
		if item.Event != nil {
			deliveries, err := item.Event.Imported()
			if err != nil {
				return 0, err
			}
			arrivals[i] = prepare(model.NewArrival(&item.Event.Envelope, deliveries), s.compresses())
			size = max(size, arrivals[i].size)
		}
	}
	// Each item counts once, however often the change runs.
	stored := make(map[int]bool)
	err = s.updateWithRoom(other, size, func(t *writeTxn) bool {
		for i, item := range items {
			isNew, fits := t.importItem(item.Name, arrivals[i])
			if !fits {
				return false
			}
			if isNew {
				stored[i] = true
			}
		}
		return true
	})
	if err != nil {
		return 0, err
	}
	// An import can outrun the merge in the background.
	return len(stored), s.merge(ctx, 2*mergeAt)
}

func (t *writeTxn) importItem(name *Name, a *arrival) (isNew, fits bool) {
	if name != nil && model.WantsID(*name, t.now, t.limits, t.recall) {
		if !t.fits(idSize, 0) {
			return false, false
		}
		t.remember(*name, 0)
		return true, true
	}
	if a == nil {
		return false, true
	}
	admitted := model.AdmitImport(a.Arrival, t.now, t.recall)
	if admitted == nil {
		return false, true
	}
	return true, t.store(a, admitted)
}
