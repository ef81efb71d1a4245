package gateway

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/spool"
)

func newGateway(t *testing.T) *Gateway {
	t.Helper()
	dir := t.TempDir()
	g, err := New(Location{Path: filepath.Join(dir, "spool.db")}, filepath.Join(dir, "known"))
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func TestLockedSpoolIsWaitedForOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGateway(t)
		other, err := spool.Open(g.location.Path, spool.Options{})
		if err != nil {
			t.Fatal(err)
		}
		from, _ := sender.Lookup("github")
		config, began := &Config{Logger: zap.NewNop()}, time.Now()
		for range 5 {
			w := httptest.NewRecorder()
			g.Serve(w, httptest.NewRequest(http.MethodPost, "/", nil), Request{Config: config, Route: &route.Route{Sender: from}})
			if w.Code != http.StatusServiceUnavailable {
				t.Errorf("a request got %d", w.Code)
			}
		}
		if err := g.Activate(config); !errors.Is(err, spool.ErrLocked) || time.Since(began) > 3*time.Second {
			t.Errorf("got %v after %s", err, time.Since(began))
		}

		// The next config tries again.
		if err := errors.Join(other.Close(), g.Activate(&Config{Logger: zap.NewNop()}), g.Close()); err != nil {
			t.Error(err)
		}
	})
}

func TestFaultySubscribersHarmNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, release, told := newGateway(t), make(chan struct{}), 0
		defer close(release)
		err := g.Activate(&Config{Logger: zap.NewNop(), Emit: func(name string, _ map[string]any) {
			if told++; name == "panics" {
				panic("a bug")
			}
			<-release
		}})
		g.emit("panics", nil)
		g.emit("hangs", nil)
		time.Sleep(time.Second)
		synctest.Wait()
		if err := errors.Join(err, g.Close()); err != nil || told != 2 {
			t.Errorf("got %v, with %d events told", err, told)
		}
	})
}
