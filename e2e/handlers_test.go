package e2e

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/hookhold/hookhold/internal/testenv"
)

// toHandlers makes the route's destination a block of handlers.
func (w *world) toHandlers(handlers, options string) {
	w.t.Helper()
	check(w.t, w.Configure("", "hookhold listo {\nsecret {env.LISTO_KEY}\nto {\n"+handlers+"\n}\n"+options+"\n}"))
}

// socketPath is short enough for a unix socket, which a test's own directory may not be.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("", "hh"))(t)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

const phpApp = `<?php
$body = file_get_contents('php://input');
$signed = $_SERVER['HTTP_WEBHOOK_ID'] . '.' . $_SERVER['HTTP_WEBHOOK_TIMESTAMP'] . '.' . $body;
if ($_SERVER['HTTP_WEBHOOK_SIGNATURE'] !== 'v1,' . base64_encode(hash_hmac('sha256', $signed, hex2bin('%x'), true))) {
	http_response_code(401);
	exit;
}
if ($_SERVER['HTTP_HOOKHOLD_ID'] === 'hangs') {
	sleep(600);
}
$line = [$_SERVER['REQUEST_METHOD'], $_SERVER['REQUEST_URI'], $_SERVER['REMOTE_ADDR'], $_SERVER['CONTENT_LENGTH'], $body];
file_put_contents(__DIR__ . '/received', implode(' ', $line) . "\n", FILE_APPEND);
`

func TestPHPFPM(t *testing.T) {
	t.Parallel()
	fpm := testenv.Tool(t, "php-fpm", "/usr/sbin/php-fpm8.2", "/usr/sbin/php-fpm8.3", "/usr/sbin/php-fpm8.4")
	w, socket := newWorld(t), socketPath(t)
	check(t, os.WriteFile(filepath.Join(w.Dir, "index.php"), fmt.Appendf(nil, phpApp, listoKey), 0o600))
	config := filepath.Join(w.Dir, "fpm.conf")
	check(t, os.WriteFile(config, fmt.Appendf(nil, "[global]\nerror_log = %s/fpm.log\n[app]\nlisten = %s\npm = static\npm.max_children = 4\n", w.Dir, socket), 0o600))

	w.toHandlers("root * "+w.Dir+"\nphp_fastcgi unix/"+socket, "retry 50ms")
	w.listo.URL += "?env=staging"
	w.start().send("a")
	w.await("an attempt while PHP is down", func() bool { return w.list("")[0].Attempts > 0 })

	cmd := exec.Command(fpm, "--nodaemonize", "--allow-to-run-as-root", "--no-php-ini", "--fpm-config", config)
	check(t, cmd.Start())
	defer func() { _ = cmd.Process.Signal(syscall.SIGTERM); _ = cmd.Wait() }()
	w.drained()
	want := fmt.Sprintf("POST /webhooks/listo?env=staging 127.0.0.1 %d %s\n", len(event("a")), event("a"))
	if got := string(must(os.ReadFile(filepath.Join(w.Dir, "received")))(t)); got != want {
		t.Errorf("PHP got %q, want %q", got, want)
	}

	// Caddy's FastCGI client does not heed a deadline by itself.
	w.toHandlers("root * "+w.Dir+"\nphp_fastcgi unix/"+socket, "timeout 200ms\nretry 1h")
	check(t, w.Reload())
	w.send("hangs")
	w.await("the timeout", func() bool { return strings.Contains(w.list("")[0].LastError, "timeout of 200ms") })
}

func TestLoadBalancedPool(t *testing.T) {
	t.Parallel()
	w, second := newWorld(t), newApp(t, listoKey)
	check(t, second.Start())
	w.toHandlers(fmt.Sprintf("rewrite * /inbox\nreverse_proxy %s %s {\nlb_policy round_robin\nheader_up Authorization \"Bearer added\"\n}", w.app.Addr, second.Addr), "")
	w.startApp().start()
	l := startLoad(t, w.listo, "e", 4, 20, false)
	l.senders.Wait()
	w.drained()
	if twice := audit(t, l.stop(), w.app, second); twice != 0 || len(w.app.Received()) != 10 || len(second.Received()) != 10 {
		t.Fatalf("the backends got %d and %d", len(w.app.Received()), len(second.Received()))
	}
	if got := second.Received()[0]; got.URI != "/inbox" || got.Host != w.Addr || got.Header.Get("Authorization") != "Bearer added" || got.Header.Get("X-Forwarded-For") != "127.0.0.1" {
		t.Errorf("a backend got %s%s with %v", got.Host, got.URI, got.Header)
	}

	w.app.Stop()
	second.Stop()
	w.send("x", "y", "z")
	w.await("the outage", func() bool { return strings.Contains(w.status().Routes[0].Destinations[0].DownReason, "refused") })
}

func TestUnixSockets(t *testing.T) {
	t.Parallel()
	w, socket := newWorld(t), socketPath(t)
	server := &http.Server{Handler: w.app}
	go server.Serve(must(net.Listen("unix", socket))(t)) //nolint:errcheck // it ends with Close
	defer server.Close()
	w.Admin = "unix/" + socketPath(t)
	w.toHandlers("reverse_proxy unix/"+socket, "destination direct {\nto unix/"+socket+"\n}")
	w.start().send("a")
	if w.drained(); w.app.Count("a") != 2 {
		t.Errorf("the two destinations gave %d deliveries", w.app.Count("a"))
	}
	wantText(t, w.cli("list"), "direct", "delivered")
}

func TestOnlyAnExplicit2xxIsADelivery(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.app.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/breaks-off":
			w.Header().Set("Content-Length", "100")
		case "/hints":
			w.WriteHeader(http.StatusEarlyHints)
			w.WriteHeader(http.StatusConflict)
		}
	})
	w.startApp()
	failures := map[string]struct{ handlers, want string }{
		"silent":     {"respond /elsewhere 200", "no handler"},
		"panics":     {"abort", "broke off"},
		"error":      {"error 404", "404"},
		"error200":   {"error 200", ""},
		"breaks-off": {"rewrite * /breaks-off\nreverse_proxy " + w.app.Addr, "broke off"},
		"hints":      {"rewrite * /hints\nreverse_proxy " + w.app.Addr, "409"},
	}
	var options string
	for name, f := range failures {
		options += fmt.Sprintf("destination %s {\nto {\n%s\n}\nretry 10ms\nretry_for 20ms\n}\n", name, f.handlers)
	}
	w.toHandlers("respond 204", options)
	w.start().send("a")
	w.drained()
	for _, d := range w.list("") {
		if f, fails := failures[d.Destination]; fails != (d.State == "dead") || !strings.Contains(d.Reason, f.want) {
			t.Errorf("%s is %s, because %q", d.Destination, d.State, d.Reason)
		}
	}
}
