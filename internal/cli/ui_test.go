package cli

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
)

// visitor has followed the link of a running `hookhold ui`.
type visitor struct {
	*testing.T
	client      *http.Client
	link, home  string
	notes       *screen
	stopCommand func()
}

func (s shell) visit(args ...string) *visitor {
	out, stop := s.start(append([]string{"ui"}, args...)...)
	out.await(s.T, "Open this link")
	jar, err := cookiejar.New(nil)
	check(s.T, err)
	v := &visitor{T: s.T, client: &http.Client{Jar: jar, Transport: new(http.Transport)}, link: firstLine(out.String()), notes: out, stopCommand: stop}
	resp, err := v.client.Get(v.link)
	check(s.T, err)
	defer resp.Body.Close()
	v.home = resp.Request.URL.String()
	return v
}

// gets checks the reply to a GET of path, or to a POST if there is a body.
func (v *visitor) gets(path, body string, status int, want string) {
	v.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	req, err := http.NewRequest(method, v.home+path, strings.NewReader(body))
	check(v.T, err)
	req.Header.Set("Content-Type", "application/json")
	resp, err := v.client.Do(req)
	check(v.T, err)
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	check(v.T, err)
	equal(v.T, "status of "+path, resp.StatusCode, status)
	says(v.T, string(reply), want)
}

const replayTheFirst = `{"deliveries":[{"seq":1,"destination":"default"}]}`

func TestUIThroughAGateway(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(1)
	v := g.visit()
	link, err := url.Parse(v.link)
	check(t, err)
	equal(t, "host", link.Hostname(), "127.0.0.1")
	g.fails("choose another --port", "ui", "--port", link.Port())

	v.gets("_hookhold/api/events/1/body", "", http.StatusOK, "ORD-bulk0")
	v.gets("_hookhold/api/replay", replayTheFirst, http.StatusOK, `"changed":1`)
	g.lists("", "blog/default bulk0 pending")
	lacks(t, v.home+strings.TrimPrefix(v.notes.String(), v.link), link.Query().Get("token"), lockNotice)

	g.stop()
	v.gets("_hookhold/api/status", "", http.StatusBadGateway, `{"error":`)
	g.fails("cannot reach", "ui")
	v.client.Jar = nil
	v.gets("_hookhold/api/status", "", http.StatusUnauthorized, "Open the link")
}

func TestUIOnASpool(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(1)
	file := g.stop()

	v := file.visit("--read-only")
	v.notes.await(t, lockNotice)
	v.gets("", "", http.StatusOK, "No gateway can start on this spool")
	v.gets("_hookhold/api/replay", replayTheFirst, http.StatusForbidden, "read-only")
	v.stopCommand()

	v = file.visit()
	v.gets("_hookhold/api/replay", replayTheFirst, http.StatusOK, `"changed":1`)
	v.stopCommand()
	file.lists("", "blog/default bulk0 pending")
}
