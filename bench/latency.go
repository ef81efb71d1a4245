package main

import (
	"fmt"
	"net"
	"path/filepath"
	"time"
)

func (b *bench) latency() {
	// The gap lets each event's delivery finish, so that the next is alone.
	l := load{events: b.events(1000), conns: 1, gap: 2 * time.Millisecond}
	var median, base series
	b.alternate(func() {
		s := b.respond()
		defer s.close()
		base.add(s.send(l).percentile(50))
	}, func() {
		s := b.hookhold(setup{})
		defer s.close()
		b.sink.receive(func() int { median.add(s.send(l).percentile(50)); return l.events })
	})
	compare("a lone request's median reply time, ms", median, "respond", base)
}

// chores measures replies while something long runs beside them.
func (b *bench) chores() {
	stored := b.events(100_000)
	var alone, retention, replay, backup series
	b.alternate(func() {
		s := b.hookhold(setup{})
		defer s.close()
		s.relay(load{events: stored})
		s.await(func() bool { return s.counts().Pending == 0 })
		s.steer("pause")
		pending := 0
		during := func(p99 *series, chore func()) {
			done, sent := make(chan struct{}), make(chan error, 1)
			var o outcome
			go func() {
				var err error
				o, err = s.aim(load{events: 10 * stored, until: done}).try()
				sent <- err
			}()
			chore()
			close(done)
			check(<-sent)
			p99.add(o.percentile(99))
			pending += len(o.replies)
		}
		cli := func(args ...string) func() { return func() { must(s.CLI(args...)) } }
		during(&alone, func() { time.Sleep(2 * time.Second) })
		during(&backup, cli("backup", filepath.Join(s.Dir, "backup.db")))
		during(&replay, cli("replay", "--state", "delivered", "--yes"))
		s.drain(pending)
		s.await(func() bool { return s.counts().Pending == 0 })

		s.steer("pause")
		pending = 0
		s.reconfigure(setup{spool: "keep_delivered 1s"})
		during(&retention, func() { s.await(func() bool { return s.counts().Delivered == 0 }) })
		s.drain(pending)
	})
	compare("p99 reply time during a backup, ms", backup, "alone", alone)
	compare(fmt.Sprintf("p99 reply time during a replay of %d, ms", stored), replay, "alone", alone)
	compare("p99 reply time while retention removes all delivered, ms", retention, "alone", alone)
}

// restart measures how long senders find nobody at a planned restart.
func (b *bench) restart() {
	var idle, busy series
	measure := func(gap *series, slowUpload bool) func() {
		return func() {
			s := b.hookhold(setup{paused: true})
			defer s.close()
			if slowUpload {
				conn := must(net.Dial("tcp", s.Addr))
				defer conn.Close()
				request := newWriter(s.aim(load{})).next()
				must(conn.Write(request[:len(request)-1]))
			}
			s.send(load{events: b.events(1000)})
			gap.add((timed(func() { check(s.Stop()) }) + s.firstReply()).Seconds())
		}
	}
	b.alternate(measure(&idle, false), measure(&busy, true))
	report("from SIGTERM to the next process's first 200, s", idle)
	report("the same with an upload that never ends, grace_period 2s", busy)
}
