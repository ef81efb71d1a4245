package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/hookhold/hookhold/internal/rig"
)

// idleFor is how long an idle gateway's CPU time is counted.
const idleFor = 5 * time.Second

func tenantName(i int) string { return "acct_" + strconv.Itoa(i) }

// tenantDir makes a secret_dir in which each of n tenants has a key of its own.
func (b *bench) tenantDir(n int) string {
	dir := must(os.MkdirTemp(b.dir, "tenants"))
	for i := range n {
		name := tenantName(i)
		check(os.WriteFile(filepath.Join(dir, name), []byte(rig.ListoSecret(rig.Key(name))+"\n"), 0o600))
	}
	return dir
}

// tenants sends each event to a tenant chosen at random, which is the worst case for a cache.
func (b *bench) tenants() {
	type figures struct{ rate, busy, memory, idle series }
	measure := func(into *figures, tenants int) func() {
		dir := b.tenantDir(tenants)
		return func() {
			s := b.hookhold(setup{secretDir: dir, paused: true})
			defer s.close()
			l, stop := load{events: b.events(150_000), path: "/webhooks/", tenants: tenants}, s.WatchMemory()
			before := must(cpuTime(s.PID()))
			into.rate.add(s.send(l).rate())
			into.busy.add(1000 * millis(must(cpuTime(s.PID()))-before) / float64(l.events))
			s.drain(l.events)
			into.memory.add(float64(must(stop())) / (1 << 20))

			s.await(func() bool { return s.counts().Pending == 0 })
			time.Sleep(time.Second) // for a merge of the id log to end
			before = must(cpuTime(s.PID()))
			time.Sleep(idleFor)
			into.idle.add(millis(must(cpuTime(s.PID()))-before) / idleFor.Seconds())
		}
	}
	var one, many figures
	n := b.events(100_000)
	b.alternateLonger(measure(&one, 1), measure(&many, n))
	compare(fmt.Sprintf("acknowledged a second, delivery paused, %d tenants", n), many.rate, "one tenant", one.rate)
	compare("CPU time for each of those events, µs", many.busy, "one tenant", one.busy)
	compare("peak anonymous memory, MiB, delivery included", many.memory, "one tenant", one.memory)
	compare("CPU time while idle, ms a second", many.idle, "one tenant", one.idle)
}
