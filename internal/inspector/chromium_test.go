package inspector

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/testenv"
)

// chromium speaks the DevTools protocol to a headless browser, one call at a time.
type chromium struct {
	to      *os.File
	from    *os.File
	replies *bufio.Reader
	lastID  int
	// session is that of its only tab, since a new one takes a process to start.
	session string
	// events has those that came during the current test.
	events []message
}

type message struct {
	ID     int             `json:"id"`
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
	Result json.RawMessage `json:"result"`
	Error  json.RawMessage `json:"error"`
}

type object = map[string]any

func startChromium(t *testing.T) *chromium {
	if runtime.GOOS == "windows" {
		testenv.Missing(t, "Chromium cannot be given its pipes on Windows")
	}
	path := testenv.Tool(t, "chromium", "chromium-browser", "google-chrome")
	// Not t.TempDir, which fails a test if a child process is slow to stop writing.
	profile, err := os.MkdirTemp("", "hookhold-chromium")
	check(t, err)
	cmd := exec.Command(path, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--disable-extensions", "--disable-component-extensions-with-background-pages", "--no-startup-window",
		// These save starting a process for each page.
		"--in-process-gpu", "--disable-site-isolation-trials",
		"--disable-features=BackForwardCache,SpareRendererForSitePerProcess,RenderDocument,ProactivelySwapBrowsingInstance",
		"--no-proxy-server", "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // which does not start for root
	}
	cmd.Env = append(os.Environ(), "XDG_CONFIG_HOME="+profile, "XDG_CACHE_HOME="+profile)
	in, to, err := os.Pipe()
	check(t, err)
	from, out, err := os.Pipe()
	check(t, err)
	cmd.ExtraFiles = []*os.File{in, out}
	check(t, cmd.Start())
	in.Close()
	out.Close()
	t.Cleanup(func() {
		to.Close() // which makes it exit
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Wait()
		from.Close()
		os.RemoveAll(profile)
	})
	c := &chromium{to: to, from: from, replies: bufio.NewReader(from)}
	var target struct{ TargetID, SessionID string }
	if err := c.call("", "Target.createTarget", object{"url": "about:blank"}, &target); err != nil {
		testenv.Missing(t, fmt.Sprintf("%s does not start here: %v", path, err))
	}
	check(t, c.call("", "Target.attachToTarget", object{"targetId": target.TargetID, "flatten": true}, &target))
	c.session = target.SessionID
	p := &tab{t, c}
	for _, domain := range []string{"Runtime", "Log", "Page"} {
		p.do(domain+".enable", nil)
	}
	p.do("Page.addScriptToEvaluateOnNewDocument", object{"source": stoppedClock})
	p.do("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-reduced-motion", "value": "reduce"}}})
	return c
}

// stoppedClock holds the page's timers until a test calls tick. So no update moves
// a button under the pointer, no message fades before it is read, and no test
// waits for an interval.
const stoppedClock = `{
	const timers = [];
	window.setTimeout = (run) => timers.push(run);
	window.tick = () => timers.splice(0).forEach((run) => run());
}`

func (c *chromium) call(session, method string, params object, result any) error {
	c.lastID++
	request, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  object `json:"params,omitempty"`
	}{c.lastID, session, method, params})
	if err != nil {
		return err
	}
	if _, err := c.to.Write(append(request, 0)); err != nil {
		return err
	}
	_ = c.from.SetReadDeadline(time.Now().Add(time.Minute))
	for {
		var m message
		if line, err := c.replies.ReadBytes(0); err != nil {
			return fmt.Errorf("%s: %w", method, err)
		} else if err := json.Unmarshal(line[:len(line)-1], &m); err != nil {
			return err
		}
		switch {
		case m.ID != c.lastID:
			c.events = append(c.events, m)
		case m.Error != nil:
			return fmt.Errorf("%s: %s", method, m.Error)
		case result == nil:
			return nil
		default:
			return json.Unmarshal(m.Result, result)
		}
	}
}

// tab is used as a person would use it, with real clicks and keys. Its test fails
// if the page throws an exception or runs into its security policy.
type tab struct {
	*testing.T
	browser *chromium
}

func (c *chromium) open(t *testing.T, url string) *tab {
	c.events = nil
	p := &tab{t, c}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the page says:\n%.3000s", p.text("body"))
		}
		p.visit("about:blank")
		for _, e := range c.events {
			// Chromium asks for this by itself, and can do so for the page before, under this one's policy.
			if strings.Contains(string(e.Params), "/favicon.ico") {
				continue
			}
			if e.Method == "Runtime.exceptionThrown" || e.Method == "Log.entryAdded" && strings.Contains(string(e.Params), `"source":"security"`) {
				t.Errorf("%s: %s", e.Method, e.Params)
			}
		}
	})
	p.resize(1280)
	p.visit(url)
	return p
}

func (p *tab) do(method string, params object) {
	p.Helper()
	check(p.T, p.browser.call(p.browser.session, method, params, nil))
}

// visit returns only when the view before is gone, if url is another view of the same
// page. Page.navigate would return before the page hears of it, and a click could then
// be aimed at the old view and land on the new one.
func (p *tab) visit(url string) {
	moved := p.eval(`new Promise((done) => {
		const to = new URL(%q), page = (href) => href.split("#")[0];
		if (!to.hash || to.hash === location.hash || page(to.href) !== page(location.href)) return done(false);
		addEventListener("hashchange", () => done(true), {once: true});
		location.href = to.href;
	})`, url)
	if moved != true {
		p.do("Page.navigate", object{"url": url})
	}
}

func (p *tab) resize(width int) {
	p.do("Emulation.setDeviceMetricsOverride", object{"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false})
}

// eval returns the value of a script, in which %q stands for a string, or nil if
// it throws.
func (p *tab) eval(script string, args ...any) any {
	var reply struct{ Result struct{ Value any } }
	// It also fails while a page is being replaced.
	_ = p.browser.call(p.browser.session, "Runtime.evaluate", object{"expression": fmt.Sprintf(script, args...), "returnByValue": true, "awaitPromise": true}, &reply)
	return reply.Result.Value
}

// await waits for a script to give true.
func (p *tab) await(script string, args ...any) {
	p.Helper()
	testenv.Eventually(p.T, fmt.Sprintf(script, args...), func() bool { return p.eval(script, args...) == true })
}

func (p *tab) text(selector string) string {
	text, _ := p.eval(`document.querySelector(%q).innerText`, selector).(string)
	return text
}

// shows waits until an element has all of want in its text.
func (p *tab) shows(selector string, want ...string) {
	p.Helper()
	testenv.Eventually(p.T, fmt.Sprintf("%s to show %q", selector, want), func() bool {
		text := p.text(selector)
		return !slices.ContainsFunc(want, func(part string) bool { return !strings.Contains(text, part) })
	})
}

func (p *tab) rows(n int) {
	p.Helper()
	p.await(`!document.querySelector(".loading") && document.querySelectorAll(".list tbody tr").length === %d`, n)
}

// click waits for the first match of selector that has label in its text.
func (p *tab) click(selector, label string) {
	p.Helper()
	var at []any
	testenv.Eventually(p.T, fmt.Sprintf("%s with %q", selector, label), func() bool {
		at, _ = p.eval(`{
			const element = [...document.querySelectorAll(%q)].find((e) => e.textContent.includes(%q));
			element.scrollIntoView({block: "center"});
			const box = element.getBoundingClientRect(), at = [box.x + box.width/2, box.y + box.height/2];
			element.contains(document.elementFromPoint(...at)) && at;
		}`, selector, label).([]any)
		return at != nil
	})
	for _, kind := range []string{"mousePressed", "mouseReleased"} {
		p.do("Input.dispatchMouseEvent", object{"type": kind, "x": at[0], "y": at[1], "button": "left", "clickCount": 1})
	}
}

// press sends keys, each a character or Enter, Tab, Escape or ArrowRight.
func (p *tab) press(keys ...string) {
	for _, key := range keys {
		code, text := map[string]int{"Tab": 9, "Enter": 13, "Escape": 27, "ArrowRight": 39}[key], key
		if code != 0 {
			text = string(rune(code))
		}
		p.do("Input.dispatchKeyEvent", object{"type": "keyDown", "key": key, "text": text, "windowsVirtualKeyCode": code})
		p.do("Input.dispatchKeyEvent", object{"type": "keyUp", "key": key, "windowsVirtualKeyCode": code})
	}
}

func (p *tab) write(text string) { p.do("Input.insertText", object{"text": text}) }

// later lets the page's timers run until a script gives true.
func (p *tab) later(script string) {
	p.Helper()
	p.await("(%s) || tick()", script)
}
