package spool

import (
	"context"
	"fmt"
	"time"
)

// Import stores the items that are not known yet, in one commit, and returns
// how many that was; a few hundred at a time keep the commit short. So importing
// the same items again changes nothing, and an import that stopped at ErrFull
// can be run again. Events must come before their names, and have a delivery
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
			arrivals[i] = prepare(&item.Event.Envelope, deliveries)
			size = max(size, arrivals[i].size)
		}
	}
	// Each item counts once, however often the change runs.
	stored := make(map[int]bool)
	err = s.updateWithRoom(size, func(t *writeTxn) bool {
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

// Imported returns e's deliveries as a store imports them, or says why it
// cannot.
func (e *Event) Imported() ([]Delivery, error) {
	seen := make(map[string]bool)
	deliveries := make([]Delivery, len(e.Deliveries))
	for i, d := range e.Deliveries {
		if shelvesOf(d.State) == nil || d.State == "" || (d.State == Skipped) != (d.Destination.Name == "") || seen[d.Destination.Name] {
			return nil, fmt.Errorf("event %q has an invalid or repeated delivery to %q, in state %q", e.ID, d.Destination.Name, d.State)
		}
		seen[d.Destination.Name] = true
		d.Destination.Route, d.ID, d.Type, d.ReceivedAt, d.Size = e.Route, e.ID, e.Type, e.ReceivedAt, len(e.Body)
		if d.Retry.Failures == 0 {
			d.Retry.Due = time.Time{}
		}
		deliveries[i] = d
	}
	if e.Route == "" || e.ID == "" || len(deliveries) == 0 || len(deliveries) > 1 && seen[""] {
		return nil, fmt.Errorf("event %q needs a route, an id, and either deliveries or to be skipped", e.ID)
	}
	return deliveries, nil
}

func (t *writeTxn) importItem(name *Name, a *arrival) (isNew, fits bool) {
	if name != nil {
		if _, known := t.recall(name.Hash); known || t.expired(entry{at: micros(name.At), life: name.For}, t.limits) {
			return false, true
		}
		if !t.fits(64) {
			return false, false
		}
		t.remember(*name, 0)
		return true, true
	}
	if a == nil {
		return false, true
	}
	known, ok := t.recall(a.names[0].Hash)
	if ok && known.digest != a.names[0].Digest {
		a = t.variant(a)
		_, ok = t.recall(a.names[0].Hash)
	}
	return !ok, ok || t.store(a)
}
