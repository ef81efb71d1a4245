package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/rig"
	"github.com/hookhold/hookhold/internal/testenv"
)

// shipped returns a file of the checkout, with old and new texts in turn replaced.
func shipped(t testing.TB, path string, replacements ...string) string {
	t.Helper()
	text := string(must(os.ReadFile(filepath.Join("..", path)))(t))
	for i := 0; i < len(replacements); i += 2 {
		if !strings.Contains(text, replacements[i]) {
			t.Fatalf("%s no longer has %q", path, replacements[i])
		}
	}
	return strings.NewReplacer(replacements...).Replace(text)
}

// captures returns what the pattern's group matches, and fails the test if nothing does.
func captures(t testing.TB, pattern, text string) (all []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, match[1])
	}
	if len(all) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	return all
}

func outputOf(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func TestXcaddyManifestAgreesWithGoMod(t *testing.T) {
	goMod := shipped(t, "go.mod")
	module := captures(t, `(?m)^module (\S+)`, goMod)[0]
	// The checkout replaces Hookhold, so its version stands for no release.
	required := map[string]string{module: "v0.0.0"}
	for _, line := range captures(t, `(?m)^\t(\S+ v\S+)`, goMod) {
		path, version, _ := strings.Cut(line, " ")
		required[path] = version
	}
	caddy := required["github.com/caddyserver/caddy/v2"]

	var manifest struct {
		Caddy   string `json:"caddy_version"`
		Plugins []struct {
			Path    string `json:"module_path"`
			Version string
		}
	}
	check(t, json.Unmarshal([]byte(shipped(t, "xcaddy.json")), &manifest))
	if manifest.Caddy != caddy {
		t.Errorf("xcaddy.json has Caddy %s, and go.mod %s", manifest.Caddy, caddy)
	}
	included := false
	for _, plugin := range manifest.Plugins {
		included = included || plugin.Path == module
		if want, ok := required[plugin.Path]; ok && plugin.Version != want {
			t.Errorf("xcaddy.json has %s %s, want %s", plugin.Path, plugin.Version, want)
		}
	}
	if !included {
		t.Errorf("xcaddy.json lacks %s", module)
	}
	for _, path := range []string{"hookhold.go", "docs/install.md"} {
		for _, version := range captures(t, `xcaddy build (\S+)`, shipped(t, path)) {
			if version != caddy {
				t.Errorf("%s builds Caddy %s, and go.mod has %s", path, version, caddy)
			}
		}
	}
}

func TestAlertRulesPassTheirTests(t *testing.T) {
	t.Parallel()
	promtool := testenv.Tool(t, "promtool")
	tests := shipped(t, "examples/prometheus/alerts_test.yml")
	for _, alert := range captures(t, `- alert: (\w+)`, shipped(t, "examples/prometheus/alerts.yml")) {
		if !strings.Contains(tests, "alertname: "+alert) {
			t.Errorf("%s has no test", alert)
		}
	}
	outputOf(t, exec.Command(promtool, "test", "rules", "../examples/prometheus/alerts_test.yml"))
}

// A rule on a series that does not exist never fires, and nothing says so.
func TestAlertRulesUseSeriesThatAnIdleGatewayHas(t *testing.T) {
	t.Parallel()
	scrape := must(newWorld(t).start().Call(http.MethodGet, "/metrics", nil))(t)
	rules := shipped(t, "examples/prometheus/alerts.yml")
	for _, name := range captures(t, `(hookhold_\w+)`, rules) {
		captures(t, `(?m)^(`+name+`)[{ ]`, scrape)
	}
	for _, results := range captures(t, `result=~?"([^"]+)"`, rules) {
		for result := range strings.SplitSeq(results, "|") {
			captures(t, `(?m)^hookhold_requests_total{result="(`+result+`)"`, scrape)
		}
	}
	for _, grouping := range regexp.MustCompile(`by \(job, ([^)]+)\) \((?:increase\()?(\w+)`).FindAllStringSubmatch(rules, -1) {
		for label := range strings.SplitSeq(grouping[1], ", ") {
			captures(t, `(?m)^`+grouping[2]+`{[^}]*\b(`+label+`)=`, scrape)
		}
	}
}

func TestSystemdUnitsVerify(t *testing.T) {
	t.Parallel()
	analyze := testenv.Tool(t, "systemd-analyze")
	service := shipped(t, "examples/systemd/hookhold.service", "/usr/lib/hookhold/caddy", must(caddyBinary())(t))
	for name, dropIn := range map[string]string{"loopback": "", "public": shipped(t, "examples/systemd/public.conf")} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			units := []string{filepath.Join(dir, "hookhold.service"), filepath.Join(dir, "hookhold.socket")}
			check(t, os.WriteFile(units[0], []byte(service), 0o644))
			check(t, os.WriteFile(units[1], []byte(shipped(t, "examples/systemd/hookhold.socket")+dropIn), 0o644))
			// An unknown setting is only a warning, as is any fault in the machine's own units.
			out := outputOf(t, exec.Command(analyze, append([]string{"verify"}, units...)...))
			if strings.Contains(out, "hookhold.") {
				t.Error(out)
			}
		})
	}
}

// useExample configures w with an example's Caddyfile, which the replacements
// must move to w's directory and addresses. The key is in listo.key there.
func (w *world) useExample(name string, replacements ...string) {
	w.t.Helper()
	if runtime.GOOS != "linux" {
		w.t.Skip("the examples are for Linux")
	}
	runtimeDir := must(os.MkdirTemp("", "run"))(w.t) // t.TempDir is too long for a socket
	w.t.Cleanup(func() { os.RemoveAll(runtimeDir) })
	w.Admin = "unix/" + runtimeDir + "/admin.sock"
	config := shipped(w.t, "examples/"+name+"/Caddyfile", append(replacements, "/run/hookhold", runtimeDir)...)
	check(w.t, os.WriteFile(w.Caddyfile(), []byte(config), 0o600))
	check(w.t, os.WriteFile(filepath.Join(w.Dir, "listo.key"), []byte(rig.ListoSecret(listoKey)), 0o600))
}

// loopbackSite opens a site block that listens only on addr.
func loopbackSite(addr string) string { return "\nhttp://" + addr + " {\nbind 127.0.0.1" }

func TestDockerCaddyfileDelivers(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.useExample("docker", "/run/secrets", w.Dir, "/data", w.Dir, "app:3000", w.app.Addr, "\n:8480 {", loopbackSite(w.Addr))
	w.startApp().start().send("a")
	w.arriveOnce("a")
}

func TestKubernetesCaddyfileAnswersProbesAndScrapesWhileTheAppIsDown(t *testing.T) {
	t.Parallel()
	w, private := newWorld(t), must(rig.FreeAddr())(t)
	w.useExample("kubernetes", "/run/secrets/hookhold", w.Dir, "/data", w.Dir, "app:3000", w.app.Addr,
		"\n:8480 {", loopbackSite(w.Addr), "\n:9180 {", loopbackSite(private))
	w.start().send("a")
	fetch := func(url string, status int) string {
		t.Helper()
		reply := must(w.listo.Do(must(http.NewRequest(http.MethodGet, url, nil))(t)))(t)
		if reply.Status != status {
			t.Errorf("%s got %d, want %d", url, reply.Status, status)
		}
		return reply.Body
	}
	for _, path := range captures(t, `httpGet: {path: (\S+), port: metrics}`, shipped(t, "examples/kubernetes/statefulset.yaml")) {
		fetch("http://"+private+path, http.StatusOK)
	}
	wantText(t, fetch("http://"+private+"/metrics", http.StatusOK), `hookhold_pending{destination="default",route="listo"} 1`)
	fetch(w.URL("/metrics"), http.StatusNotFound)
	w.startApp().arriveOnce("a")
}

// The test stands in for systemd: it holds the socket, and hands it to each process.
func TestSystemdSocketRefusesNothingAcrossARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.useExample("systemd", "/etc/hookhold", w.Dir, "/var/lib/hookhold", w.Dir, "localhost:3000", w.app.Addr)

	listener := must(net.Listen("tcp", w.Addr))(t)
	socket := must(listener.(*net.TCPListener).File())(t)
	defer socket.Close()
	check(t, listener.Close())
	w.Sockets = []*os.File{socket}

	w.start().send("before")
	outputOf(t, w.Command("reload", "--config", w.Caddyfile(), "--force"))
	// The old server shares the socket until it has stopped, which nothing shows.
	w.await("an answer after the reload", func() bool {
		reply, err := w.listo.Send("reloaded", event("reloaded"))
		return err == nil && reply.Status == http.StatusOK
	})
	check(t, w.Stop())

	written, answered := make(chan struct{}), make(chan error, 1)
	req := must(w.listo.Request("between", event("between"), time.Now()))(t)
	req = req.WithContext(httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
		WroteRequest: func(httptrace.WroteRequestInfo) { close(written) },
	}))
	go func() {
		reply, err := rig.Sender{Client: &http.Client{Transport: new(http.Transport), Timeout: time.Minute}}.Do(req)
		if err == nil && reply.Status != http.StatusOK {
			err = fmt.Errorf("got %d %s", reply.Status, reply.Body)
		}
		answered <- err
	}()
	select {
	case <-written:
	case err := <-answered:
		t.Fatalf("with no process, the request did not wait: %v", err)
	}
	w.start()
	check(t, <-answered)
	w.startApp().arriveOnce("before", "reloaded", "between")
}
