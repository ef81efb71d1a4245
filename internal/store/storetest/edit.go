package storetest

import (
	"time"

	"github.com/hookhold/hookhold/spool"
)

var editCases = map[string]func(*subject){
	"Replay restarts a delivery in any state, and keeps its attempts": func(s *subject) {
		s.add("a", "b", "c")
		var replays []spool.Replay
		for i, c := range s.claim(app, plenty, "a", "b", "c").Claims {
			s.finish([]spool.Result{delivered, dead, s.failed(time.Hour)}[i], c)
			replays = append(replays, spool.Replay{Ref: c.Ref})
		}
		s.replay(3, replays...)
		for _, c := range s.claim(app, plenty, "a", "b", "c").Claims {
			s.equal("replayed "+c.ID, []any{c.Attempts, len(c.History), c.Reason, c.Retry}, []any{1, 1, "", spool.Retry{}})
		}
	},

	"Replay and Discard pass over what is not there": func(s *subject) {
		s.add("a")
		missing := []spool.Ref{s.ref("a", audit), {Seq: 1<<64 - 1, Destination: app}, {Seq: s.seq("a"), Destination: spool.Destination{Route: "x", Name: app.Name}}}
		for _, ref := range missing {
			s.replay(0, spool.Replay{Ref: ref})
		}
		s.replay(0)
		s.discard(0, missing...)
		s.holds("a")
	},

	"a skipped event is replayed only to named destinations": func(s *subject) {
		s.offer(s.envelope("a"), spool.Stored)
		s.replay(0, spool.Replay{Ref: s.ref("a", nowhere)})
		s.replay(1, spool.Replay{Ref: s.ref("a", nowhere), To: []spool.Target{toApp, toAudit}})
		s.equal("deliveries", len(s.event("a").Deliveries), 2)
		s.attempt(app, delivered, "a")
		s.attempt(audit, delivered, "a")
	},

	"Replay to a destination that has the event restarts that delivery": func(s *subject) {
		s.offer(s.envelope("a"), spool.Stored, toApp, toAudit)
		s.attempt(app, delivered, "a")
		s.addLined("first", "key", 1)
		s.replay(1, spool.Replay{Ref: s.ref("a", audit), To: []spool.Target{{Name: app.Name, Order: order("key", 2)}}})
		got := s.event("a").Deliveries
		s.equal("deliveries, attempts and BlockedBy", []any{len(got), got[0].Attempts, got[0].BlockedBy}, []any{1, 1, "first"})
	},

	"a claim still ends when Replay has moved it to another line": func(s *subject) {
		s.addLined("a", "key", 1)
		s.addLined("b", "key", 2)
		held := s.claim(app, plenty, "a").Claims[0]
		s.replay(1, spool.Replay{Ref: held.Ref, To: []spool.Target{{Name: app.Name, Order: order("other", 1)}}})
		s.addLined("c", "other", 2)
		s.claim(app, plenty)
		s.finish(delivered, held)
		s.claim(app, plenty, "b", "c")
	},

	"an envelope goes with its last delivery, and its id stays": func(s *subject) {
		s.offer(s.envelope("a"), spool.Stored, toApp, toAudit)
		last := s.ref("a", audit)
		s.discard(1, s.ref("a", app), s.ref("a", app))
		s.equal("body", s.event("a").Body, s.envelope("a").Body)
		s.discard(1, last)
		_, err := s.Get(ctx, last.Seq)
		s.equal("Get", err, spool.ErrNotFound)
		s.lookupFails("a", spool.ErrGone)
		s.offer(s.envelope("a"), spool.Duplicate, toApp)
		s.holds()
	},

	"a result does not bring back a discarded delivery": func(s *subject) {
		s.add("a")
		held := s.claim(app, plenty, "a").Claims[0]
		s.discard(1, held.Ref)
		s.finish(s.failed(0), held)
		s.holds()
	},
}
