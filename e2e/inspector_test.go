package e2e

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hookhold/hookhold/internal/rig"
)

// The views are tested in a browser in internal/inspector. This is about the
// directive.

// The hash is of "open sesame", at bcrypt's lowest cost.
const basicAuth = "{\noncall $2a$04$C0Gqt5YahmG2E9IEYwvpye3VD5kjUm2eIuQdT/.FZ.0lzJbSaQvl2\n}"

var signedIn = []string{"Authorization", "Basic " + base64.StdEncoding.EncodeToString([]byte("oncall:open sesame"))}

// browse follows redirects, and returns the path at which they ended. It posts a
// body if there is one, and takes header names and values in turn.
func (w *world) browse(path, body string, header ...string) (end string, _ rig.Reply) {
	w.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	req := must(http.NewRequest(method, w.URL(path), strings.NewReader(body)))(w.t)
	req.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(header); i += 2 {
		if req.Header.Set(header[i], header[i+1]); header[i] == "Host" {
			req.Host = header[i+1]
		}
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	check(w.t, err)
	defer resp.Body.Close()
	return resp.Request.URL.Path, rig.Reply{Status: resp.StatusCode, Body: string(must(io.ReadAll(resp.Body))(w.t))}
}

func (w *world) sees(status int, text, path, body string, header ...string) {
	w.t.Helper()
	if _, reply := w.browse(path, body, header...); reply.Status != status || !strings.Contains(reply.Body, text) {
		w.t.Errorf("%s %q got %d, want %d with %q:\n%.1500s", path, header, reply.Status, status, text, reply.Body)
	}
}

func TestInspectorDirective(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, port, _ := strings.Cut(w.Addr, ":")
	// The last line begins a second site on the same port, which has a name.
	check(t, w.Configure("", fmt.Sprintf(`
		hookhold /webhooks/listo* listo {
			secret {env.LISTO_KEY}
			to %[1]s
		}
		basic_auth /team/* %[2]s
		hookhold_ui /team/hooks*
		handle_path /stripped* {
			basic_auth %[2]s
			hookhold_ui {
				read_only
			}
		}
		hookhold_ui /forgotten*
		hookhold_ui /private* {
			guarded_elsewhere
		}
		handle {
			respond 404
		}
	}
	http://hooks.test:%[3]s {
		bind 127.0.0.1
		hookhold_ui {
			guarded_elsewhere
		}
		hookhold /other listo {
			name other
			secret {env.LISTO_KEY}
			to %[1]s
		}`, w.app.Addr, basicAuth, port)))
	w.start().send("a")
	const api, pause = "/_hookhold/api/", `{"route":"listo"}`

	for _, prefix := range []string{"/team/hooks", "/stripped", "/private"} {
		for _, path := range []string{prefix, prefix + "/"} {
			if end, reply := w.browse(path, "", signedIn...); end != prefix+"/" || !strings.Contains(reply.Body, `src="_hookhold/app.js"`) {
				t.Errorf("%s led to %s: %d %s", path, end, reply.Status, reply.Body)
			}
		}
		w.sees(200, "import", prefix+"/_hookhold/app.js", "", signedIn...)
		w.sees(200, `"id":"a"`, prefix+api+"deliveries", "", signedIn...)
		w.sees(404, "no such call", prefix+api+"export", "", signedIn...)
	}

	w.sees(401, "", "/team/hooks"+api+"status", "")
	for _, path := range []string{"/forgotten", "/forgotten/", "/forgotten/_hookhold/app.js", "/forgotten" + api + "deliveries"} {
		w.sees(403, "has not identified you", path, "", signedIn...)
	}
	w.sees(403, "has not identified you", "/forgotten"+api+"pause", pause)
	w.sees(403, "read-only", "/stripped"+api+"pause", pause, signedIn...)
	w.sees(403, "does not name this host", "/private"+api+"status", "", "Host", "rebound.test:"+port)
	w.sees(200, `"running":true`, api+"status", "", "Host", "hooks.test:"+port)
	w.sees(401, "", "/other", "{}", "Host", "hooks.test:"+port) // hookhold comes first
	if strings.Contains(w.Log(), "operator paused") {
		t.Error("a refused change was made")
	}

	check(t, w.Reload())
	w.sees(200, ">oncall<", "/team/hooks/", "", signedIn...)
	w.sees(200, "default", "/team/hooks"+api+"pause", pause, signedIn...)
	w.logged("operator paused")
	wantText(t, w.Log(), `"user":"oncall"`)
	wantText(t, w.cli("status"), "paused")
}

func TestPollsAndSearchesStayOutOfTheLog(t *testing.T) {
	t.Parallel()
	w := newWorld(t).start()
	w.send("ORD-1")
	wantText(t, w.cli("list", "--search", "ORD-"), "ORD-1")

	out := must(os.Create(filepath.Join(w.Dir, "tail.txt")))(t)
	defer out.Close()
	tail := w.Command("hookhold", "tail", "--search", "ORD-")
	tail.Stdout, tail.Stderr = out, out
	check(t, tail.Start())
	defer func() {
		_ = tail.Process.Kill()
		_ = tail.Wait()
	}()
	shows := func(text string) {
		w.await("tail to show "+text, func() bool { return strings.Contains(string(must(os.ReadFile(out.Name()))(t)), text) })
	}
	shows("ORD-1")
	check(t, w.Reload())
	w.send("ORD-2")
	shows("ORD-2")
	check(t, w.Stop())
	wantText(t, w.Log(), "shutdown complete") // and not that the admin endpoint timed out
	shows("Lost the gateway")

	for line := range strings.Lines(w.Log()) {
		if strings.Contains(line, "admin.api") && strings.Contains(line, "ORD-") {
			t.Errorf("the log has %s", line)
		}
	}
	if n := strings.Count(w.Log(), `"/hookhold/deliveries`); n != 1 {
		t.Errorf("the log has %d calls for deliveries, want only that of list", n)
	}
}

func TestInspectorDirectiveRefusesMistakes(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	for site, want := range map[string]string{
		"hookhold_ui read_only":                     "options go in the block",
		"hookhold_ui {\nreadonly\n}":                "guarded_elsewhere, read_only",
		"hookhold_ui {\nguarded_elsewhere false\n}": "guarded_elsewhere has the wrong arguments; write it alone",
	} {
		check(t, c.Configure("", site))
		out, err := c.Command("adapt", "--config", c.Caddyfile()).CombinedOutput()
		if wantText(t, string(out), want); err == nil {
			t.Errorf("%q was accepted", site)
		}
	}
}
