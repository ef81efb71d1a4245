package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hookhold/hookhold/internal/rig"
)

func TestNothingShadowsTheDirective(t *testing.T) {
	t.Parallel()
	w := newWorld(t).startApp().start()
	directive := "hookhold /webhooks/listo* listo {\nsecret {env.LISTO_KEY}\nto " + w.app.Addr + "\n}\n"
	var ids []string
	for _, site := range []string{
		"respond 200\n" + directive,
		"handle {\nrespond 200\n}\n" + directive,
		"route {\nrespond 200\n}\n" + directive,
		"handle /webhooks/* {\nrespond 200\n" + directive + "}",
		"route {\n" + directive + "respond 200\n}",
		"handle_errors {\nrespond 200\n}\n" + directive,
	} {
		check(t, w.Configure("", site))
		check(t, w.Reload())
		ids = append(ids, fmt.Sprint("e", len(ids)))
		w.send(ids[len(ids)-1])
		w.expect(http.StatusUnauthorized, rig.Sender{URL: w.listo.URL, Key: rig.Key("guess")}, "forged", nil)
	}
	w.arriveOnce(ids...)
}

func TestExampleConfigLetsNoSpellingThrough(t *testing.T) {
	t.Parallel()
	example := string(must(os.ReadFile("../Caddyfile.example"))(t))
	w := newWorld(t)
	w.app = newApp(t, nil)
	post := func(path string) int {
		conn := must(net.Dial("tcp", w.Addr))(t)
		defer conn.Close()
		must(fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\nContent-Length: 0\r\n\r\n", path, w.Addr))(t)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		check(t, err)
		defer resp.Body.Close()
		return resp.StatusCode
	}
	w.startApp()
	check(t, os.WriteFile(filepath.Join(w.Dir, "listo.key"), []byte(rig.ListoSecret(listoKey)), 0o600))
	// As it is, and then with the app behind it, as its comment suggests.
	for _, fallback := range []string{"respond 404", "reverse_proxy " + w.app.Addr} {
		check(t, os.WriteFile(w.Caddyfile(), []byte(strings.NewReplacer(
			"admin unix//run/hookhold/admin.sock", "admin "+w.Admin+"\npersist_config off\ndefault_bind 127.0.0.1",
			"/var/lib/hookhold", w.Dir, "/etc/hookhold", w.Dir, "hooks.example.com", "http://"+w.Addr, "localhost:3000", w.app.Addr, "respond 404", fallback,
		).Replace(example)), 0o600))
		w.start()
		for _, path := range []string{
			"/webhooks/listo", "/webhooks/listo/", "/webhooks/listo/x", "/Webhooks/LISTO", "//webhooks/listo", "/webhooks//listo",
			"/webhooks/%6cisto", "/webhooks%2Flisto", "/webhooks/%4Cisto%2f", "/x/../webhooks/listo", "/webhooks/./listo",
			"/x/%2e%2e/webhooks/listo", "/webhooks/listo;x", "/webhooks/listo.php", "/webhooks/listo?x", "http://" + w.Addr + "/webhooks/listo",
		} {
			if status := post(path); status != http.StatusUnauthorized || len(w.app.Received()) > 0 {
				t.Errorf("with %s, %s got %d, and the app has had %d requests", fallback, path, status, len(w.app.Received()))
			}
		}
		if fallback == "respond 404" {
			if status := post("/webhook/listo"); status != http.StatusNotFound {
				t.Errorf("a mistyped path got %d", status)
			}
		} else {
			w.send("a")
			w.arriveOnce("a")
		}
		check(t, w.Stop())
	}
}

func TestSiteWithTwoAddressesIsOneRoute(t *testing.T) {
	t.Parallel()
	w := newWorld(t).startApp()
	other := must(rig.FreeAddr())(t)
	config := string(must(os.ReadFile(w.Caddyfile()))(t))
	check(t, os.WriteFile(w.Caddyfile(), []byte(strings.Replace(config, "\nhttp://", "\nhttp://"+other+", http://", 1)), 0o600))
	w.start().send("a")
	wantText(t, w.expect(http.StatusOK, rig.Sender{URL: "http://" + other + "/webhooks/listo", Key: listoKey}, "a", event("a")).Body, "duplicate")
	w.arriveOnce("a")
}

func TestLoopFailsLoudly(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.app.Addr = w.Addr
	w.configure("", "")
	w.start().send("a")
	w.await("an attempt", func() bool { return w.list("")[0].Attempts > 0 })
	wantText(t, w.cli("show", "a"), "pending", "508", "leads back")
	w.logged("came back to its own route")
}

func TestTwoGatewaysInAChainAreNoLoop(t *testing.T) {
	t.Parallel()
	inner, outer := newWorld(t).startApp().start(), newWorld(t)
	outer.app.Addr = inner.Addr
	outer.configure("", "")
	outer.start().send("a")
	outer.drained()
	outer.cli("replay", "a")
	outer.drained()
	inner.arriveOnce("a")
}

func TestForwardedHeadersBehindATrustedProxy(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	check(t, w.Configure("servers {\ntrusted_proxies static 127.0.0.1/32\n}", fmt.Sprintf(`
		hookhold listo {
			secret {env.LISTO_KEY}
			to %s
			destination handlers {
				to {
					reverse_proxy %[1]s
				}
			}
		}`, w.app.Addr)))
	w.startApp().start()
	req := w.request("a")
	req.Header.Set("X-Forwarded-For", "203.0.113.9")
	req.Header.Set("X-Forwarded-Proto", "https")
	req.Header.Set("X-Forwarded-Host", "public.example.com")
	must(w.listo.Do(req))(t)
	w.await("both deliveries", func() bool { return w.app.Count("a") == 2 })
	for _, got := range w.app.Received() {
		h := got.Header
		if got := fmt.Sprint(h["X-Forwarded-For"], h["X-Forwarded-Proto"], h["X-Forwarded-Host"]); got != "[203.0.113.9, 127.0.0.1] [https] [public.example.com]" {
			t.Errorf("the app saw %s", got)
		}
	}
}

func TestFanOutAndSkipped(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	v2 := newApp(t, listoKey)
	configure := func(versions string) {
		w.configure("", fmt.Sprintf("where dataVersion 1\ndestination v2 {\nto %s\ntypes worker.*\nwhere dataVersion %s\n}", v2.Addr, versions))
	}
	configure("1 2")
	w.startApp().start()
	for id, body := range map[string]string{
		"both": `{"type":"worker.updated","dataVersion":1}`, "old": `{"type":"user.created","dataVersion":1}`,
		"new": `{"type":"worker.updated","dataVersion":2}`, "nobody": `{"type":"worker.updated","dataVersion":3}`,
	} {
		w.expect(http.StatusOK, w.listo, id, []byte(body))
	}
	w.await("the first app, while the second is down", func() bool { return w.app.Has("both", "old") })
	if skipped := w.list("state=skipped"); len(skipped) != 1 || skipped[0].ID != "nobody" {
		t.Errorf("skipped: %+v", skipped)
	}

	configure("1 2 3")
	check(t, w.Reload())
	check(t, v2.Start())
	w.cli("replay", "--state", "skipped", "--yes")
	w.arriveOnce("both", "old")
	if !v2.Has("both", "new", "nobody") || len(v2.Received()) != 3 {
		t.Errorf("the second app got %d events", len(v2.Received()))
	}
}

func TestOrderSurvivesARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.configure("", "order_by entity.id occurredAt 100ms")
	w.start().cli("pause", "listo")
	send := func(id, at string) {
		w.expect(http.StatusOK, w.listo, id, fmt.Appendf(nil, `{"entity":{"id":7},"occurredAt":%s}`, at))
	}
	send("3", `"2026-05-02T12:00:03.5+02:00"`)
	send("1", "1777716001")
	send("2", "1777716002000")
	wantText(t, w.cli("show", "3"), `event "1", which is ahead of it`)
	w.Kill()
	w.startApp().start().cli("resume", "listo")
	w.drained()
	send("0", `"2026-05-02T10:00:00Z"`)
	w.drained()
	var got []string
	for _, r := range w.app.Received() {
		got = append(got, r.ID()+r.Header.Get("Hookhold-Late"))
	}
	if !slices.Equal(got, []string{"1", "2", "3", "0true"}) {
		t.Errorf("the app got %q", got)
	}
}

func TestSignals(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	access := filepath.Join(w.Dir, "access.log")
	retryFor := func(limit string) {
		check(t, w.Configure("debug\nhookhold {\nmax_size 100KiB\n}", fmt.Sprintf(`
			log {
				output file %s
			}
			hookhold listo {
				secret {env.LISTO_KEY}
				to %s
				retry 10ms
				retry_for %s
			}`, access, w.app.Addr, limit)))
	}
	retryFor("1h") // so that no event dies before the outage is recognized
	w.start().cli("pause", "listo")
	w.send("a", "b", "c", "c")
	w.cli("resume", "listo")
	w.logged(`"name":"hookhold_destination_down"`) // at debug level, Caddy logs each event
	w.expect(http.StatusServiceUnavailable, w.listo, "large", []byte(strings.Repeat("the payload ", 10_000)))
	w.logged(`"name":"hookhold_spool_full"`)
	w.app.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Hookhold-Id") == "a" {
			w.WriteHeader(http.StatusTeapot)
			_, _ = io.WriteString(w, "the payload")
		}
	})
	w.startApp().logged(`"name":"hookhold_destination_recovered"`)
	w.await("the other two", func() bool { return w.totals().Delivered == 2 })
	retryFor("1ms")
	check(t, w.Reload())
	w.logged(`"name":"hookhold_event_dead"`)

	const to = `destination="default",`
	wantText(t, must(w.Call(http.MethodGet, "/metrics", nil))(t),
		`hookhold_requests_total{result="stored",route="listo"} 3`,
		`hookhold_requests_total{result="duplicate",route="listo"} 1`,
		`hookhold_requests_total{result="full",route="listo"} 1`,
		`hookhold_requests_total{result="rejected",route="listo"} 0`,
		`hookhold_attempts_total{`+to+`outcome="delivered",route="listo"} 2`,
		`hookhold_attempts_total{`+to+`outcome="dead",route="listo"} 1`,
		`hookhold_delivery_latency_seconds_count{`+to+`route="listo"} 2`,
		`hookhold_dead{`+to+`route="listo"} 1`, `hookhold_pending{`+to+`route="listo"} 0`,
		"hookhold_commit_duration_seconds_count", "hookhold_spool_max_bytes 102400", "hookhold_spool_up 1")
	wantText(t, string(must(os.ReadFile(access))(t)), `"hookhold":{"route":"listo","result":"duplicate","id":"c"}`)
	if strings.Contains(w.Log(), "the payload") {
		t.Error("the log has a payload")
	}
}
