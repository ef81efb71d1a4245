package notify

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/tidwall/gjson"
)

const secret = "whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="

func target(t *testing.T, o Options) *Target {
	t.Helper()
	built, err := NewTarget(o)
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func TestFormatIsKnownByTheURL(t *testing.T) {
	for address, want := range map[string]string{
		"https://hooks.slack.com/services/T/B/x":                           "json",
		"https://chat.example.com/hooks/x":                                 "json",
		"https://discord.com/api/webhooks/1/x":                             "discord",
		"https://canary.discordapp.com/api/webhooks/1/x?thread_id=2":       "discord",
		"https://discord.com/api/webhooks/1/x/slack":                       "json",
		"https://notdiscord.com/api/webhooks/1/x":                          "json",
		"https://a.61.environment.api.powerplatform.com:443/powerautomate": "teams",
		"https://prod-1.westus.logic.azure.com:443/workflows/x":            "teams",
		"https://acme.webhook.office.com/webhookb2/x":                      "teams",
		"https://NTFY.sh/topic":                                            "ntfy",
		"https://:token@ntfy.example.com/topic":                            "ntfy",
	} {
		u, _ := url.Parse(address)
		if got := guessFormat(u); got != want {
			t.Errorf("%s: got %s, want %s", address, got, want)
		}
	}
}

func TestFormats(t *testing.T) {
	const link = "https://ops.example.com/ui/#/causes?route=shop"
	m := message{
		Text: "<!channel> has 2 dead.", Status: opened, Kind: "dead", Route: "shop", Count: 2, Gateway: "web1", id: "msg_1",
		Next: "hookhold causes", Link: "#/causes?route=shop",
	}
	// Each key is a path in the body, a header, or empty for the whole body.
	for format, want := range map[string]map[string]string{
		"json": {
			"text": "Problem, from Hookhold on web1\n&lt;!channel&gt; has 2 dead.\nNext: `hookhold causes`\n" + link,
			"kind": "dead", "status": "opened", "route": "shop", "count": "2", "link": link, "Content-Type": "application/json",
		},
		"discord": {
			"content":                "Problem, from Hookhold on web1\n<!channel> has 2 dead.\nNext: `hookhold causes`\n" + link,
			"allowed_mentions.parse": "[]",
		},
		"teams": {
			"type": "message", "attachments.0.contentType": "application/vnd.microsoft.card.adaptive",
			"attachments.0.content.body.1.text": m.Text, "attachments.0.content.actions.0.url": link,
		},
		"ntfy": {"": m.Text + "\nNext: hookhold causes\n" + link, "Title": "Problem, from Hookhold on web1", "Click": link},
	} {
		chat := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			verifier, _ := standardwebhooks.NewWebhook(secret)
			if err := verifier.Verify(body, r.Header); err != nil {
				t.Errorf("%s: %v", format, err)
			}
			for place, value := range want {
				got := r.Header.Get(place) + gjson.GetBytes(body, place).String()
				if place == "" {
					got = string(body)
				}
				if got != value {
					t.Errorf("%s has %q at %q, want %q", format, got, place, value)
				}
			}
		}))
		to := target(t, Options{URL: chat.URL, Format: format, Secret: secret, InspectorURL: "https://ops.example.com/ui"})
		if _, err := to.send(t.Context(), m); err != nil {
			t.Error(err)
		}
		chat.Close()
	}
}

func TestDiscordIsAskedToConfirmAMessage(t *testing.T) {
	queries := make(chan string, 1)
	chat := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { queries <- r.URL.RawQuery }))
	defer chat.Close()
	for _, c := range []struct{ format, query, want string }{
		{"discord", "", "wait=true"},
		{"discord", "?thread_id=2", "thread_id=2&wait=true"},
		{"discord", "?wait=false", "wait=false"},
		{"json", "", ""},
	} {
		if _, err := target(t, Options{URL: chat.URL + c.query, Format: c.format}).send(t.Context(), message{}); err != nil {
			t.Fatal(err)
		}
		if got := <-queries; got != c.want {
			t.Errorf("%s with %q was sent with %q, want %q", c.format, c.query, got, c.want)
		}
	}
}

func TestAClearedProblemIsToldWithoutItsAdvice(t *testing.T) {
	m := message{Text: "shop/default has 2 dead. Replay or discard them.", Status: cleared, Gateway: "web1"}
	if got, want := m.markdown(), "Cleared, from Hookhold on web1\nThis no longer holds: shop/default has 2 dead."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAStopLetsAMessageGetItsReply(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	chat := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { stop() }))
	defer chat.Close()
	if _, err := sendWithGrace(ctx, target(t, Options{URL: chat.URL}), message{}); err != nil {
		t.Error(err)
	}
}

func TestErrorsKeepTheURLSecret(t *testing.T) {
	chat := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/hidden/slow":
			w.Header().Set("Retry-After", "30")
			http.Error(w, r.URL.Path, http.StatusTooManyRequests)
		case "/hidden/login":
			http.Redirect(w, r, "/", http.StatusFound)
		case "/hidden/teams":
			_, _ = io.WriteString(w, "Microsoft Teams endpoint returned HTTP error 429 for hidden")
		case "/hidden/echo":
			conn, _, _ := http.NewResponseController(w).Hijack()
			_, _ = io.WriteString(conn, r.URL.Path+"\r\n\r\n")
			_ = conn.Close()
		}
	}))
	defer chat.Close()
	gone := httptest.NewServer(nil)
	gone.Close()
	for address, want := range map[string]string{
		chat.URL + "/hidden/slow":  "HTTP 429",
		chat.URL + "/hidden/login": "HTTP 302",
		chat.URL + "/hidden/teams": "did not pass",
		chat.URL + "/hidden/echo":  "not HTTP",
		gone.URL + "/hidden":       "refused",
	} {
		wait, err := target(t, Options{URL: address}).send(t.Context(), message{})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hidden") || strings.Contains(err.Error(), "127.") {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
		if (wait == 30*time.Second) != (want == "HTTP 429") {
			t.Errorf("%s: the wait is %s", address, wait)
		}
	}
	for _, o := range []Options{
		{URL: "hooks.example.com/hidden"}, {URL: "https://hidden\x00"}, {URL: "ftp://hidden"}, {URL: ""},
		{URL: chat.URL, Format: "hidden"}, {URL: chat.URL, Secret: "hidden"}, {URL: chat.URL, InspectorURL: "https://user:hidden@ops"},
	} {
		if _, err := NewTarget(o); err == nil || strings.Contains(err.Error(), "hidden") {
			t.Errorf("%+v: got %v", o, err)
		}
	}
}
