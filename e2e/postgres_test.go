//go:build unix

package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hookhold/hookhold/internal/postgres/pgtest"
	"github.com/hookhold/hookhold/internal/rig"
)

var clusterRounds = flag.Int("cluster-rounds", 1, "how often TestPostgresCluster goes through its faults")

// onPostgres returns a world, not started, whose spool is at dsn.
func onPostgres(t *testing.T, dsn, routeOptions string) *world {
	w := newWorld(t)
	w.Env = append(w.Env, "DATABASE_URL="+dsn)
	w.configure("spool postgres {env.DATABASE_URL}", routeOptions)
	return w
}

// cluster is three gateways on one database, with one app.
type cluster struct {
	t        *testing.T
	gateways [3]*world
	app      *rig.App
	// traps holds, for each gateway, what to do in place of its next attempt.
	traps [3]atomic.Pointer[func(id string)]
	// acked counts each key's acknowledged events.
	acked [16]atomic.Int64
}

func newCluster(t *testing.T, dsn string) *cluster {
	c := &cluster{t: t, app: newApp(t, listoKey)}
	for i := range c.gateways {
		// Each gateway has a door of its own to the app, to tell who is knocking.
		door := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if trap := c.traps[i].Swap(nil); trap != nil {
				(*trap)(r.Header.Get("Webhook-Id"))
				http.Error(w, "this result comes too late", http.StatusInternalServerError)
				return
			}
			c.app.ServeHTTP(w, r)
		}))
		t.Cleanup(door.Close)
		w := onPostgres(t, dsn, "")
		w.app.Addr = door.Listener.Addr().String()
		w.configure("spool postgres {env.DATABASE_URL}", "order_by key\nretry 50ms")
		c.gateways[i] = w
	}
	// They start together, on an empty database.
	var wg sync.WaitGroup
	for _, w := range c.gateways {
		wg.Go(func() {
			if err := w.Start(); err != nil {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); t.Failed() {
		t.FailNow()
	}
	return c
}

func keyedEvent(key int, n int64) (id string, body []byte) {
	return fmt.Sprintf("key%d-%d", key, n), fmt.Appendf(nil, `{"key":%d,"n":%d}`, key, n)
}

func (c *cluster) total() (n int64) {
	for key := range c.acked {
		n += c.acked[key].Load()
	}
	return n
}

// offer sends an event to all gateways at once, and reports whether any
// acknowledged it. It does not wait for the others.
func (c *cluster) offer(id string, body []byte) bool {
	acks := make(chan bool, len(c.gateways))
	for _, w := range c.gateways {
		go func() {
			reply, err := w.listo.Send(id, body)
			if err == nil && reply.Status != http.StatusOK && reply.Status != http.StatusServiceUnavailable {
				c.t.Errorf("%s got %d %s", id, reply.Status, reply.Body)
			}
			acks <- reply.Status == http.StatusOK
		}()
	}
	giveUp := time.After(4 * time.Second) // a frozen gateway never answers
	for range c.gateways {
		select {
		case ok := <-acks:
			if ok {
				return true
			}
		case <-giveUp:
			return false
		}
	}
	return false
}

// underLoad runs fault while each key's sender sends one event after another.
func (c *cluster) underLoad(fault func()) {
	ctx, stop := context.WithCancel(c.t.Context())
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop()
	for key := range c.acked {
		wg.Go(func() {
			for ctx.Err() == nil {
				if c.offer(keyedEvent(key, c.acked[key].Load())) {
					c.acked[key].Add(1)
				} else {
					time.Sleep(50 * time.Millisecond)
				}
			}
		})
	}
	progress := func() {
		goal := c.total() + 100
		c.gateways[0].await("events to be acknowledged", func() bool { return c.total() >= goal })
	}
	progress()
	fault()
	progress()
}

// strike sends a gateway a signal in the middle of an attempt, and returns that
// attempt's event. The app answers when over is closed, since a signal takes a
// moment to reach all threads.
func (c *cluster) strike(gateway int, signal syscall.Signal, over <-chan struct{}) string {
	w, struck := c.gateways[gateway], make(chan string, 1)
	c.traps[gateway].Store(new(func(id string) {
		if err := w.Signal(signal); err != nil {
			c.t.Error(err)
		}
		struck <- id
		select {
		case <-over:
		case <-c.t.Context().Done():
		}
	}))
	w.await("an attempt to strike", func() bool { return len(struck) > 0 })
	return <-struck
}

// verify checks that the app has every acknowledged event, byte for byte, and
// got each only after all earlier ones of its key.
func (c *cluster) verify() {
	var next [len(c.acked)]int64
	received := c.app.Received()
	for _, r := range received {
		var got struct{ Key, N int }
		check(c.t, json.Unmarshal(r.Body, &got))
		switch id, body := keyedEvent(got.Key, int64(got.N)); {
		case r.ID() != id || string(r.Body) != string(body):
			c.t.Fatalf("%s arrived as %s", r.ID(), r.Body)
		case int64(got.N) > next[got.Key]:
			c.t.Fatalf("%s arrived before number %d of its key", id, next[got.Key])
		case int64(got.N) == next[got.Key]:
			next[got.Key]++
		}
	}
	var events int64
	for key, n := range next {
		if events += n; n < c.acked[key].Load() {
			c.t.Errorf("key %d had %d events acknowledged, and %d arrived", key, c.acked[key].Load(), n)
		}
	}
	if totals := c.gateways[0].totals(); totals.Delivered != events || totals.Dead != 0 {
		c.t.Errorf("the spool has %d delivered and %d dead, for %d events", totals.Delivered, totals.Dead, events)
	}
	c.t.Logf("%d events acknowledged, %d arrived, and %d arrivals were repeats", c.total(), events, int64(len(received))-events)
}

// ageLeases lets most of a lease's life pass at once, and returns how much. What
// is left is enough for a live gateway to renew its own.
func ageLeases(t *testing.T, db *pgtest.Server) time.Duration {
	const age = 7 * time.Second
	conn := must(pgx.Connect(t.Context(), db.DSN("")))(t)
	defer conn.Close(t.Context())
	must(conn.Exec(t.Context(), `update hookhold.leases set expires = expires - $1::interval
		where token in (select token from hookhold.leases for update skip locked)`, age))(t)
	return age
}

func TestPostgresCluster(t *testing.T) {
	t.Parallel()
	// This server would acknowledge commits that a crash then loses.
	db := pgtest.New(t, "synchronous_commit=off", "wal_writer_delay=10s", "fsync=off")
	c := newCluster(t, db.DSN(""))

	c.underLoad(func() {})
	c.gateways[0].drained()
	if c.verify(); int64(len(c.app.Received())) != c.gateways[0].totals().Delivered {
		t.Fatal("without any fault, an event arrived twice")
	}

	for round := range *clusterRounds {
		frozen, killed, spared := round%3, (round+1)%3, c.gateways[(round+2)%3]
		c.underLoad(func() {
			check(t, db.Crash())
			spared.expect(http.StatusServiceUnavailable, spared.listo, "refused", event("refused"))
			check(t, db.Start())
		})

		var held [2]string
		var struck time.Time
		over := make(chan struct{})
		c.underLoad(func() {
			held[0] = c.strike(killed, syscall.SIGKILL, over)
			c.gateways[killed].Kill()
			c.gateways[killed].start()
			held[1], struck = c.strike(frozen, syscall.SIGSTOP, over), time.Now()
		})
		if round == 0 {
			// Later rounds wait out the whole lease.
			struck = struck.Add(-ageLeases(t, db))
		}
		spared.await("the takeover", func() bool { return c.app.Has(held[:]...) })
		t.Logf("taken over within %v of the lease's time", time.Since(struck).Round(100*time.Millisecond))
		spared.drained()

		c.underLoad(func() {
			check(t, c.gateways[frozen].Signal(syscall.SIGCONT))
			close(over)
			c.gateways[frozen].logged("outlasted its lease")
		})
		spared.drained()
		if shown := spared.cli("show", held[1]); strings.Contains(shown, "too late") {
			t.Errorf("the frozen gateway's result was recorded:\n%s", shown)
		}
	}
	c.verify()
	c.gateways[0].cli("check")
	for _, w := range c.gateways {
		if strings.Contains(w.Log(), db.Password) {
			t.Error("a log has the database's password")
		}
	}
}

func TestPostgresIsOperatedFromAnyGateway(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t, "fsync=off")

	// A gateway moves over from a file, with a backlog and a remembered id.
	old := newWorld(t).start()
	old.send("moved", "discarded")
	old.cli("discard", "discarded", "--yes")
	check(t, old.Stop())
	export := filepath.Join(t.TempDir(), "export.jsonl")
	old.cli("export", export, "--spool", old.Spool())

	// The other one is from before the route listo was deployed.
	a, other := onPostgres(t, db.DSN(""), "").startApp().start(), onPostgres(t, db.DSN(""), "name other").startApp().start()
	other.cli("import", export)
	a.send("moved", "discarded")
	a.await("the imported event", func() bool { return a.app.Has("moved") })

	other.cli("pause", "listo")
	a.send("paused")
	rotated := rig.Sender{URL: a.listo.URL, Key: rig.Key("next")}
	a.expect(http.StatusUnauthorized, rotated, "early", event("early"))
	other.await("the rejected request", func() bool { return strings.Contains(other.cli("rejected", "--json"), "does not match") })
	if a.app.Has("paused") {
		t.Error("an event was delivered during a pause")
	}
	check(t, a.Stop())
	other.cli("resume", "listo")
	other.send("own")
	other.await("its own route's event", func() bool { return other.app.Has("own") })
	wantText(t, other.cli("list", "--state", "pending"), "paused")
	a.start().arriveOnce("moved", "paused")
	other.arriveOnce("own")

	// A gateway with a new secret rescues what one without it goes on rejecting.
	other.configure("spool postgres {env.DATABASE_URL}", "secret "+rig.ListoSecret(rotated.Key)+"\nsign_with {env.LISTO_KEY}")
	check(t, other.Reload())
	arrives := func(id string) { a.await(id, func() bool { return a.app.Has(id) || other.app.Has(id) }) }
	arrives("early")
	a.expect(http.StatusUnauthorized, rotated, "later", event("later"))
	arrives("later")

	status := other.cli("status")
	if wantText(t, status, db.Address); strings.Contains(status, db.Password) {
		t.Error("status shows the database's password")
	}
	_, err := other.CLI("backup", filepath.Join(t.TempDir(), "backup"))
	wantText(t, fmt.Sprint(err), "pg_dump")
}

func TestPostgresThatHangsStopsNeitherCaddyNorItsSites(t *testing.T) {
	t.Parallel()
	// The system accepts connections for a listener that never looks at them.
	silent := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer silent.Close()
	w := onPostgres(t, "postgres://hookhold:hunter2@"+silent.Addr().String()+"/shop?connect_timeout=600", "").start()
	w.expect(http.StatusNotFound, rig.Sender{URL: w.URL("/other"), Key: listoKey}, "a", nil)
	if reply := w.expect(http.StatusServiceUnavailable, w.listo, "a", event("a")); reply.Header.Get("Retry-After") == "" {
		t.Error("the 503 has no Retry-After")
	}
	w.logged("the database cannot be used")
	check(t, w.Stop())
	if strings.Contains(w.Log(), "hunter2") {
		t.Error("the log has the database's password")
	}
}
