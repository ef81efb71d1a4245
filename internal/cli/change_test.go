package cli

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/spool"
)

func TestReplayAndDiscard(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*gateway) shell{"running": func(g *gateway) shell { return g.shell }, "stopped": (*gateway).stop} {
		t.Run(name, func(t *testing.T) {
			g := newGateway(t)
			g.stock()
			s := open(g)
			s.fails("give ids, or a filter", "discard", "--yes")
			s.fails("Discard 5 deliveries (1 pending, 2 delivered, 1 dead, 1 skipped)? There is no terminal", "discard", "--route", "shop")
			s.piping("y\n").fails("add --yes", "replay", "--state", "dead")
			s.fails(`no event has the id "zzz"`, "discard", "old", "zzz")
			s.fails("matches the other flags", "discard", "old", "--state", "dead")
			says(t, s.run("discard", "--state", "dead", "--dry-run"), "failed order.refunded dead", "Would discard 1 dead delivery.")
			equal(t, "dry run", s.run("replay", "failed", "--dry-run", "--json"), `{"matched":2,"changed":0,"left":[],"dry_run":true}`+"\n")
			says(t, s.run("discard", "--type", "none"), "No deliveries match.")
			s.lists("", stocked...)

			says(t, s.run("replay", "--state", "dead", "--yes"), "Replayed 1 delivery.")
			says(t, s.run("replay", "old", "old"), "Replayed 1 delivery.")
			s.lists("--state pending", "shop/app new pending", "shop/app failed pending", "shop/app old pending")
			says(t, s.run("discard", "failed", "--destination", "app"), "Discarded 1 delivery.")
			s.run("discard", "--seq", "3")
			s.run("discard", "--until", "1d", "--yes")
			s.lists("", "shop/app new pending", "shop/audit failed delivered")
		})
	}
}

func TestABulkChangeTouchesOnlyWhatWasCounted(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	const n = 2*changeBatch + 1
	g.addMany(n)
	says(t, g.run("replay", "--state", "dead", "--yes"), "Replayed 2,001 deliveries.")

	posts := 0
	g.with(func() {
		g.before = func(r *http.Request) {
			if r.Method != http.MethodPost {
				return
			}
			if posts++; posts == 2 { // the first only checks the target
				g.attempt("blog", "default", delivered)
				g.add(envelope("blog", "arrived since", "post"))
			}
		}
	})
	out, notes, err := g.try("discard", "--state", "pending", "--yes")
	check(t, err)
	says(t, out+notes, "Discarded 2,000 deliveries.", "Left 1 alone: it is delivered by now")
	g.lists("", "blog/default arrived since pending", "blog/default bulk2000 delivered")

	logged := 0
	for _, entry := range g.logs.FilterMessage("operator discarded").All() {
		logged += len(entry.ContextMap()["ids"].([]any))
	}
	equal(t, "ids in the log", logged, n-1)
}

func TestReplaySaysWhenItsDeliveriesMustWait(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.add(envelope("old", "a", "post"), "default")
	g.add(envelope("shop", "b", "order.paid"))
	g.run("pause", "blog")
	for _, c := range [][2]string{{"a", "old/default is orphaned"}, {"b", ""}, {"a --to-route blog", "blog/default is paused"}} {
		_, notes, err := g.try(strings.Fields("replay " + c[0])...)
		check(t, err)
		held, _, _ := strings.Cut(notes, ",")
		equal(t, c[0], held, c[1])
	}
}

func TestReplayOfASkippedEvent(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	for _, id := range []string{"a", "b", "c"} {
		g.add(envelope("shop", id, "ping"))
	}
	g.fails("no destination of route shop takes it", "replay", "a")
	g.run("replay", "b", "--to-destination", "audit")
	g.with(func() {
		g.config.Routes = []*route.Route{newRoute(t, "shop", shopSecret, &route.Destination{Name: "all"})}
	})
	g.run("replay", "a")
	s := g.stop()
	s.fails("only a running gateway knows", "replay", "c")
	s.run("replay", "c", "--to-destination", "app")
	s.lists("", "shop/app c pending", "shop/audit b pending", "shop/all a pending")
}

func TestMovingABacklog(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.add(envelope("shop", "a", "order.paid"), "removed")
	g.fails(`in the running config, there is no destination "ap"`, "replay", "--destination", "removed", "--to-destination", "ap")
	g.run("replay", "--destination", "removed", "--to-destination", "app", "--yes")
	g.lists("", "shop/app a pending")

	var want []string
	for i := range 40 {
		g.add(envelope("renamed", fmt.Sprint(i), "post"), "one", "two")
		want = append([]string{fmt.Sprintf("blog/default %d pending", i)}, want...)
	}
	g.fails(`there is no route "blgo"; choose from: blog, shop`, "replay", "--route", "renamed", "--to-route", "blgo")
	says(t, g.run("replay", "--route", "renamed", "--to-route", "blog", "--yes"), "Replayed 80 deliveries to blog.")
	g.lists("--route blog", want...) // in the order of their arrival
	g.lists("--route renamed")
	equal(t, "body", g.run("show", "7", "--body"), `{"number":"ORD-7"}`)

	s := g.stop()
	s.run("replay", "a", "--to-route", "future")
	s.lists("--route future", "future/app a pending")
}

func TestAMoveKeepsAnEventsDeliveriesTogether(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(changeBatch - 1)
	g.add(envelope("blog", "on the edge", "post"), "one", "two")
	s := g.stop()
	s.run("replay", "--route", "blog", "--to-route", "new", "--yes")
	s.lists("--route new --limit 1", "new/one on the edge pending", "new/two on the edge pending")
	s.lists("--route blog")
}

func TestAMoveThatWouldLoseAnEventLeavesIt(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	other := envelope("blog", "other body", "post")
	other.Body = []byte("something else")
	g.add(other)
	g.add(envelope("blog", "forgotten", "post"))
	g.run("discard", "forgotten")
	g.add(envelope("blog", "elsewhere", "post"), "removed")
	for _, id := range []string{"other body", "forgotten", "elsewhere"} {
		g.add(envelope("old", id, "post"), "default")
	}
	says(t, g.fails("3 deliveries were not changed", "replay", "--route", "old", "--to-route", "blog", "--yes"), "route blog has used this id already")
	g.fails("no destination of route shop takes it", "replay", "--route", "old", "--to-route", "shop", "--yes")
	g.fails("it is on that route already", "replay", "--route", "blog", "--to-route", "blog", "--yes")

	g.add(envelope("old", "no room", "post"), "default")
	g.spool.SetLimits(spool.Limits{MaxSize: 1})
	g.fails("the spool is full", "replay", "no room", "--to-route", "blog")
	g.lists("", "old/default no room pending", "old/default elsewhere pending", "old/default forgotten pending", "old/default other body pending",
		"blog/removed elsewhere pending", "blog/default other body pending")
}

func TestPauseAndResume(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	flow := func(name string) spool.Flow {
		batch, err := g.spool.Claim(t.Context(), spool.Destination{Route: "shop", Name: name}, spool.Want{})
		check(t, err)
		return batch.Flow
	}
	g.run("resume", "shop")
	equal(t, "resuming what flows", flow("app"), spool.Flow{})
	says(t, g.run("pause", "shop"), "Paused shop/app, shop/audit.")
	before := time.Now().Truncate(time.Microsecond)
	says(t, g.run("resume", "shop", "--destination", "app"), "Resumed shop/app.")
	if app, audit := flow("app"), flow("audit"); app.Paused || app.Since.Before(before) || !audit.Paused {
		t.Errorf("app is %+v, and audit is %+v", app, audit)
	}
	g.fails(`there is no route "shpo"`, "pause", "shpo")
	g.fails(`there is no destination "default"`, "pause", "shop", "--destination", "default")
	var logged []string
	for _, entry := range g.logs.All()[2:] {
		logged = append(logged, fmt.Sprint(entry.Message, " ", entry.ContextMap()["route"], "/", entry.ContextMap()["destination"]))
	}
	equal(t, "log", strings.Join(logged, "; "), "operator paused shop/app; operator paused shop/audit; operator resumed shop/app")

	s := g.stop()
	says(t, s.run("status"), "shop audit paused")
	s.run("resume", "shop")
	says(t, s.run("status"), "shop audit stopped")
}
