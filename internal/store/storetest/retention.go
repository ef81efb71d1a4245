package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/hookhold/hookhold/spool"
)

var retentionCases = map[string]func(*subject){
	"retention removes delivered and skipped events, and never the others": func(s *subject) {
		s.addOneInEachState(10)
		s.sweepAfter(1000 * day)
		s.holds("skipped", "delivered", "dead", "pending")

		s.limit(spool.Limits{KeepDelivered: 1001 * day, KeepSkipped: 1002 * day, KeepIDs: day})
		s.sweepAfter(day - time.Second)
		s.holds("skipped", "delivered", "dead", "pending")
		s.sweepAfter(2 * time.Second)
		s.holds("skipped", "dead", "pending")
		s.sweepAfter(1000 * day)
		s.holds("dead", "pending")
	},

	"KeepDelivered counts from an event's last delivery": func(s *subject) {
		s.limit(spool.Limits{KeepDelivered: day})
		s.offer(s.envelope("a"), spool.Stored, toApp, toAudit)
		s.attempt(app, delivered, "a")
		s.sweepAfter(2 * day)
		s.attempt(audit, delivered, "a")
		s.sweepAfter(day / 2)
		s.replay(1, spool.Replay{Ref: s.ref("a", app)})
		s.attempt(app, delivered, "a")
		s.sweepAfter(day - time.Second)
		s.equal("deliveries", len(s.event("a").Deliveries), 2)
		s.sweepAfter(2 * time.Second)
		s.lookupFails("a", spool.ErrGone)
	},

	"discarding a dead delivery lets retention have the rest": func(s *subject) {
		s.limit(spool.Limits{KeepDelivered: day})
		s.offer(s.envelope("a"), spool.Stored, toApp, toAudit)
		s.attempt(app, delivered, "a")
		s.attempt(audit, dead, "a")
		s.sweepAfter(2 * day)
		s.discard(1, s.ref("a", audit))
		s.sweepAfter(0)
		s.holds()
	},

	"an id lasts for KeepIDs, and while its event is stored": func(s *subject) {
		s.limit(spool.Limits{KeepDelivered: day, KeepIDs: 30 * day})
		s.add("gone")
		s.attempt(app, delivered, "gone")
		s.add("stored")
		s.sweepAfter(30 * day)
		s.offer(s.envelope("gone"), spool.Duplicate, toApp)
		s.advance(time.Second)
		s.lookupFails("gone", spool.ErrNotFound)
		s.offer(s.envelope("gone"), spool.Stored, toApp)
		s.sweepAfter(2 * day)
		s.offer(s.envelope("gone"), spool.Duplicate, toApp)
		s.offer(s.envelope("stored"), spool.Duplicate, toApp)
	},

	"one sweep removes any number of events, and in the end all use": func(s *subject) {
		s.limit(spool.Limits{KeepSkipped: day, KeepIDs: 2 * day})
		var items []spool.Item
		for i := range 700 {
			e := s.envelope(fmt.Sprint(i))
			items = append(items, spool.Item{Event: &spool.Event{Envelope: *e, Deliveries: e.Deliveries(nil, epoch)}})
		}
		s.importItems(items, 700)
		s.sweepAfter(day + time.Second)
		s.holds()
		s.sweepAfter(day)
		s.equal("use", s.status().Used, int64(0))
	},

	"at MaxSize the delivered go first, then the skipped, then new events are refused": func(s *subject) {
		const size, smaller = 100_000, 95_000
		s.limit(spool.Limits{MaxSize: 5*size + size/2})
		s.offer(s.sized("older", size), spool.Stored, toApp)
		s.attempt(app, delivered, "older")
		s.addOneInEachState(size)

		s.offer(s.sized("1", smaller), spool.Stored, toApp)
		s.holds("skipped", "delivered", "dead", "pending", "1")
		s.offer(s.sized("2", smaller), spool.Stored, toApp)
		s.holds("skipped", "dead", "pending", "1", "2")
		s.offer(s.sized("3", smaller), spool.Stored, toApp)
		_, err := s.Add(ctx, s.sized("4", smaller), []spool.Target{toApp})
		s.equal("adding to a full store", err, spool.ErrFull)
		s.lookupFails("4", spool.ErrNotFound)
		s.sweepAfter(day)
		s.holds("dead", "pending", "1", "2", "3")

		s.limit(spool.Limits{MaxSize: 1})
		s.offer(s.sized("older", size), spool.Duplicate, toApp)
		s.offer(s.sized("pending", size), spool.Duplicate, toApp)
		s.offer(s.sized("dead", size), spool.Revived, toApp)
		s.attempt(app, delivered, "dead", "pending", "1", "2", "3")
		s.limit(spool.Limits{MaxSize: 5*size + size/2})
		s.offer(s.sized("4", smaller), spool.Stored, toApp)
	},

	"an event larger than MaxSize evicts nothing": func(s *subject) {
		s.limit(spool.Limits{MaxSize: 50_000})
		s.offer(s.envelope("a"), spool.Stored)
		if _, err := s.Add(ctx, s.sized("huge", 60_000), nil); !errors.Is(err, spool.ErrFull) {
			s.Errorf("got %v, want ErrFull", err)
		}
		s.holds("a")
	},

	"Sweep brings use under a lowered MaxSize": func(s *subject) {
		s.addOneInEachState(100_000)
		s.limit(spool.Limits{MaxSize: 350_000})
		s.sweepAfter(0)
		s.holds("skipped", "dead", "pending")
	},
}

func (s *subject) sized(id string, size int) *spool.Envelope {
	e := s.envelope(id)
	e.Body = bytes.Repeat([]byte("x"), size)
	return e
}

// addOneInEachState stores four events that are named after their states.
func (s *subject) addOneInEachState(size int) {
	s.Helper()
	s.advance(time.Millisecond)
	s.offer(s.sized("skipped", size), spool.Stored)
	for _, r := range []spool.Result{delivered, dead} {
		s.offer(s.sized(string(r.State), size), spool.Stored, toApp)
		s.attempt(app, r, string(r.State))
	}
	s.offer(s.sized("pending", size), spool.Stored, toApp)
}
