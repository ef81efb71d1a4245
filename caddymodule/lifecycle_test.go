package caddymodule

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/goleak"

	"github.com/hookhold/hookhold/internal/rig"
	"github.com/hookhold/hookhold/internal/testenv"
)

// TestReloadsLeakNothing runs Caddy in this process, where the race detector
// and goleak can see it.
func TestReloadsLeakNothing(t *testing.T) {
	dir, key := t.TempDir(), rig.Key("listo")
	t.Setenv("XDG_DATA_HOME", dir)
	addr, err := rig.FreeAddr()
	check(t, err)
	app, err := rig.NewApp(key)
	check(t, err)
	reload := func(directive string) {
		t.Helper()
		adapted, err := adapt(fmt.Sprintf("{\nadmin off\npersist_config off\ndefault_bind 127.0.0.1\nlog {\noutput discard\n}\n}\nhttp://%s {\n%s\n}", addr, directive))
		check(t, err)
		check(t, caddy.Load(adapted, true))
	}
	descriptors := func() int {
		open, _ := os.ReadDir("/proc/self/fd") // none where there is no /proc
		return len(open)
	}
	// Caddy starts some things once for the whole process.
	reload("respond 404")
	check(t, caddy.Stop())
	before, open := goleak.IgnoreCurrent(), descriptors()

	check(t, app.Start())
	transport := &http.Transport{}
	listo := rig.Sender{URL: "http://" + addr, Key: key, Client: &http.Client{Transport: transport}}
	var acked atomic.Int64
	var stopped atomic.Bool
	var senders sync.WaitGroup
	for i := range 20 {
		to := app.Addr
		if i%2 == 1 {
			// Its pool can keep a connection for minutes after a reload, as on any site.
			to = "{\nreverse_proxy " + app.Addr + " {\ntransport http {\nkeepalive off\n}\n}\n}"
		}
		reload(fmt.Sprintf("hookhold listo {\nsecret %s\nto %s\nconcurrency %d\n}", rig.ListoSecret(key), to, 1+i))
		for s := 0; i == 0 && s < 4; s++ {
			senders.Go(func() {
				for n := 0; n < 50_000 && !stopped.Load(); n++ {
					if reply, err := listo.Send(fmt.Sprint(s, "-", n), []byte("{}")); err == nil && reply.Status == http.StatusOK {
						acked.Add(1)
					} else if err == nil {
						t.Errorf("got %d %s", reply.Status, reply.Body)
					}
				}
			})
		}
		sent := acked.Load()
		testenv.Eventually(t, "traffic", func() bool { return acked.Load() > sent+4 })
	}
	stopped.Store(true)
	senders.Wait()
	testenv.Eventually(t, "all deliveries", func() bool { return len(app.Received()) >= int(acked.Load()) })

	// The app and its connections stay up, so it is the gateway that must let go.
	transport.CloseIdleConnections()
	check(t, caddy.Stop())
	testenv.Eventually(t, "descriptors to be closed", func() bool { return descriptors() <= open+1 })
	app.Stop()
	var leak error
	defer func() { check(t, leak) }()
	testenv.Eventually(t, "goroutines to end", func() bool { leak = goleak.Find(before); return leak == nil })
	if _, err := os.Stat(filepath.Join(dir, "caddy", "hookhold", "spool.db")); err != nil {
		t.Errorf("the default spool: %v", err)
	}
}
