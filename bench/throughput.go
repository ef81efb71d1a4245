package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"strconv"

	"github.com/hookhold/hookhold/internal/postgres/pgtest"
)

// Each round has a new process and a new spool, and enough events to include
// merges of the id log.

func (b *bench) intake() {
	l := load{events: b.events(150_000)}
	var rate, baseRate, p99, baseP99, written, stored, drained series
	var cost, baseCost costs
	b.alternateLonger(func() {
		s := b.respond()
		defer s.close()
		var o outcome
		baseCost.measure(s, l.events, func() { o = s.send(l) })
		baseRate.add(o.rate())
		baseP99.add(o.percentile(99))
	}, func() {
		s := b.hookhold(setup{paused: true})
		defer s.close()
		var o outcome
		cost.measure(s, l.events, func() { o = s.send(l) })
		rate.add(o.rate())
		p99.add(o.percentile(99))
		if n, err := bytesWritten(s.PID()); err == nil {
			written.add(float64(n) / float64(l.events))
		}
		stored.add(float64(s.status().FileSize) / float64(l.events))
		drained.add(s.drain(l.events))
	})
	compare("acknowledged a second, delivery paused", rate, "respond", baseRate)
	cost.compare("respond", baseCost)
	compare("p99 reply time, ms", p99, "respond", baseP99)
	if len(written) > 0 {
		report("bytes written for each event, its reply included", written)
	}
	report("bytes of file for each event", stored)
	report("delivered a second from that backlog", drained)
}

// versusProxy compares receiving and delivering with reverse_proxy.
func (b *bench) versusProxy(what string, l load) {
	var rate, baseRate, stored series
	var cost, baseCost costs
	b.alternateLonger(func() {
		s := b.proxy()
		defer s.close()
		baseCost.measure(s, l.events, func() { baseRate.add(s.relay(l)) })
	}, func() {
		s := b.hookhold(setup{})
		defer s.close()
		cost.measure(s, l.events, func() { rate.add(s.relay(l)) })
		stored.add(float64(s.status().FileSize) / float64(l.events))
	})
	compare(what, rate, "reverse_proxy", baseRate)
	cost.compare("reverse_proxy", baseCost)
	report("  bytes of file for each event", stored)
}

func (b *bench) delivery() {
	b.versusProxy("received and delivered a second", load{events: b.events(150_000)})
}

func (b *bench) bodies() {
	b.versusProxy("received and delivered a second, 8 KiB", load{events: b.events(70_000), size: 8 << 10})
	b.versusProxy("received and delivered a second, 24 KiB", load{events: b.events(30_000), size: 24 << 10})
	b.versusProxy("received and delivered a second, 64 KiB", load{events: b.events(15_000), size: 64 << 10})
	b.versusProxy("received and delivered a second, 1 MiB", load{events: b.events(800), size: 1 << 20})
}

func (b *bench) order() {
	const orderBy = "order_by entity.id occurredAt"
	n := b.events(100_000)
	var plain, few, many, beside series
	measure := func(into *series, l load, with setup) func() {
		return func() {
			s := b.hookhold(with)
			defer s.close()
			into.add(s.relay(l))
		}
	}
	b.alternate(
		measure(&plain, load{events: n}, setup{}),
		measure(&few, load{events: n, entities: 1000}, setup{route: orderBy}),
		measure(&many, load{events: n}, setup{route: orderBy}),
		func() {
			s := b.hookhold(setup{route: orderBy + "\nretry 1h"})
			defer s.close()
			b.sink.failing.Store(true)
			s.send(load{events: n, entities: 1})
			s.await(func() bool { return s.counts().Pending == int64(n) })
			b.sink.failing.Store(false)
			beside.add(s.relay(load{events: n}))
		})
	compare("received and delivered a second, ordered, 1000 keys", few, "not ordered", plain)
	compare(fmt.Sprintf("the same with %d keys", n), many, "not ordered", plain)
	compare(fmt.Sprintf("the same while %d more are held behind one key", n), beside, "none held", many)
}

func (b *bench) slowDisk() {
	strace, err := exec.LookPath("strace")
	if err != nil {
		fmt.Println("  skipped: it needs strace, to delay each sync")
		return
	}
	slow := []string{strace, "-D", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=fdatasync,fsync", "-e", "inject=fdatasync,fsync:delay_exit=2000"}
	commits := regexp.MustCompile(`hookhold_commit_duration_seconds_count (\d+)`)
	for _, conns := range []int{connections, 8 * connections} {
		l := load{events: b.events(40_000), conns: conns}
		var rate, baseRate, group, baseGroup series
		measure := func(rate, group *series, prefix []string) func() {
			return func() {
				s := b.hookhold(setup{paused: true, prefix: prefix})
				defer s.close()
				rate.add(s.send(l).rate())
				count := commits.FindStringSubmatch(must(s.Call(http.MethodGet, "/metrics", nil)))[1]
				group.add(float64(l.events) / must(strconv.ParseFloat(count, 64)))
				s.drain(l.events)
			}
		}
		b.alternate(measure(&baseRate, &baseGroup, nil), measure(&rate, &group, slow))
		compare(fmt.Sprintf("acknowledged a second, each sync 2 ms longer, %d connections", conns), rate, "no delay", baseRate)
		compare("events in each commit", group, "no delay", baseGroup)
	}
}

func (b *bench) postgres() {
	db, err := pgtest.Launch()
	if errors.Is(err, pgtest.ErrMissing) {
		fmt.Println("  skipped:", err)
		return
	}
	check(err)
	defer db.Close()
	on := func(schema string) setup { return setup{spool: fmt.Sprintf("spool postgres %q", db.DSN(schema))} }

	stored, l := b.events(1_000_000), load{events: b.events(60_000)}
	large := b.hookhold(on("large"))
	large.relay(load{events: stored})
	large.await(func() bool { return large.counts().Pending == 0 })
	large.close()

	var file, empty, full series
	measure := func(into *series, with func() setup) func() {
		return func() {
			s := b.hookhold(with())
			defer s.close()
			s.relay(load{events: connections}) // until it has its tables and connections
			into.add(s.relay(l))
			s.await(func() bool { return s.counts().Pending == 0 })
		}
	}
	b.alternate(
		measure(&file, func() setup { return setup{} }),
		measure(&empty, func() setup { return on(fmt.Sprint("round", len(empty))) }),
		measure(&full, func() setup { return on("large") }))
	compare("received and delivered a second, PostgreSQL", empty, "bbolt", file)
	compare(fmt.Sprintf("the same with %d events stored", stored), full, "empty", empty)
}

// peer is another gateway that is already running.
type peer struct{ url, app string }

func (b *bench) against(other peer) {
	target := must(url.Parse(other.url))
	check(checkLoopback(target.Host))
	if other.app == "" {
		check(errors.New("-peer needs -peer-app"))
	}
	var rate, base series
	b.alternate(func() {
		l := load{addr: target.Host, path: target.RequestURI(), events: b.events(3000), github: true}
		base.add(b.sink.receive(func() int { return len(l.send().replies) }))
	}, func() {
		s := b.hookhold(setup{github: true})
		defer s.close()
		rate.add(s.relay(load{events: b.events(150_000), github: true}))
	})
	compare("received and delivered a second", rate, "the peer", base)
}
