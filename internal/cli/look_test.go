package cli

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/operator"
	"github.com/hookhold/hookhold/internal/testenv"
	"github.com/hookhold/hookhold/spool"
)

func TestStatus(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	says(t, g.run("status", "--check"), "of 1.0 GiB (0%)", "blog default flowing 0 - 0 0 none yet", "shop audit flowing")

	g.stock()
	g.add(envelope("renamed", "a", "x"), "default")
	g.steer("shop", "app", spool.Flow{DownSince: time.Now().Add(-3 * time.Hour), DownReason: "connection refused"})
	g.steer("blog", "default", spool.Flow{ThrottledUntil: time.Now().Add(time.Hour)})
	g.steer("emptied", "default", spool.Flow{})
	g.run("pause", "shop/audit")
	g.reject("shop", "another secret")
	g.with(func() { g.config.Full, g.config.Leftovers = true, []operator.Leftover{{Path: "/old.db", Pending: 7}} })

	out := g.run("status")
	says(t, out, "shop app down 1", "shop/app down for 3h00m", "shop audit paused 0 - 1 0", "throttled for 59m", "renamed default orphaned 1",
		"shop 1 event skipped", "shop 1 request rejected", "! The spool is full", "! shop/app is down: connection refused",
		"! shop/app has 1 dead", "! renamed/default is not in the config, and holds 1 pending", "! The earlier spool /old.db holds 7 pending",
		"hookhold export --spool /old.db | hookhold import", "hookhold causes --route shop --destination app")
	lacks(t, out, "emptied", "\x1b")
	g.fails("the check found 5 problems", "status", "--check")

	status := rowsOf[operator.Status](t, g.stop().run("status", "--json"))[0]
	equal(t, "a stopped spool", []any{status.Running, status.Routes[0].Destinations[0].State}, []any{false, operator.Stopped})
}

func TestStatusKeepsARowOnOneLine(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	g.steer("blog", "default", spool.Flow{ThrottledUntil: time.Now().Add(time.Hour)})
	out := g.run("status")
	if !regexp.MustCompile(`(?m)^ROUTE .* LAST EVENT$`).MatchString(out) {
		t.Errorf("the table wraps:\n%s", out)
	}
	says(t, out, "blog/default throttled for 59m")
}

func TestListShortensIDsBeforeTenants(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	e := envelope("customers", "72d3162e-cc78-11e3-81ab-4c9367dc0958", "push")
	e.Tenant = "globex"
	g.add(e, "default")
	says(t, g.run("list"), "customers (globex) 72d3162e")
}

func TestStatusShowsRetriesWithoutAnOutage(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.add(envelope("blog", "a", "post"))
	says(t, g.run("status"), "blog default flowing 1")
	g.attempt("blog", "default", spool.Result{
		State: spool.Pending, Attempt: spool.Attempt{Error: "connection refused"}, Retry: spool.Retry{Due: time.Now().Add(time.Hour), Failures: 1},
	})
	says(t, g.run("status", "--check"), "blog default retrying 1", "blog/default attempts fail: connection refused hookhold causes")
}

func TestStatusCheckWatchesTheAge(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	e := envelope("blog", "a", "post")
	e.ReceivedAt = time.Now().Add(-time.Hour)
	g.add(e)
	says(t, g.run("status"), "blog default flowing ! 1", "hookhold list --route blog --destination default --state pending")
	g.run("status", "--check=1d")
	says(t, g.fails("1 problem", "status", "--check"), "blog/default has a pending event that arrived 1h ago")
}

func TestList(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	g.add(envelope("blog", "post", "post.created"))
	filters := func(s shell) {
		s.lists("--route shop", stocked...)
		s.lists("--state DEAD", "shop/app failed dead")
		s.lists("--destination audit", "shop/audit failed delivered")
		s.lists("--type p*", "blog/default post pending", "shop/ ping skipped")
		s.lists("--search ORD-new", "shop/app new pending")
		s.lists("--since 3d --until 2d", "shop/app old delivered")
		s.lists("--since 2h --state delivered", "shop/audit failed delivered")
		s.lists("--until 2001-01-01")
		says(t, s.run("list"), "shop/app failed order.refunded dead 500", "shop ping ping skipped no destination takes this event")
		s.fails(`there is no route "shpo"; choose from: blog, shop`, "list", "--route", "shpo")
		s.fails(`there is no destination "audit"; choose from: default`, "list", "--route", "blog", "--destination", "audit")
		s.fails("since must be earlier than until", "list", "--since", "1h", "--until", "2h")
	}
	filters(g.shell)
	filters(g.stop())
}

func TestListPages(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(1200)
	equal(t, "rows of JSON", strings.Count(g.run("list", "--json"), "\n"), 1200)
	equal(t, "lines of a whole table", strings.Count(g.run("list", "--limit", "0"), "\n"), 1201)
	out, notes, _ := g.try("list")
	equal(t, "lines of a table", strings.Count(out, "\n"), 51)
	past := regexp.MustCompile(`--past \d+`).FindString(notes)
	g.lists(past+" --limit 2", "blog/default bulk1149 dead", "blog/default bulk1148 dead")
}

func TestShow(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	e := envelope("shop", "a", "order.paid")
	e.URL += "?env=staging&access_token=hunter2"
	e.Header.Set("Authorization", "Bearer hunter2")
	e.Header.Set("X-Original-Url", "/shop?code=hunter2")
	e.KeyID = "base64:1f0c93ab"
	g.add(e)
	g.attempt("shop", "app", dead)

	out := g.run("show", "a")
	says(t, out, "base64:1f0c93ab", "POST https://hooks.example.com/shop?env=staging&access_token=[redacted]", "Authorization: [redacted]",
		`{ "number": "ORD-a" }`, "Delivery to app: dead", "Reason: gave up", "500 Internal Server Error", "no such customer")
	asJSON := g.run("show", "a", "--json")
	says(t, asJSON, `"body":"{\"number\":\"ORD-a\"}"`, `"reply":"no such customer"`)
	lacks(t, out+asJSON+g.run("show", "a", "--curl"), "hunter2")

	g.add(envelope("blog", "a", "post"))
	g.fails(`the id "a" is on several routes: blog, shop; choose one with --route`, "show", "a")
	says(t, g.run("show", "a", "--route", "blog"), "Type post")
	says(t, g.run("show", "--seq", "2"), "Type post")
	g.fails(`no event has the id "b"`, "show", "b")
	g.run("discard", "a", "--route", "blog")
	g.fails("retention or an operator has removed the event", "show", "a", "--route", "blog")
}

func TestShowSaysWhatAnEventWaitsFor(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	for _, id := range []string{"first", "second"} {
		e := envelope("shop", id, "order.paid")
		e.Body = []byte(`{"customer":7}`)
		g.add(e)
	}
	says(t, g.run("show", "first"), "Waiting for its turn")
	g.attempt("shop", "app", spool.Result{State: spool.Pending, Retry: spool.Retry{Due: time.Now().Add(time.Hour), Failures: 1}})
	says(t, g.run("show", "first"), "Waiting for its next retry, in ")
	says(t, g.run("show", "second"), `Waiting for event "first", which is ahead`)
	g.steer("shop", "app", spool.Flow{DownSince: time.Now(), DownReason: "502"})
	says(t, g.run("show", "second"), `Waiting for the app to come back (502), and for event "first"`)
	g.run("pause", "shop")
	says(t, g.run("show", "second"), "Waiting for an operator to resume shop/app")
	g.with(func() { g.config.Routes = nil })
	says(t, g.run("show", "second"), "Waiting for shop/app to return to the config")
	says(t, g.stop().run("show", "second"), "Waiting for a gateway to open the spool")
}

func TestShowNamesWhatTheConfigMisses(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	says(t, g.run("show", "ping"), "The destination app has `types order.*`. The destination audit has `types order.refunded`.")
	says(t, g.run("show", "new"), "The body has nothing at customer for order_by")
	e := envelope("shop", "keyed", "order.paid")
	e.Body = []byte(`{"customer":7}`)
	g.add(e)
	lacks(t, g.run("show", "keyed"), "order_by", "The destination")
}

func TestLayOut(t *testing.T) {
	deep := strings.Repeat("[", 5000) + strings.Repeat("]", 5000)
	for name, c := range map[string]struct{ contentType, body, want string }{
		"JSON keeps its digits": {"", `{"n":12345678901234567890.10}`, "{\n  \"n\": 12345678901234567890.10\n}"},
		"deep JSON":             {"", deep, deep},
		"a form":                {"application/x-www-form-urlencoded; charset=utf-8", "a=1+2&b=%0A&c=%zz", "a = 1 2\nb = \\n\nc=%zz"},
		"binary":                {"", "\x00\xff", "00000000  00 ff" + strings.Repeat(" ", 45) + "|..|\n"},
		"long":                  {"", "a" + strings.Repeat("é", shownText), "a" + strings.Repeat("é", shownText/2-1)},
	} {
		got, whole := layOut(c.contentType, []byte(c.body))
		equal(t, name, []any{got, whole}, []any{c.want, name != "long"})
	}
}

// hostile has what a terminal or a shell would obey, wherever a sender can put it.
func hostile() *spool.Envelope {
	const text = "\x1b]0;x\a\u009b\u202e\xff'\"$(touch pwned)`id`"
	e := envelope("blog", "id"+text, "type"+text)
	e.URL += "/a/../[1-2]{x,y}'$(id)?q=%27&r=a;b"
	e.Header = http.Header{"X-Text": {"Zo\xeb \u009b'\"$(id)` @file"}, "X-Twice": {"1", "2"}, "X-Empty": {""}}
	e.Body = []byte("-n %s \\n\x00\r\n" + text + "\n\n")
	return e
}

func TestASendersTextIsEscaped(t *testing.T) {
	t.Parallel()
	g, e := newGateway(t), hostile()
	g.add(e)
	g.attempt("blog", "default", spool.Result{State: spool.Dead, Reason: e.ID, Attempt: spool.Attempt{Error: e.ID, Reply: e.Body}})
	g.steer("blog", "default", spool.Flow{DownSince: time.Now(), DownReason: e.ID})
	check(t, g.spool.Reject(t.Context(), &spool.Rejected{Envelope: *e, Reason: "signature missing"}, 0))
	for _, args := range [][]string{
		{"status"}, {"list"}, {"show", e.ID}, {"show", e.ID, "--curl"}, {"rejected"}, {"rejected", "1"}, {"explain"},
		{"discard", e.ID, "--dry-run"}, {"export"},
	} {
		lacks(t, g.run(args...)+g.run(append(args, "--json")...), "\x1b", "\a", "\x00", "\r", "\u009b", "\u202e", "\xff", "\xeb")
	}
	lacks(t, g.fails("no such file", "import", e.ID), "\x1b")
	says(t, g.run("list"), `id\x1b]0;x\a\u009b\u202e`)
	says(t, g.run("show", e.ID, "--json"), `"body":{"base64":"`+base64.StdEncoding.EncodeToString(e.Body))
	equal(t, "--body", g.run("show", e.ID, "--body"), string(e.Body))
}

func TestCurlRepeatsTheRequest(t *testing.T) {
	t.Parallel()
	sh := testenv.Tool(t, "sh")
	testenv.Tool(t, "curl")
	arrived := make(chan []any, 1)
	app := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		for _, own := range []string{"Accept", "User-Agent", "Content-Length"} {
			r.Header.Del(own)
		}
		arrived <- []any{r.Method, r.RequestURI, r.Header, body}
	}))
	defer app.Close()
	g, e := newGateway(t), hostile()
	want := []any{"POST", "/blog/a/../[1-2]{x,y}'$(id)?q=%27&r=a;b", e.Header.Clone(), e.Body}
	e.Header.Set("Cookie", "session=1")
	g.add(e)

	curl := exec.Command(sh)
	curl.Dir = t.TempDir()
	curl.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + curl.Dir} // no proxy, and no .curlrc
	curl.Stdin = strings.NewReader(g.run("show", "--seq", "1", "--curl="+app.URL))
	if out, err := curl.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	equal(t, "request", <-arrived, want)
	says(t, g.run("show", "--seq", "1", "--curl=:8080/dev"), "'http://localhost:8080/dev?q=%27&r=a;b'")
}

// screen is output that a test reads while a command writes it.
type screen struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *screen) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func (s *screen) await(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("%q on the screen", text), func() bool { return strings.Contains(s.String(), text) })
}

// start runs a command until stop is called, or the test ends.
func (s shell) start(args ...string) (out *screen, stop func()) {
	ctx, interrupt := context.WithCancel(s.Context())
	out, ended := new(screen), make(chan error, 1)
	go func() { ended <- execute(ctx, nil, out, out, append(args, s.where...)...) }()
	stop = sync.OnceFunc(func() {
		interrupt()
		check(s.T, <-ended)
	})
	s.Cleanup(stop)
	return out, stop
}

func TestTail(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.add(envelope("blog", "before", "post"))
	out, stop := g.start("tail")
	out.await(t, "before")

	g.cutOff()
	out.await(t, "Lost the gateway")
	g.add(envelope("blog", "meanwhile", "post"))
	g.with(func() { g.before = nil })
	out.await(t, "meanwhile")
	stop()
	equal(t, "rows of the first event", strings.Count(out.String(), "before"), 1)
	g.stop().fails("nothing arrives in a stopped spool", "tail")
}

func TestWatcherReportsEachChangeOnce(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	client, err := operator.Dial(g.where[1])
	check(t, err)
	defer client.Close()
	poll := func(w *watcher) (rows []string) {
		fresh, err := w.poll(t.Context())
		check(t, err)
		for _, d := range fresh {
			rows = append(rows, d.ID+" "+string(d.State))
		}
		return rows
	}
	all, pending := &watcher{client: client}, &watcher{client: client, filter: operator.Filter{State: spool.Pending}}
	equal(t, "at first", poll(all), []string{})
	g.addMany(3 * tailWindow)
	burst := poll(all)
	equal(t, "a burst", []any{len(burst), burst[0]}, []any{3 * tailWindow, "bulk0 dead"})
	equal(t, "no change", poll(all), []string{})
	g.add(envelope("blog", "a", "post"))
	equal(t, "an arrival", poll(all), []string{"a pending"})
	g.attempt("blog", "default", delivered)
	equal(t, "a result", poll(all), []string{"a delivered"})

	g.run("replay", "--state", "dead", "--yes")
	equal(t, "rows from before", len(poll(pending)), tailStart)
	g.attempt("blog", "default", delivered)
	equal(t, "an old row that moves up into the window", poll(pending), []string{})
}
