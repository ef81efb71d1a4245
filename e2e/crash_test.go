package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/testenv"
)

var crashRounds = flag.Int("crashes", 20, "how often TestCrashes kills the gateway")

func TestCrashes(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	// Retention is at work too, so that kills also hit its commits.
	w.configure("keep_delivered 1s", "")
	w.startApp()
	chance := rand.New(rand.NewPCG(1, 2))
	var acked []string
	for round := range *crashRounds {
		if round%10 == 9 { // some kills hit the start, where the last one is cleaned up
			check(t, w.Launch())
			time.Sleep(time.Duration(chance.IntN(80_000)) * time.Microsecond)
			w.Kill()
		}
		w.start()
		l := startLoad(t, w.listo, fmt.Sprint("round", round, "-"), 16, 5000, false)
		moment := 1 + chance.IntN(600)
		w.await("the moment to kill", func() bool { return l.count() >= moment })
		w.Kill()
		acked = append(acked, l.stop()...)
	}
	w.start().drained()
	twice := audit(t, acked, w.app)
	check(t, w.Stop())
	w.cli("check", "--spool", w.Spool())
	t.Logf("%d kills under load: %d events acknowledged, none lost, %d arrived twice", *crashRounds, len(acked), twice)
}

// SIGKILL spares the page cache, so the tests below tamper with the sync itself.
// With syncing turned off, both fail.

// tamperWithSyncs has strace inject a fault into every sync of the spool file.
func (w *world) tamperWithSyncs(fault string) {
	w.t.Helper()
	strace := testenv.Tool(w.t, "strace")
	check(w.t, w.start().Stop()) // creating the spool needs syncs that work
	// -D makes Caddy the child that we can kill, with strace behind it.
	w.Prefix = []string{
		strace, "-D", "-f", "--seccomp-bpf", "-o", filepath.Join(w.Dir, "strace.log"), "-P", w.Spool(),
		"-e", "trace=fdatasync,fsync", "-e", "inject=fdatasync,fsync:" + fault,
	}
	w.start()
}

func TestFailedSyncGives503(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.tamperWithSyncs("error=EIO")
	for range 3 {
		if reply := w.expect(http.StatusServiceUnavailable, w.listo, "a", event("a")); reply.Header.Get("Retry-After") == "" {
			t.Error("the 503 has no Retry-After")
		}
	}
	w.logged("input/output error")
	if resp := must(w.listo.Do(must(http.NewRequest(http.MethodGet, w.URL("/elsewhere"), nil))(t)))(t); resp.Status != http.StatusNotFound {
		t.Errorf("the rest of the site answers %d", resp.Status)
	}

	w.Kill()
	w.Prefix = nil
	w.startApp().start().send("a")
	w.arriveOnce("a")
}

func TestStalledSyncHoldsTheReply(t *testing.T) {
	t.Parallel()
	const stall = 300 * time.Millisecond
	w := newWorld(t)
	w.tamperWithSyncs(fmt.Sprint("delay_exit=", stall.Microseconds()))
	// A commit has two syncs, and load can only make it longer.
	began, took := time.Now(), make(chan time.Duration)
	for range 2 { // the event and its duplicate
		go func() {
			if reply, err := w.listo.Send("a", event("a")); err != nil || reply.Status != http.StatusOK {
				t.Errorf("got %d, %v", reply.Status, err)
			}
			took <- time.Since(began)
		}()
	}
	if first, _ := <-took, <-took; first < 2*stall {
		t.Errorf("a reply came after %s, before the commit's syncs could have ended", first)
	}
}

func TestCompactSurvivesKills(t *testing.T) {
	t.Parallel()
	w := newWorld(t).start()
	l := startLoad(t, w.listo, "e", 16, 2000, true)
	l.senders.Wait()
	check(t, w.Stop())

	// Each round lets the copy grow further, and the last lets it take the spool's
	// place. A busy machine can make the test miss its moment, so it may take more.
	w.cli("compact", "--spool", w.Spool())
	whole, interrupted := must(os.Stat(w.Spool()))(t).Size(), 0
	for round := 0; round < 6 || interrupted == 0 && round < 60; round++ {
		copyPath, share := w.Spool()+".compact", int64(round%6)
		_ = os.Remove(copyPath) // so that the last round's is not taken for this one's
		cmd := w.Command("hookhold", "compact", "--spool", w.Spool())
		check(t, cmd.Start())
		var exited atomic.Bool
		var waiter sync.WaitGroup
		waiter.Go(func() { _ = cmd.Wait(); exited.Store(true) })
		for begun := false; !exited.Load(); time.Sleep(100 * time.Microsecond) {
			info, err := os.Stat(copyPath)
			if begun = begun || err == nil; begun && (err != nil || info.Size() >= whole*share/4) {
				break
			}
		}
		_ = cmd.Process.Kill() // it may have finished
		waiter.Wait()
		if _, err := os.Stat(copyPath); err == nil {
			interrupted++
		}
		w.cli("check", "--spool", w.Spool())
	}
	t.Logf("%d kills hit the copying", interrupted)
	if interrupted == 0 {
		t.Error("no kill hit the copying")
	}
	w.startApp().start().drained()
	if twice := audit(t, l.stop(), w.app); twice != 0 || len(w.app.Received()) != 2000 {
		t.Errorf("%d events arrived, %d of them twice", len(w.app.Received()), twice)
	}
}
