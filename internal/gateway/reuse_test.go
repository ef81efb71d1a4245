package gateway

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/dispatch"
	"github.com/hookhold/hookhold/internal/intake"
	"github.com/hookhold/hookhold/internal/rig"
	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/internal/testenv"
)

// bodyOf gives each event bytes of its own. Few sizes make the events share buffers.
// The largest is more than a socket holds.
func bodyOf(n int) []byte {
	sizes := []int{700, 9 << 10, 24 << 10, 9 << 10, 600 << 10}
	body := make([]byte, sizes[n%len(sizes)]-n%100)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(body)
	if n%3 == 0 { // these are stored compressed
		clear(body[len(body)/2:])
	}
	return body
}

// checkBodies is an app that answers every other request before it reads the body.
func checkBodies(t *testing.T, conn net.Conn, arrived *atomic.Int64) {
	defer conn.Close()
	const ok = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
	for r := bufio.NewReader(conn); ; {
		req, err := http.ReadRequest(r)
		if err != nil {
			return
		}
		var n int
		_, _ = fmt.Sscan(req.Header.Get(route.HeaderID), &n)
		early := n%2 == 0
		if early {
			_, _ = io.WriteString(conn, ok)
		}
		want := bodyOf(n)
		got, err := io.ReadAll(req.Body)
		// After an early answer the gateway may hang up.
		if !bytes.HasPrefix(want, got) || len(got) < len(want) && (err == nil || !early) {
			t.Errorf("event %d came with %d bytes that are not its own: %v", n, len(got), err)
		}
		if !early {
			_, _ = io.WriteString(conn, ok)
		}
		arrived.Add(1)
	}
}

// The race detector also sees a buffer that is reused too early without harm.
func TestNoEventGetsTheBytesOfAnother(t *testing.T) {
	const senders, each = 16, 40
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "app") // t.TempDir can be too long for a socket
	must(err)
	defer os.RemoveAll(dir)
	socket, err := net.Listen("unix", filepath.Join(dir, "s"))
	must(err)
	var arrived atomic.Int64
	var serving sync.WaitGroup
	defer serving.Wait()
	defer socket.Close()
	serving.Go(func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			serving.Go(func() { checkBodies(t, conn, &arrived) })
		}
	})

	from, err := sender.Lookup("listo")
	must(err)
	listo := rig.Sender{URL: "http://hooks.example.com/", Key: rig.Key("key")}
	rt := &route.Route{Name: "listo", Sender: from, MaxBody: 1 << 20}
	rt.Keyring, err = route.NewKeyring(from, []string{rig.ListoSecret(listo.Key)}, "")
	must(err)
	app, err := dispatch.NewHTTPApp("unix/"+socket.Addr().String(), senders)
	must(err)
	defer app.Close()
	for _, name := range []string{"one", "two"} {
		rt.Destinations = append(rt.Destinations, &route.Destination{
			Name: name, App: app, Timeout: time.Minute, Retry: []time.Duration{time.Millisecond}, RetryFor: time.Hour, Concurrency: 8,
		})
	}
	g, config := newGateway(t), &Config{Logger: zap.NewNop(), Routes: []*route.Route{rt}}
	must(g.Activate(config))
	defer g.Close()

	var sending sync.WaitGroup
	for i := range senders {
		sending.Go(func() {
			for n := i * each; n < (i+1)*each; n++ {
				req, _ := listo.Request(fmt.Sprint(n), bodyOf(n), time.Now())
				report := g.Serve(httptest.NewRecorder(), req, Request{Config: config, Route: rt, Origin: intake.Origin{RequestURI: "/"}})
				if report.Result != intake.Stored {
					t.Errorf("event %d: %s: %v", n, report.Result, report.Cause)
				}
			}
		})
	}
	sending.Wait()
	testenv.Eventually(t, "all deliveries", func() bool {
		status, err := g.opened(config).store.Status(t.Context())
		return err == nil && status.Destinations[0].Pending+status.Destinations[1].Pending == 0 && arrived.Load() >= 2*senders*each
	})
}
