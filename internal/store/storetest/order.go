package storetest

import (
	"time"

	"github.com/hookhold/hookhold/spool"
)

var orderCases = map[string]func(*subject){
	"a line goes one at a time, by time and then by arrival": func(s *subject) {
		s.addLined("c", "key", 2)
		s.addLined("d", "key", 2)
		s.addLined("a", "key", -2_000_000_000)
		s.addLined("b", "key", 1)
		s.reopen()
		for _, id := range []string{"a", "b", "c", "d"} {
			c := s.claim(app, plenty, id).Claims[0]
			s.claim(app, plenty)
			s.equal("late", c.Late, false)
			s.finish(delivered, c)
		}
	},

	"a failing event holds only its own line": func(s *subject) {
		s.addLined("a", "key", 1)
		s.addLined("b", "key", 2)
		s.attempt(app, s.failed(time.Minute), "a")
		s.equal("Since of the first in line", s.delivery("a").Retry.Since, epoch)
		s.addLined("other", "other key", 3)
		s.offer(s.envelope("audited"), spool.Stored, spool.Target{Name: audit.Name, Order: order("key", 4)})
		s.add("free")
		s.attempt(app, delivered, "other", "free")
		s.attempt(audit, delivered, "audited")
		waiting := s.delivery("b")
		s.equal("Blocked and BlockedBy", []any{waiting.Blocked, waiting.BlockedBy}, []any{true, "a"})
		s.advance(time.Minute)
		s.finish(dead, s.claim(app, lane(spool.Retries), "a").Claims...)
		s.equal("late", s.claim(app, plenty, "b").Claims[0].Late, false)
	},

	"an earlier event waits for the attempt under way, and is then late": func(s *subject) {
		s.addLined("b", "key", 2)
		held := s.claim(app, plenty, "b").Claims[0]
		s.addLined("a", "key", 1)
		s.claim(app, plenty)
		s.finish(delivered, held)
		s.equal("late", s.claim(app, plenty, "a").Claims[0].Late, true)
	},

	"an earlier event goes ahead of one that waits for a retry": func(s *subject) {
		s.addLined("b", "key", 2)
		s.attempt(app, s.failed(time.Minute), "b")
		s.addLined("a", "key", 1)
		s.advance(time.Minute)
		s.equal("NextRetry", s.claim(app, lane(spool.Retries)).NextRetry, time.Time{})
		s.attempt(app, delivered, "a")
		s.equal("Since", s.claim(app, lane(spool.Retries), "b").Claims[0].Retry.Since, time.Time{})
	},

	"a discarded claim holds its line until it ends": func(s *subject) {
		s.addLined("a", "key", 1)
		s.addLined("b", "key", 2)
		held := s.claim(app, plenty, "a").Claims[0]
		s.discard(1, held.Ref)
		s.claim(app, plenty)
		s.finish(delivered, held)
		s.claim(app, plenty, "b")
	},

	"a late mark outlasts the event that set it": func(s *subject) {
		s.limit(spool.Limits{KeepDelivered: time.Hour, KeepIDs: 30 * day})
		s.addLined("c", "key", 3)
		s.attempt(app, delivered, "c")
		s.sweepAfter(2 * day)
		s.holds()
		for i, id := range []string{"a", "b"} {
			s.addLined(id, "key", i)
			c := s.claim(app, plenty, id).Claims[0]
			s.equal("late", c.Late, true)
			s.finish(delivered, c)
		}
		s.sweepAfter(31 * day)
		s.addLined("old", "key", 0)
		s.equal("late after the line was idle for KeepIDs", s.claim(app, plenty, "old").Claims[0].Late, false)
	},

	"only stated times are late or make others late": func(s *subject) {
		for _, step := range []struct {
			id     string
			second int
			stated bool
		}{{"a", 9, false}, {"b", 5, true}, {"c", 1, false}, {"d", 5, true}} {
			o := order("key", step.second)
			o.Stated = step.stated
			s.offer(s.envelope(step.id), spool.Stored, spool.Target{Name: app.Name, Order: o})
			c := s.claim(app, plenty, step.id).Claims[0]
			s.equal(step.id+" is late", c.Late, false)
			s.finish(delivered, c)
		}
	},

	"a sender's absurd time is stored and ordered": func(s *subject) {
		for _, year := range []int{200_000, -100_000} {
			o := order("key", 0)
			o.Time = time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
			s.offer(s.envelope(o.Time.Format("2006")), spool.Stored, spool.Target{Name: app.Name, Order: o})
		}
		s.attempt(app, delivered, "-100000")
		s.attempt(app, delivered, "200000")
	},
}

func order(key string, second int) spool.Order {
	return spool.Order{Key: spool.HashOf(key), Time: epoch.Add(time.Duration(second) * time.Second), Stated: true}
}

// addLined stores a new event for app in the line of key.
func (s *subject) addLined(id, key string, second int) {
	s.Helper()
	s.offer(s.envelope(id), spool.Stored, spool.Target{Name: app.Name, Order: order(key, second)})
}
