package spool

import (
	"cmp"
	"context"
	"slices"

	"github.com/hookhold/hookhold/internal/model"
)

// likelyFull is the length at which a page is given room for all that it may get.
// Growing a long one step by step would allocate four times as much.
const likelyFull = 64

// List returns a page of deliveries.
func (s *Spool) List(_ context.Context, q Query) (page Page, err error) {
	err = s.view(func(t *txn) {
		w := walk{descending: !q.Ascending}
		for _, to := range t.destinations() {
			if model.SelectsDestination(&q, to.Destination) {
				for _, sh := range model.Shelves(q.State) {
					w.add(t, to, sh, q.Past)
				}
			}
		}
		var last, judged uint64
		var accepted bool // the verdict on the envelope of judged
		for searched := 0; ; page.Scanned++ {
			s, ok := w.next()
			if !ok {
				return
			}
			if s.seq != last && model.PageEnds(&q, len(page.Deliveries), page.Scanned, searched) {
				page.Next = last
				return
			}
			last = s.seq
			d, _ := t.read(s)
			if !model.Selects(&q, &d) {
				continue
			}
			if model.ReadsBodies(&q) && judged != d.Seq {
				e, err := t.envelope(envelopes, d.Seq)
				judged, accepted = d.Seq, err == nil && model.SelectsEnvelope(&q, e)
				searched += d.Size
			}
			if accepted || !model.ReadsBodies(&q) {
				page.Deliveries = append(page.Deliveries, d)
			}
			if len(page.Deliveries) == likelyFull {
				page.Deliveries = slices.Grow(page.Deliveries, max(min(q.Limit, model.PageRecords)-likelyFull, 0))
			}
		}
	})
	return page, err
}

// Lookup returns the Seq of a route's event, or ErrNotFound or ErrGone.
func (s *Spool) Lookup(ctx context.Context, route, id string) (uint64, error) {
	return s.LookupTenant(ctx, route, "", id)
}

// LookupTenant is Lookup among the events of a tenant, or with "" among those without one.
func (s *Spool) LookupTenant(_ context.Context, route, tenant, id string) (uint64, error) {
	hash := model.IDHash(route, tenant, id)
	// recentIDs comes first, because an id leaves it only once it is indexed.
	e, known := s.recentIDs.get(hash)
	var missing error
	err := s.view(func(t *txn) {
		if !known {
			e, known = t.indexed(hash)
		}
		switch {
		case !known || t.expired(e, s.limits.Load()):
			missing = ErrNotFound
		case e.seq > t.bucket(envelopes).Sequence(): // its commit is still under way
			missing = ErrNotFound
		case len(t.deliveriesOf(t.destinations(), e.seq)) == 0:
			missing = ErrGone
		}
	})
	if err := cmp.Or(err, missing); err != nil {
		return 0, err
	}
	return e.seq, nil
}

// Recall returns what is remembered under the hash of an id, also after its event
// is gone.
func (s *Spool) Recall(_ context.Context, hash Hash) (_ Known, found bool, _ error) {
	e, found := s.recentIDs.get(hash) // first, as in Lookup
	err := s.view(func(t *txn) {
		if !found {
			e, found = t.indexed(hash)
		}
		found = found && !t.expired(e, s.limits.Load()) && e.seq <= t.bucket(envelopes).Sequence()
	})
	return Known{Seq: e.seq, Digest: e.digest}, found && err == nil, err
}

// Get returns an event, with its deliveries by destination, or ErrNotFound.
func (s *Spool) Get(_ context.Context, seq uint64) (*Event, error) {
	event := new(Event)
	err := s.view(func(t *txn) {
		event.Deliveries = t.deliveriesOf(t.destinations(), seq)
		if len(event.Deliveries) == 0 {
			return
		}
		if e, err := t.envelope(envelopes, seq); err == nil {
			event.Envelope = *e
		} else {
			event.Envelope, event.Damaged = model.StandInEnvelope(&event.Deliveries[0]), true
		}
	})
	if err != nil || len(event.Deliveries) == 0 {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return event, nil
}

func (t *txn) deliveriesOf(among []*destination, seq uint64) (all []Delivery) {
	for _, to := range among {
		s, ok := t.find(to, seq, "")
		if !ok {
			continue
		}
		d, _ := t.read(s)
		if d.Blocked {
			if key, _ := t.first(orderQueues, to.orderKey(d.Order)); key != nil {
				if s, ok := t.find(to, lastSeq(key), Pending); ok {
					first, _ := t.read(s)
					d.BlockedBy = first.ID
				}
			}
		}
		all = append(all, d)
	}
	return all
}

// Status returns the store's counts.
func (s *Spool) Status(context.Context) (status Status, err error) {
	err = s.view(func(t *txn) {
		info, err := s.file.os.Stat()
		must(err)
		status = Status{Used: t.totals().used, FileSize: info.Size(), Rejected: t.rejectedStatuses()}
		for _, to := range t.destinations() {
			ds := DestinationStatus{
				Destination: to.Destination, Flow: to.flow, Pending: to.count(model.Shelves(Pending)...),
				Delivered: to.counts[model.ShelfDelivered], Dead: to.counts[model.ShelfDead], Skipped: to.counts[model.ShelfSkipped],
			}
			var w walk
			for _, sh := range model.Shelves(Pending) {
				w.add(t, to, sh, 0)
			}
			if s, ok := w.next(); ok {
				oldest, _ := t.read(s)
				ds.OldestPending = oldest.ReceivedAt
			}
			ds.Held, ds.FirstHeld = t.countHeld(to)
			status.Destinations = append(status.Destinations, ds)
		}
	})
	return status, err
}

// countHeld passes over entries whose deliveries are gone, which a release that
// does not know the bucket leaves behind.
func (t *txn) countHeld(to *destination) (count int64, firstID string) {
	for key := range t.scan(held, to.key(), nil) {
		s, ok := t.find(to, lastSeq(key), Skipped)
		if !ok {
			continue
		}
		if count == 0 {
			d, _ := t.read(s)
			firstID = d.ID
		}
		count++
		if count == model.MaxHeld {
			break
		}
	}
	return count, firstID
}
