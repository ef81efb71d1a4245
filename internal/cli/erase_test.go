package cli

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/operator"
	"github.com/hookhold/hookhold/internal/postgres"
	"github.com/hookhold/hookhold/internal/postgres/pgtest"
	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/spool"
)

// trace is in every place where a spool keeps something of the person.
const trace = "anna.example"

var (
	shopApp   = spool.Destination{Route: "shop", Name: "app"}
	shopAudit = spool.Destination{Route: "shop", Name: "audit"}
)

// storePerson stores five events and a rejected request of the person's among others',
// and returns the claim of an attempt that is under way.
func storePerson(t *testing.T, st store.Store) *spool.Claim {
	ctx := t.Context()
	claim := func(to spool.Destination) *spool.Claim {
		batch, err := st.Claim(ctx, to, spool.Want{Lane: spool.Newest, Count: 1, Bytes: 1})
		check(t, err)
		return batch.Claims[0]
	}
	add := func(id, padding string, targets ...spool.Target) {
		_, err := st.Add(ctx, withBody("shop", "other-"+id, `{"name":"Berg"}`), nil)
		check(t, err)
		e := withBody("shop", id+"@"+trace, `{"name":"M\u00fcller","mail":"`+trace+padding+`"}`)
		e.Header.Set("X-User", trace)
		_, err = st.Add(ctx, e, targets)
		check(t, err)
	}
	reply := spool.Attempt{At: time.Now(), Status: 500, Reply: []byte("no user " + trace), Error: `malformed HTTP response "` + trace + `"`}
	add("dead", "", spool.Target{Name: "app"}, spool.Target{Name: "audit"})
	check(t, st.Finish(ctx, claim(shopApp), spool.Result{State: spool.Dead, Attempt: reply}))
	check(t, st.Finish(ctx, claim(shopAudit), spool.Result{State: spool.Delivered, Attempt: reply}))
	// It cannot be compressed, so it leaves its trace on many pages.
	var large strings.Builder
	for rng := rand.New(rand.NewPCG(1, 2)); large.Len() < 360_000; {
		large.WriteString(trace)
		for range 20 {
			fmt.Fprintf(&large, "%x", rng.Uint64())
		}
	}
	add("large", large.String(), spool.Target{Name: "app"})
	check(t, st.Finish(ctx, claim(shopApp), spool.Result{State: spool.Delivered, Attempt: reply}))
	add("skipped", "")
	add("pending", "", spool.Target{Name: "audit"})
	add("attempted", "", spool.Target{Name: "app"})
	attempted := claim(shopApp)
	check(t, st.Reject(ctx, refused(`name=M%C3%BCller&mail=`+trace), 0))
	check(t, st.Reject(ctx, refused(`name=Berg`), 0))
	check(t, st.Steer(ctx, shopApp, func(f *spool.Flow) { f.DownSince, f.DownReason = time.Now(), reply.Error }))
	check(t, st.Steer(ctx, shopAudit, func(f *spool.Flow) { f.DownSince, f.DownReason = time.Now(), "HTTP 502 Bad Gateway" }))
	return attempted
}

// erasePerson returns what the command printed.
func erasePerson(s shell, st store.Store) string {
	t := s.T
	attempted := storePerson(t, st)
	for _, filter := range []string{"--json", "--type=*", "--search= ", "--search={"} {
		s.fails("a filter that narrows", "erase", "--yes", filter)
	}
	const what = "5 events with 6 deliveries, and 1 rejected request"
	says(t, s.fails("add --yes", "erase", "--search", "Müller"), "3 events are undelivered", "Erase "+what+"?")
	says(t, s.run("erase", "--where", "name=Müller", "--dry-run"), "Would erase "+what, "name=Müller")
	dry := rowsOf[erased](t, s.run("erase", "--search", "Müller", "--state", "dead", "--dry-run", "--json"))[0]
	dry.Remains = ""
	equal(t, "one delivery's event", dry, erased{Matched: 1, Erased: operator.Erased{Events: 1, Deliveries: 2, Undelivered: 1}, DryRun: true})
	says(t, s.run("export"), trace)

	out := s.run("erase", "--search", "Müller", "--yes")
	says(t, out, "Erased "+what)
	check(t, st.Finish(t.Context(), attempted, spool.Result{State: spool.Pending, Attempt: spool.Attempt{Reply: []byte(trace)}}))

	lacks(t, s.run("export")+s.run("status", "--json"), trace)
	says(t, s.run("status", "--json"), "HTTP 502 Bad Gateway")
	equal(t, "the others' events", strings.Count(s.run("list", "--json"), "\n"), 5)
	equal(t, "the others' rejected requests", strings.Count(s.run("rejected", "--json"), "\n"), 1)
	says(t, s.run("check"), "No damage found.")
	says(t, s.run("erase", "--search", "Müller"), "No events or rejected requests match.")
	outcome, err := st.Add(t.Context(), attempted.Envelope, nil)
	check(t, err)
	equal(t, "a repeat", outcome, spool.Duplicate)
	return out
}

func TestErase(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	says(t, erasePerson(g.shell, g.spool), "free pages", "hookhold compact")
	lacks(t, fmt.Sprint(g.logs.All()), trace, "ller")
	equal(t, "lines in the log", g.logs.FilterMessage("operator erased").Len(), 2)

	inFile := func() bool {
		data, err := os.ReadFile(g.path)
		check(t, err)
		return bytes.Contains(data, []byte(trace))
	}
	backsUp := func(s shell) {
		backup := s.run("backup", "-")
		if strings.Contains(backup, trace) {
			t.Error("the backup holds erased bytes")
		}
		restored := onSpool(t, tempFile(t, backup))
		says(t, restored.run("check"), "No damage found.")
		equal(t, "the backup's rows", restored.run("list", "--json"), s.run("list", "--json"))
		equal(t, "the backup's rejected requests", restored.run("rejected", "--json"), s.run("rejected", "--json"))
	}
	backsUp(g.shell)
	stopped := g.stop()
	if !inFile() {
		t.Fatal("the free pages hold nothing, so this tests nothing")
	}
	backsUp(stopped)
	stopped.run("compact")
	if inFile() {
		t.Error("compact left erased bytes")
	}
	says(t, stopped.run("erase", "other-dead"), "Erased 1 event with 1 delivery")
}

func TestEraseOnPostgreSQL(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "fsync=off")
	live, err := postgres.Open(server.DSN(""), postgres.Options{})
	check(t, err)
	defer live.Close()
	says(t, erasePerson(onSpool(t, server.DSN("")), live), "VACUUM FULL")
}

func TestExportOfADamagedFileLeavesErasedEventsOut(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	storePerson(t, g.spool)
	g.run("erase", "--search", "Müller", "--yes")
	g.stop()
	data, err := os.ReadFile(g.path)
	check(t, err)
	// Without the bucket's name, events can be found only by searching all pages.
	data = bytes.ReplaceAll(data, []byte("envelopes"), []byte("envelopez"))
	out, _, _ := onSpool(t, tempFile(t, string(data))).try("export")
	says(t, out, "other-dead")
	if strings.Contains(out, trace) {
		t.Error("the export holds an erased event")
	}
}
