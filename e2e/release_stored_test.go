package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hookhold/hookhold/internal/operator"
	"github.com/hookhold/hookhold/internal/postgres"
	"github.com/hookhold/hookhold/internal/postgres/pgtest"
	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/internal/testenv"
	"github.com/hookhold/hookhold/spool"
)

// notStored ends the names of facts that are worked out anew for each reader.
var notStored = []string{"status[0].at", ".version", ".file_bytes", ".waiting_for", ".routing", ".hookhold_export"}

// contents returns all that a version reads in a spool that no gateway has open.
func contents(t *testing.T, v version, spool string) facts {
	t.Helper()
	seen := make(facts)
	ask := func(args ...string) string {
		answer := v.run(t, append(args, "--json", "--spool", spool)...)
		seen.addJSON(t, strings.Join(args, " "), answer)
		return answer
	}
	ask("check")
	ask("status")
	for list, show := range map[string][]string{"list": {"show", "--seq"}, "rejected": {"rejected"}} {
		for line := range strings.Lines(ask(list)) {
			var row struct{ Seq uint64 }
			check(t, json.Unmarshal([]byte(line), &row))
			ask(append(show, fmt.Sprint(row.Seq))...)
		}
	}
	for name := range seen {
		if strings.HasPrefix(name, "status[0].problems") { // advice, which may grow and be reworded
			delete(seen, name)
		}
	}
	addExport(t, seen, v, spool)
	return seen
}

func addExport(t *testing.T, seen facts, v version, spool string) {
	t.Helper()
	var names, rest []string
	for line := range strings.Lines(v.run(t, "export", "--spool", spool)) {
		if strings.HasPrefix(line, `{"remembered"`) {
			names = append(names, line)
		} else {
			rest = append(rest, line)
		}
	}
	slices.Sort(names) // they have no order
	seen.addJSON(t, "export", strings.Join(append(rest, names...), ""))
}

func TestReleasedSpoolOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, tree version) {
		eachStore(t, func(t *testing.T, spool string) {
			s := newStory(t, spool)
			s.begin(release)
			check(t, s.Stop())
			released := contents(t, release, spool)
			wantKept(t, released, contents(t, tree, spool), notStored...)
			s.finishWhole(tree)
		})
	})
}

func TestReleasedExportOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, tree version) {
		eachStore(t, func(t *testing.T, spool string) {
			s := newStory(t, spool)
			s.begin(release)
			check(t, s.Stop())
			export := filepath.Join(t.TempDir(), "export.jsonl")
			release.run(t, "export", export, "--spool", spool)

			// Each imports it into a new spool of the same kind.
			imported := func(v version) facts {
				s.spool = spool + "." + v.name
				if isDSN(spool) {
					s.spool = spool + "&search_path=by_" + v.name
				}
				seen := make(facts)
				seen.addJSON(t, "import", v.run(t, "import", export, "--json", "--spool", s.spool))
				addExport(t, seen, v, s.spool)
				return seen
			}
			released := imported(release)
			wantKept(t, released, imported(tree), notStored...)
			s.Env = append(s.Env, "SPOOL="+s.spool)
			s.startAs(tree, true)
			s.finish()
		})
	})
}

// docs/upgrading.md promises this, for as long as the formats only grow.
func TestReleaseTakesOverAgain(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, tree version) {
		eachStore(t, func(t *testing.T, spool string) {
			s := newStory(t, spool)
			// The release makes the spool, which then stays in its format.
			s.startAs(release, false)
			check(t, s.Stop())
			s.begin(tree)
			s.post("main", "late", event("a third second body"))
			s.reject(must(s.listo.Request("stale", event("stale"), time.Now().Add(-time.Hour)))(t))
			check(t, s.Stop())
			withStore(t, spool, func(st store.Store) {
				check(t, st.UpdateNote(t.Context(), "test/note", func([]byte) []byte { return []byte("kept") }))
				wantHeld(t, st, 3)
			})

			// The release may read fewer fields, but no other values and no fewer events.
			wantKept(t, contents(t, release, spool), contents(t, tree, spool), notStored...)
			if !isDSN(spool) {
				release.run(t, "compact", "--spool", spool)
			}
			s.finishWhole(release)
			// One of the held events is replayed, one is discarded, and one is left.
			held := slices.DeleteFunc(s.list("state=skipped"), func(d operator.Delivery) bool { return d.ID == "skipped" })
			s.cli("replay", "--seq", fmt.Sprint(held[0].Seq))
			s.cli("discard", "--seq", fmt.Sprint(held[1].Seq))
			s.await("the held event", func() bool { return s.app.Count("late") == 2 })
			s.awaitRows("state=pending", 1) // the throttled one
			check(t, s.Stop())

			wantKept(t, contents(t, release, spool), contents(t, tree, spool), notStored...)
			withStore(t, spool, func(st store.Store) {
				if notes := must(st.Notes(t.Context(), "test/"))(t); string(notes["test/note"]) != "kept" {
					t.Errorf("the notes are %q", notes)
				}
				wantHeld(t, st, 1)
			})
			s.startAs(tree, true)
			s.post("main", "again", event("again"))
			s.await("a new event", func() bool { return s.app.Has("again") })
			s.cli("check")
			if s.app.Has("stale") {
				t.Error("the stale request was delivered")
			}
		})
	})
}

// A file that the release made stays in its format, until the operator asks for more.
func TestReleasedFileIsCompressedOnlyOnRequest(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, tree version) {
		w := newWorld(t)
		w.startApp()
		body := fmt.Appendf(nil, `{"type":"worker.updated","notes":%q}`, strings.Repeat("all work ", 3000))
		// receive has a version store a large event, and deliver the one before.
		previous := ""
		receive := func(v version, option, id string) {
			w.Binary = v.caddy
			w.configure(option, "")
			w.start()
			if previous != "" {
				w.cli("resume", "listo")
				w.await("the earlier event", func() bool { return w.app.Has(previous) })
			}
			w.cli("pause", "listo")
			w.expect(http.StatusOK, w.listo, id, body)
			check(t, w.Stop())
			previous = id
		}
		receive(release, "", "first")
		receive(tree, "", "upgraded")
		receive(release, "", "back")
		receive(tree, "compress", "compressed")
		receive(tree, "", "last")
		for _, got := range w.app.Received() {
			if !bytes.Equal(got.Body, body) {
				t.Errorf("%s arrived with other bytes", got.ID())
			}
		}

		before := must(os.ReadFile(w.Spool()))(t)
		said, err := exec.Command(release.hookhold, "replay", "--spool", w.Spool(), "first").CombinedOutput()
		if err == nil || !strings.Contains(string(said), "upgrade Hookhold") || !bytes.Equal(before, must(os.ReadFile(w.Spool()))(t)) {
			t.Errorf("the release did not refuse the file untouched: %v, %s", err, said)
		}
		tree.run(t, "check", "--spool", w.Spool())
	})
}

// withStore opens a spool with the tree's own code.
func withStore(t *testing.T, at string, use func(store.Store)) {
	t.Helper()
	var st store.Store
	if isDSN(at) {
		st = must(postgres.Open(at, postgres.Options{}))(t)
	} else {
		st = must(spool.Open(at, spool.Options{}))(t)
	}
	defer func() { check(t, st.Close()) }()
	use(st)
}

func wantHeld(t *testing.T, st store.Store, want int64) {
	t.Helper()
	var held int64
	for _, d := range must(st.Status(t.Context()))(t).Destinations {
		held += d.Held
	}
	if held != want {
		t.Errorf("%d events are held, want %d", held, want)
	}
}

// A rolling deploy, and its reverse: senders get nothing but 200 throughout.
func TestReleaseWorksBesideTheTree(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, tree version) {
		dsn, app := pgtest.New(t).DSN(""), newApp(t, listoKey)
		check(t, app.Start())
		var (
			loads []*load
			acked []string
		)
		// progress waits until each gateway that has senders has taken more events.
		progress := func() {
			for _, l := range loads {
				goal := l.count() + 200
				testenv.Eventually(t, "events to be acknowledged", func() bool { return l.stopped.Load() || l.count() >= goal })
			}
		}
		join := func(v version, meanwhile func()) (w *world, leave func()) {
			w = newWorld(t)
			w.Binary, w.app, w.Env = v.caddy, app, append(w.Env, "DATABASE_URL="+dsn)
			w.configure("spool postgres {env.DATABASE_URL}", "")
			w.start()
			meanwhile()
			// As a load balancer would, this waits for the gateway to be ready.
			w.await("the database", func() bool { _, err := w.CLI("status"); return err == nil })
			l := startLoad(t, w.listo, fmt.Sprint("gateway", len(loads), "-"), 4, 500_000, false)
			loads = append(loads, l)
			progress()
			return w, func() {
				acked = append(acked, l.stop()...)
				if len(l.refused) > 0 {
					t.Errorf("the %s refused events, by status: %v", v.name, l.refused)
				}
				check(t, w.Stop())
				progress()
			}
		}

		first, firstLeaves := join(release, progress)
		// A long read, like pg_dump's, holds up the migration. It must not hold up the
		// release, whose statements would queue behind a migration that waits.
		reader := must(pgx.Connect(t.Context(), dsn))(t)
		defer reader.Close(t.Context())
		must(reader.Exec(t.Context(), "begin; lock table hookhold.deliveries in access share mode"))(t)
		second, secondLeaves := join(tree, func() {
			for range 3 {
				progress()
			}
			must(reader.Exec(t.Context(), "commit"))(t)
		})
		// Each recognizes what the other has stored.
		for i, pair := range [][2]*world{{first, second}, {second, first}} {
			id := fmt.Sprint("both", i)
			pair[0].expect(http.StatusOK, pair[0].listo, id, bodyFor(id))
			wantText(t, pair[1].expect(http.StatusOK, pair[1].listo, id, bodyFor(id)).Body, `"duplicate":true`)
			acked = append(acked, id)
		}
		firstLeaves()
		last, lastLeaves := join(release, progress)
		secondLeaves()
		lastLeaves()

		last.start().drained()
		twice := audit(t, acked, app)
		release.run(t, "check", "--spool", dsn)
		tree.run(t, "check", "--spool", dsn)
		t.Logf("%d events acknowledged, none lost, %d arrived twice", len(acked), twice)
	})
}
