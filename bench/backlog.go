package main

import (
	"fmt"
	"net/http"
)

// backlog measures a gateway with a million events pending.
func (b *bench) backlog() {
	size := b.events(1_000_000)
	small, large := b.withBacklog(size/10), b.withBacklog(size)
	defer large.close()
	for _, call := range []struct{ what, path string }{
		{"status", "/hookhold/status"},
		{"a metrics scrape", "/metrics"},
		{"the first page of the dead", "/hookhold/deliveries?state=dead"},
	} {
		var took, base series
		measure := func(into *series, s *server) func() {
			return func() {
				const calls = 100
				into.add(millis(timed(func() {
					for range calls {
						must(s.Call(http.MethodGet, call.path, nil))
					}
				})) / calls)
			}
		}
		b.alternate(measure(&base, small), measure(&took, large))
		compare(fmt.Sprintf("%s at %d pending, ms", call.what, size), took, fmt.Sprint("at ", size/10), base)
	}
	small.drain(size / 10)
	small.close()

	var cold series
	pending := size
	b.alternate(func() {
		large.Kill()
		check(evict(large.Spool()))
		cold.add(large.firstReply().Seconds())
		pending++
	})
	report("from start after SIGKILL to the first 200, file not cached, s", cold)

	// The backlog grows with each round.
	l := load{events: b.events(150_000)}
	var rate, base series
	receiving := large.peakMemory(func() {
		b.alternate(func() {
			s := b.hookhold(setup{paused: true})
			defer s.close()
			base.add(s.send(l).rate())
			s.drain(l.events)
		}, func() {
			rate.add(large.send(l).rate())
			pending += l.events
		})
	})
	compare(fmt.Sprintf("acknowledged a second with %d to %d pending", size, pending), rate, "an empty spool", base)

	var drained series
	draining := large.peakMemory(func() { drained.add(large.drain(pending)) })
	report("peak anonymous memory while receiving those, MiB", series{receiving})
	report("peak anonymous memory while they drain, MiB", series{draining})
	report("delivered a second while they drain", drained)
}

// withBacklog returns a paused gateway with n events pending, behind a few dead.
func (b *bench) withBacklog(n int) *server {
	const dead = 200
	s := b.hookhold(setup{route: "retry_for 1ns"})
	b.sink.failing.Store(true)
	s.send(load{events: dead})
	s.await(func() bool { return s.counts().Dead == dead })
	b.sink.failing.Store(false)
	s.steer("pause")
	s.reconfigure(setup{})
	s.send(load{events: n})
	return s
}

// peakMemory returns the most anonymous memory, in MiB, that s has while fn runs.
func (s *server) peakMemory(fn func()) float64 {
	stop := s.WatchMemory()
	fn()
	return float64(must(stop())) / (1 << 20)
}
