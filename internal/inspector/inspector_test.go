package inspector

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/hookhold/hookhold/internal/operator"
	"github.com/hookhold/hookhold/spool"
)

// ask makes a request such as "GET /path", with header names and values in turn.
func ask(h http.Handler, line, body string, header ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.Host = "127.0.0.1:8099"
	r.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(header); i += 2 {
		if r.Header.Set(header[i], header[i+1]); header[i] == "Host" {
			r.Host = header[i+1]
		}
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func wantStatus(t *testing.T, what string, w *httptest.ResponseRecorder, status int) {
	t.Helper()
	if w.Code != status {
		t.Errorf("%s got %d, want %d: %.200s", what, w.Code, status, w.Body)
	}
}

const (
	calls    = "/ui/_hookhold/api/"
	theFirst = `{"deliveries":[{"seq":1,"destination":"default","state":"dead"}]}`
)

func TestOnlyTheViewsCallsReachTheAPI(t *testing.T) {
	var reached *http.Request
	h := &Handler{API: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { reached = r })}
	try := func(line string) *httptest.ResponseRecorder {
		reached = nil
		return ask(h, strings.Replace(line, " ", " "+calls, 1), "{}", "Cookie", "a=b", "Authorization", "Basic YTpi")
	}
	for _, line := range []string{
		"GET status", "GET samples?since=1h", "GET deliveries?state=dead", "GET events/1", "GET events/1/body", "GET rejected", "GET rejected/1",
		"GET rejected/1/body", "GET rejected/1/explain", "POST deliveries", "POST replay", "POST discard", "POST pause", "POST resume",
	} {
		if try(line); reached == nil {
			t.Errorf("%s did not reach the API", line)
		} else if got := reached.Method + " " + strings.TrimPrefix(reached.URL.RequestURI(), operator.Prefix); got != line {
			t.Errorf("%s reached the API as %s", line, got)
		} else if len(reached.Header) != 1 {
			t.Errorf("%s passed on %v", line, reached.Header)
		}
	}
	for _, line := range []string{
		"POST import", "GET export", "GET backup", "GET check", "GET channel", "GET events/1/curl", "POST rejected/1/explain", "GET replay", "POST status",
		"PUT pause", "OPTIONS discard", "GET ", "GET status/", "GET status%0A", "GET events/../export", "GET events/1/../../backup",
		"GET events/1%2F..%2F..%2Fbackup", "GET ../../config/", "GET export?status",
	} {
		if wantStatus(t, line, try(line), http.StatusNotFound); reached != nil {
			t.Errorf("%s reached the API", line)
		}
	}
}

func TestRefusedChanges(t *testing.T) {
	g := newGateway(t).addMany(1, spool.Dead)
	h := &Handler{API: g.api}
	for name, c := range map[string]struct {
		body   string
		header []string
		status int
	}{
		"another site":          {theFirst, []string{"Sec-Fetch-Site", "cross-site"}, 403},
		"a sibling site":        {theFirst, []string{"Sec-Fetch-Site", "same-site"}, 403},
		"another port":          {theFirst, []string{"Origin", "http://127.0.0.1:3000"}, 403},
		"a sandbox":             {theFirst, []string{"Origin", "null"}, 403},
		"a form":                {theFirst, []string{"Content-Type", "text/plain"}, 415},
		"a move":                {`{"to_route":"shop",` + theFirst[1:], nil, 400},
		"a move in other case":  {`{"TO_ROUTE":"shop",` + theFirst[1:], nil, 400},
		"a body that is absent": {"", nil, 400},
		"a huge body":           {strings.Repeat(" ", maxBody) + theFirst, nil, 400},
	} {
		wantStatus(t, name, ask(h, "POST "+calls+"replay", c.body, c.header...), c.status)
	}
	for _, call := range []string{"replay", "discard", "pause", "resume"} {
		wantStatus(t, "read-only "+call, ask(&Handler{API: g.api, ReadOnly: true}, "POST "+calls+call, theFirst), 403)
	}
	wantStatus(t, "a list for another site", ask(h, "GET "+calls+"deliveries", "", "Sec-Fetch-Site", "cross-site"), 403)
	wantStatus(t, "a search by another site", ask(h, "POST "+calls+"deliveries", "search=ORD", "Origin", "http://127.0.0.1:3000"), 403)
	wantStatus(t, "a read-only search", ask(&Handler{API: g.api, ReadOnly: true}, "POST "+calls+"deliveries", "search=ORD"), 200)
	g.holds(0, 1)

	wantStatus(t, "a link from another site", ask(h, "GET /ui/", "", "Sec-Fetch-Site", "cross-site"), 200)
	wantStatus(t, "the page's own", ask(h, "POST "+calls+"replay", theFirst, "Origin", "http://127.0.0.1:8099"), 200)
	g.holds(1, 0)
}

func TestAnAddressGetsItsSlash(t *testing.T) {
	for _, path := range []string{"/ui", "/a/b%2Fc", "/a%20b", "//example.net", "/https:example.net", `/%5Cexample.net`} {
		from, err := url.Parse("http://hooks.test" + path)
		check(t, err)
		to, err := from.Parse(ask(new(Handler), "GET "+from.String(), "").Header().Get("Location"))
		check(t, err)
		if to.String() != from.String()+"/" {
			t.Errorf("%s leads to %s", from, to)
		}
	}
	wantStatus(t, "a stray webhook", ask(new(Handler), "POST /ui/", "{}"), 405)
}

func TestEveryReplyIsProtected(t *testing.T) {
	h := &Handler{API: newGateway(t).addMany(1, spool.Dead).api}
	want := map[string]int{"/ui/": 200, calls + "events/1/body": 200, calls + "export": 404, "/ui/_hookhold/../page.html": 404, "/ui/_hookhold/": 404}
	static, err := fs.ReadDir(files, "static")
	check(t, err)
	for _, file := range static {
		want["/ui/_hookhold/"+file.Name()] = 200
	}
	for path, status := range want {
		w := ask(h, "GET "+path, "")
		wantStatus(t, path, w, status)
		csp := w.Header().Get("Content-Security-Policy")
		if !strings.HasPrefix(csp, "default-src 'none'") || !strings.Contains(csp, "frame-ancestors 'none'") ||
			w.Header().Get("X-Content-Type-Options") != "nosniff" || w.Header().Get("Content-Type") == "" {
			t.Errorf("%s has the headers %v", path, w.Header())
		}
	}
}

func TestBehindToken(t *testing.T) {
	h, entrance := BehindToken(&Handler{API: newGateway(t).api})
	_, token, _ := strings.Cut(entrance, "=")
	entered := ask(h, "GET "+entrance, "")
	home := entered.Header().Get("Location")
	set, err := http.ParseSetCookie(entered.Header().Get("Set-Cookie"))
	check(t, err)
	if !set.HttpOnly || set.Path != home || home == "/" || strings.Contains(home+set.Value+entered.Body.String(), token) {
		t.Errorf("the entrance leads to %s with the cookie %s", home, set)
	}
	cookie, status := set.Name+"="+set.Value, "GET "+home+"_hookhold/api/status"
	_, stale := BehindToken(nil)

	for _, host := range []string{"127.0.0.1:8099", "localhost:9000", "[::1]:8099"} {
		wantStatus(t, host, ask(h, status, "", "Cookie", set.Name+"=planted; "+cookie, "Host", host), 200)
	}
	for _, host := range []string{"rebound.test:8099", "localhost.rebound.test", "127.0.0.1.rebound.test", ""} {
		wantStatus(t, host, ask(h, status, "", "Cookie", cookie, "Host", host), 403)
		wantStatus(t, host+" at the entrance", ask(h, "GET "+entrance, "", "Host", host), 403)
	}
	for _, line := range []string{"GET /", "GET /?token=", "GET " + stale, "GET " + home, status} {
		w := ask(h, line, "", "Cookie", set.Name+"=guess")
		if wantStatus(t, line, w, 401); strings.Contains(w.Body.String(), home) {
			t.Errorf("%s gives the cookie's path away", line)
		}
	}
}
