package e2e

import (
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hookhold/hookhold/internal/rig"
)

func TestReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	w := newWorld(t).startApp().start()
	appKey := rig.Key("the second app's own")
	second := newApp(t, appKey)
	check(t, second.Start())

	l := startLoad(t, w.listo, "e", 8, 200_000, true)
	for i := range 100 {
		to := w.app.Addr
		if i%2 == 1 {
			to = second.Addr + "\nsign_with " + rig.ListoSecret(appKey)
		}
		secrets := []string{"secret {env.LISTO_KEY}", "secret " + rig.ListoSecret(rig.Key(fmt.Sprint(i)))}
		check(t, w.Configure(fmt.Sprintf("hookhold {\nmax_size %dGiB\n}", 1+i), fmt.Sprintf(`
			hookhold /webhooks/listo* listo {
				%s
				%s
				to %s
				concurrency %d
				rate %d/s
				max_body %dMiB
			}`, secrets[i%3%2], secrets[1-i%3%2], to, 4+i%20, 20_000+i, 1+i)))
		check(t, w.Reload())
		sent := l.count()
		w.await("traffic under this config", func() bool { return l.count() > sent })
	}
	acked := l.stop()
	w.drained()

	// Caddy itself closes its connections at a reload, which a request can race.
	unanswered := l.refused[0]
	if delete(l.refused, 0); len(l.refused) > 0 {
		t.Errorf("replies other than 200, by status: %v", l.refused)
	}
	if twice := audit(t, acked, w.app, second); twice > 0 || len(second.Received()) == 0 {
		t.Errorf("%d events arrived twice; the second app got %d", twice, len(second.Received()))
	}
	t.Logf("100 reloads: %d events acknowledged and delivered once; %d requests met a connection that Caddy was closing", len(acked), unanswered)
}

// Other tests count on this, since they send each event once.
func TestNothingIsDroppedOnceAReloadHasSettled(t *testing.T) {
	t.Parallel()
	w := newWorld(t).startApp().start()
	var ids []string
	for i := range 50 {
		check(t, w.Reload())
		ids = append(ids, fmt.Sprint("e", i))
		w.send(ids[i])
	}
	w.arriveOnce(ids...)
}

func TestRejectedConfigLeavesTheOldOneWorking(t *testing.T) {
	t.Parallel()
	w := newWorld(t).startApp().start()
	busy := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer busy.Close()
	_, busyPort, _ := net.SplitHostPort(busy.Addr().String())
	notASpool := filepath.Join(w.Dir, "notes.txt")
	check(t, os.WriteFile(notASpool, []byte("notes"), 0o600))

	elsewhere := "hookhold /webhooks/listo* listo {\nname other\nsecret {env.LISTO_KEY}\nto " + must(rig.FreeAddr())(t) + "\n}"
	var ids []string
	// Caddy starts its apps in a random order, so each is tried several times.
	for range 4 {
		for _, bad := range [][2]string{
			{"", strings.Replace(elsewhere, "LISTO_KEY", "UNSET", 1)},
			{"hookhold {\nspool " + notASpool + "\n}", elsewhere},
			{"", elsewhere + "\n}\nhttp://:" + busyPort + " {\nbind 127.0.0.1"},
		} {
			check(t, w.Configure(bad[0], bad[1]))
			if w.Reload() == nil {
				t.Fatalf("this config was accepted: %q", bad)
			}
			ids = append(ids, fmt.Sprint("e", len(ids)))
			w.send(ids[len(ids)-1])
			w.arriveOnce(ids...)
		}
	}
}

func TestValidateTouchesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	validate := func() {
		t.Helper()
		if out, err := w.Command("validate", "--config", w.Caddyfile()).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	validate()
	check(t, filepath.WalkDir(w.Dir, func(path string, _ fs.DirEntry, err error) error {
		if path != w.Dir && path != w.Caddyfile() {
			t.Errorf("validate created %s", path)
		}
		return err
	}))
	w.startApp().start()
	validate()
	w.send("a")
	w.arriveOnce("a")
}

func TestLockedSpoolNamesTheCause(t *testing.T) {
	t.Parallel()
	first := newWorld(t).startApp().start()
	cliErr := make(chan error)
	go func() {
		_, err := first.CLI("list", "--spool", first.Spool())
		cliErr <- err
	}()
	second := newWorld(t)
	second.configure("spool "+first.Spool(), "")
	wantText(t, fmt.Sprint(second.Start()), first.Spool(), "another process has the spool open")
	wantText(t, fmt.Sprint(<-cliErr), "gateway", "--address")
	first.send("a")
	first.arriveOnce("a")
}

// The app would hold its attempt for an hour, and the upload never ends. If the
// reload or the stop waited for either, they would time out.
func TestStopAndReloadWaitForNeitherAppNorUpload(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.configure("", "timeout 1h")
	reached := make(chan struct{}, 1)
	w.app.Misbehave(func(_ http.ResponseWriter, r *http.Request) { reached <- struct{}{}; <-r.Context().Done() })
	w.startApp().start().send("a")
	<-reached
	check(t, w.Reload())
	upload := w.openUpload(1000)
	defer upload.Close()
	w.send("a") // by now the upload is being read
	check(t, w.Stop())

	w.app.Misbehave(nil)
	w.start().arriveOnce("a")
	if attempt := w.app.Received()[0].Header.Get("Hookhold-Attempt"); attempt != "1" {
		t.Errorf("it was delivered as attempt %s, so the stop counted as a failure", attempt)
	}
}

func TestBacklogOutlivesItsName(t *testing.T) {
	t.Parallel()
	w := newWorld(t).start()
	w.send("returns", "moved", "discarded")
	w.configure("", "name renamed")
	check(t, w.Reload())
	w.startApp().logged("the config lacks a route or destination that has a backlog")
	wantText(t, strings.Join(w.status().Problems, "\n"), "listo")

	w.cli("replay", "moved", "--to-route", "renamed", "--yes")
	w.cli("discard", "discarded", "--yes")
	w.await("the moved event", func() bool { return w.app.Has("moved") })
	if left := w.list("state=pending&route=listo"); len(left) != 1 || w.app.Has("returns") {
		t.Errorf("the old name has %+v", left)
	}
	w.configure("", "")
	check(t, w.Reload())
	w.arriveOnce("returns", "moved")
}

func TestBacklogInAnEarlierSpoolIsReported(t *testing.T) {
	t.Parallel()
	w := newWorld(t).start()
	w.send("left behind")
	reported := func() bool {
		left := w.status().Leftovers
		return len(left) == 1 && left[0].Path == w.Spool() && left[0].Pending == 1
	}
	w.configure("spool "+filepath.Join(w.Dir, "new.db"), "")
	check(t, w.Reload())
	w.await("status to report it after a reload", reported)
	w.logged("another spool file holds a backlog")
	check(t, w.Stop())
	w.startApp().start().await("status to report it after a restart", reported)

	w.configure("", "")
	check(t, w.Reload())
	w.arriveOnce("left behind")
}

func TestFullSpoolDrainsAndAcceptsAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.configure("max_size 256KiB", "")
	w.start()
	body := make([]byte, 10_000)
	var ids []string
	for {
		id := fmt.Sprint("e", len(ids))
		if reply := must(w.listo.Send(id, body))(t); reply.Status == http.StatusServiceUnavailable {
			break
		}
		if ids = append(ids, id); len(ids) > 26 {
			t.Fatal("max_size does not hold")
		}
	}
	w.expect(http.StatusOK, w.listo, ids[0], body)
	if !w.status().Full {
		t.Error("status does not say that the spool is full")
	}
	w.startApp().drained()
	for range 10 {
		ids = append(ids, fmt.Sprint("e", len(ids)))
		w.expect(http.StatusOK, w.listo, ids[len(ids)-1], body)
	}
	w.arriveOnce(ids...)
}

func TestRestoreFromBackup(t *testing.T) {
	t.Parallel()
	w := newWorld(t).start()
	l := startLoad(t, w.listo, "e", 4, 100_000, true)
	w.await("some events", func() bool { return l.count() >= 200 })
	l.mu.Lock()
	before := append([]string(nil), l.acked...)
	l.mu.Unlock()
	backup := filepath.Join(w.Dir, "backup.db")
	w.cli("backup", backup)
	l.stop()
	w.Kill()

	check(t, os.Rename(backup, w.Spool()))
	w.startApp().start().drained()
	audit(t, before, w.app)
}

func TestDamagedFileStopsTheStartWithARemedy(t *testing.T) {
	t.Parallel()
	w := newWorld(t).start()
	w.send("a")
	check(t, w.Stop())
	check(t, os.Truncate(w.Spool(), 20_000))
	err := fmt.Sprint(w.Start())
	if wantText(t, err, w.Spool(), "truncated", "restore a backup"); strings.Contains(err, "goroutine") {
		t.Errorf("the error has a stack trace: %s", err)
	}
}
