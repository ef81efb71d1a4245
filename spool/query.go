package spool

import (
	"bytes"
	"context"
	"time"

	"github.com/tidwall/match"

	"github.com/hookhold/hookhold/internal/store/shelf"
)

// Query selects deliveries. A zero field selects all.
type Query struct {
	Route       string
	Destination string
	State       State
	// Type is a glob, in which * and ? stand for any characters.
	Type string
	// Since and Until bound the time of arrival: Since <= t < Until.
	Since, Until time.Time
	// Text must occur in the body.
	Text string

	// Ascending lists by rising Seq, instead of newest first.
	Ascending bool
	// Past starts the page beyond that Seq.
	Past uint64
	// Limit is the size of a page; zero means 100. A page never ends within an
	// event, so it can be a little longer.
	Limit int
}

// Page is part of a query's result.
type Page struct {
	Deliveries []Delivery
	// Next is the Past for the next page, or zero if this is the last. The
	// work for a page is bounded, so it can be short or empty and still have
	// a next.
	Next uint64
}

// A page reads at most this many deliveries and bytes of bodies.
const (
	pageRecords = 20_000
	pageBytes   = 32 << 20
)

// List returns a page of deliveries.
func (s *Spool) List(_ context.Context, q Query) (page Page, err error) {
	if q.Limit <= 0 {
		q.Limit = 100
	}
	err = s.view(func(t *txn) {
		w := walk{descending: !q.Ascending}
		for _, to := range t.destinations() {
			if (q.Route == "" || q.Route == to.Route) && (q.Destination == "" || q.Destination == to.Name) {
				for _, sh := range shelvesOf(q.State) {
					w.add(t, to, sh, q.Past)
				}
			}
		}
		var last uint64
		for records, searched := 0, 0; ; records++ {
			s, ok := w.next()
			if !ok {
				return
			}
			if s.seq != last && (len(page.Deliveries) >= q.Limit || records >= pageRecords || searched >= pageBytes) {
				page.Next = last
				return
			}
			last = s.seq
			d, _ := t.read(s)
			if !q.selects(&d) {
				continue
			}
			if q.Text != "" {
				searched += d.Size
				if e, err := t.envelope(envelopes, d.Seq); err != nil || !bytes.Contains(e.Body, []byte(q.Text)) {
					continue
				}
			}
			page.Deliveries = append(page.Deliveries, d)
		}
	})
	return page, err
}

func (q *Query) selects(d *Delivery) bool {
	return (q.Type == "" || match.Match(d.Type, q.Type)) &&
		!d.ReceivedAt.Before(q.Since) && (q.Until.IsZero() || d.ReceivedAt.Before(q.Until))
}

// Lookup returns the Seq of a route's event, or ErrNotFound or ErrGone.
func (s *Spool) Lookup(_ context.Context, route, id string) (uint64, error) {
	hash := idHash(route, id)
	// The tail comes first, because a name leaves it only once it is indexed.
	e, known := s.tail.get(hash)
	err := s.view(func(t *txn) {
		if !known {
			e, known = t.indexed(hash)
		}
		switch {
		case !known || t.expired(e, s.limits.Load()):
			must(ErrNotFound)
		case e.seq > t.bucket(envelopes).Sequence(): // its commit is still under way
			must(ErrNotFound)
		case len(t.deliveriesOf(t.destinations(), e.seq)) == 0:
			must(ErrGone)
		}
	})
	if err != nil {
		return 0, err
	}
	return e.seq, nil
}

// Get returns an event, with its deliveries by destination, or ErrNotFound.
func (s *Spool) Get(_ context.Context, seq uint64) (*Event, error) {
	event := new(Event)
	err := s.view(func(t *txn) {
		if event.Deliveries = t.deliveriesOf(t.destinations(), seq); len(event.Deliveries) == 0 {
			must(ErrNotFound)
		}
		if e, err := t.envelope(envelopes, seq); err == nil {
			event.Envelope = *e
			return
		}
		d := event.Deliveries[0]
		event.Envelope = Envelope{Seq: seq, Route: d.Destination.Route, ID: d.ID, Type: d.Type, ReceivedAt: d.ReceivedAt}
		event.Damaged = true
	})
	if err != nil {
		return nil, err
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
			if key, _ := t.first(lines, to.orderKey(d.Order)); key != nil {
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

// Status describes a whole store. Its cost does not grow with the backlog.
type Status struct {
	// Used is what counts against Limits.MaxSize. FileSize is what the store
	// takes on disk, free pages included.
	Used     int64
	FileSize int64
	// Destinations lists those that have had a delivery or a Flow, by route
	// and name, and Rejected the routes that have had a rejected request.
	Destinations []DestinationStatus
	Rejected     []RejectedStatus
}

// DestinationStatus describes one destination.
type DestinationStatus struct {
	Destination Destination
	Flow        Flow
	// These count the deliveries that are stored now.
	Pending, Delivered, Dead, Skipped int64
	// OldestPending is the arrival of the pending delivery with the lowest Seq.
	OldestPending time.Time
}

// Status returns the store's counts.
func (s *Spool) Status(context.Context) (status Status, err error) {
	err = s.view(func(t *txn) {
		info, err := s.file.os.Stat()
		must(err)
		status = Status{Used: t.totals().used, FileSize: info.Size(), Rejected: t.rejectedStatuses()}
		for _, to := range t.destinations() {
			ds := DestinationStatus{
				Destination: to.Destination, Flow: to.flow, Pending: to.count(shelvesOf(Pending)...),
				Delivered: to.counts[shelf.Delivered], Dead: to.counts[shelf.Dead], Skipped: to.counts[shelf.Skipped],
			}
			var w walk
			for _, sh := range shelvesOf(Pending) {
				w.add(t, to, sh, 0)
			}
			if s, ok := w.next(); ok {
				oldest, _ := t.read(s)
				ds.OldestPending = oldest.ReceivedAt
			}
			status.Destinations = append(status.Destinations, ds)
		}
	})
	return status, err
}
