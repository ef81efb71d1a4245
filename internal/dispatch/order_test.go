package dispatch

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/spool"
)

func ordered(d *route.Destination) {
	d.OrderBy = &route.OrderBy{Key: "entity.id", Time: "occurredAt", Wait: 5 * time.Second}
}

func about(key string, second int) string {
	return fmt.Sprintf(`{"entity":{"id":%q},"occurredAt":%d}`, key, 1_700_000_000+second)
}

func wantDelivered(t *testing.T, f *fixture, want ...string) {
	t.Helper()
	if got := f.app.delivered(); !slices.Equal(got, want) {
		t.Fatalf("delivered %q, want %q", got, want)
	}
}

func TestEventsWaitForEarlierOnes(t *testing.T) {
	run(t, ordered, func(t *testing.T, f *fixture) {
		f.addBody("third", about("k", 3))
		f.addBody("first", about("k", 1))
		f.addBody("no key", `{"occurredAt":1}`)
		pass(time.Second)
		f.addBody("second", about("k", 2))
		pass(3900 * time.Millisecond)
		wantDelivered(t, f, "no key")
		pass(1100 * time.Millisecond)
		wantDelivered(t, f, "no key", "first", "second", "third")

		f.addBody("late", about("k", 2))
		f.addBody("no time", `{"entity":{"id":"other"}}`)
		pass(5 * time.Second)
		wantDelivered(t, f, "no key", "first", "second", "third", "no time", "late")
		for _, c := range f.app.seen() {
			if marked := c.header.Get("Hookhold-Late") == "true"; marked != (c.id == "late") {
				t.Errorf("%s is marked late: %t", c.id, marked)
			}
		}
	})
}

func TestShorterWaitAppliesToLaterEvents(t *testing.T) {
	run(t, func(d *route.Destination) { ordered(d); d.OrderBy.Wait = 5 * time.Hour }, func(t *testing.T, f *fixture) {
		f.addBody("under the mistake", about("a", 1))
		f.reconfigure(destination("default", f.app, ordered))
		f.addBody("after it", about("b", 1))
		pass(5 * time.Second)
		wantDelivered(t, f, "after it")
		pass(5 * time.Hour)
		wantDelivered(t, f, "after it", "under the mistake")
	})
}

func TestFailingEventHoldsOnlyItsKey(t *testing.T) {
	ends := map[string]func(*fixture){
		"delivered": func(f *fixture) { f.app.always(ok); pass(13 * time.Minute) },
		"dead":      func(*fixture) { pass(time.Hour) },
		"discarded": func(f *fixture) {
			_, err := f.spool.Discard(context.Background(), []spool.Ref{f.delivery("poison").Ref})
			check(f.t, err)
			pass(time.Second)
		},
	}
	for name, end := range ends {
		t.Run(name, func(t *testing.T) {
			run(t, func(d *route.Destination) { ordered(d); d.RetryFor = time.Hour }, func(t *testing.T, f *fixture) {
				f.app.set(poisoned(answer{status: http.StatusInternalServerError}))
				f.addBody("poison", about("k", 1))
				f.addBody("behind", about("k", 2))
				f.addBody("beside", about("other", 3))
				pass(30 * time.Minute)
				wantDelivered(t, f, "beside")
				if d := f.delivery("behind"); d.BlockedBy != "poison" || d.Attempts != 0 {
					t.Errorf("the event behind waits for %q, after %d attempts", d.BlockedBy, d.Attempts)
				}
				end(f)
				if d := f.delivery("behind"); d.State != spool.Delivered {
					t.Errorf("the event behind is %s", d.State)
				}
			})
		})
	}
}

func TestKeysProceedInParallel(t *testing.T) {
	run(t, func(d *route.Destination) { d.OrderBy = &route.OrderBy{Key: "entity.id"} }, func(t *testing.T, f *fixture) {
		f.app.always(answer{status: http.StatusOK, after: time.Second})
		// Without a time path, the times in the bodies do not matter.
		f.backlog(numbered("e", 50), func(id string) string { return about(id[4:], -int(id[3])) })
		// Ten results at once can make the writer gather for a few milliseconds.
		pass(5*time.Second + 100*time.Millisecond)
		got := f.app.delivered()
		if len(got) != 50 || f.app.most() != 10 {
			t.Fatalf("10 keys of 5 events gave %d deliveries in 5 seconds, %d at once", len(got), f.app.most())
		}
		for i, id := range got {
			if int(id[3]-'0') != i/10 {
				t.Fatalf("delivered %q, want each key in order of arrival", got)
			}
		}
	})
}

// TestOrderUnderFailuresAndRestarts holds that each key's attempts never
// overlap, that all is delivered, and that an event comes after a later one only
// if it arrived after that one's attempt began, and is then marked late.
func TestOrderUnderFailuresAndRestarts(t *testing.T) {
	dir := t.TempDir()
	scenario := rapid.Custom(func(t *rapid.T) []uint64 { return rapid.SliceOfN(rapid.Uint64(), 10, 40).Draw(t, "steps") })
	for seed := range 40 {
		steps := scenario.Example(seed)
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			defer os.Remove(dir + "/spool.db")
			synctest.Test(t, func(t *testing.T) { orderScenario(t, dir, steps) })
		})
	}
}

func orderScenario(t *testing.T, dir string, steps []uint64) {
	f := newFixture(t, dir, ordered)
	defer f.stopAll()
	const slow = 700 * time.Millisecond
	answers := []answer{ok, ok, {status: 200, after: slow}, {status: 500, after: slow}, {status: 503}, refused}
	chance, busyUntil := rand.New(rand.NewPCG(steps[0], 1)), map[string]time.Time{}
	f.app.set(func(id string) answer {
		key, ans := id[:1], answers[chance.IntN(len(answers))]
		if time.Now().Before(busyUntil[key]) {
			t.Errorf("%s was attempted while another of its key was in flight", id)
		}
		busyUntil[key] = time.Now().Add(ans.after)
		return ans
	})

	arrived := map[string]time.Time{}
	for i, step := range steps {
		switch r := rand.New(rand.NewPCG(step, uint64(i))); r.IntN(8) {
		case 0:
			f.restart(time.Duration(r.IntN(3000)) * time.Millisecond)
		case 1, 2:
			pass(time.Duration(r.IntN(8000)) * time.Millisecond)
		default:
			key, second := string(rune('a'+r.IntN(3))), r.IntN(50)
			id := fmt.Sprintf("%s %02d #%02d", key, second, i) // sorts by key, then time, then arrival
			arrived[id] = time.Now()
			f.addBody(id, about(key, second))
		}
	}
	for end := time.Now().Add(60 * time.Hour); len(f.app.delivered()) < len(arrived) && time.Now().Before(end); {
		pass(time.Minute)
	}

	calls := slices.DeleteFunc(f.app.seen(), func(c call) bool { return !c.ok })
	if len(calls) != len(arrived) {
		t.Fatalf("%d events gave %d deliveries", len(arrived), len(calls))
	}
	for i, c := range calls {
		late := false
		for _, before := range calls[:i] {
			if before.id[0] != c.id[0] || before.id < c.id {
				continue
			}
			if late = true; arrived[c.id].Add(aheadFor).Before(before.at) {
				t.Errorf("%s went before %s, which was already waiting", before.id, c.id)
			}
		}
		if marked := strings.EqualFold(c.header.Get("Hookhold-Late"), "true"); marked != late {
			t.Errorf("%s: late is %t, but marked %t", c.id, late, marked)
		}
	}
}
