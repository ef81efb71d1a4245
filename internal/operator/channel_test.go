package operator

import (
	"context"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
)

// logging stands for Caddy's admin endpoint. It returns a client that polls, and
// a function that gives the requests which would be in the log.
func logging(t *testing.T, handler http.Handler) (*Client, func() []string) {
	var (
		mu  sync.Mutex
		log []string
	)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		log = append(log, strings.TrimPrefix(r.RequestURI, Prefix))
		mu.Unlock()
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	client := dial(t, server.URL)
	client.Polling()
	return client, func() []string {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(log)
	}
}

func search(t *testing.T, client *Client) {
	t.Helper()
	if page, err := client.Deliveries(t.Context(), Filter{Search: "script"}); err != nil || len(page.Deliveries) != 1 {
		t.Fatalf("got %v, %v", page, err)
	}
}

func TestPollsStayOutOfTheLog(t *testing.T) {
	client, log := logging(t, newGateway(t).handler())
	for range 5 {
		search(t, client)
		_, err := client.Event(t.Context(), 1)
		check(t, err)
	}
	_, err := client.Body(t.Context(), 1)
	check(t, err)
	_, err = client.Pause(t.Context(), Scope{Route: "shop"})
	check(t, err)
	// On a busy machine, the transport may give up on a connection.
	if got, want := slices.Compact(log()), []string{"channel", "events/1/body", "pause"}; !slices.Equal(got, want) || len(log()) > 7 {
		t.Errorf("the log has %q, want %q", log(), want)
	}
}

func TestAChannelCarriesOnlyPolls(t *testing.T) {
	g := newGateway(t)
	client, _ := logging(t, g.handler())
	for _, call := range []string{"POST discard", "GET export", "GET events/1/body", "GET channel", "GET ../config/"} {
		method, path, _ := strings.Cut(call, " ")
		r, err := http.NewRequestWithContext(t.Context(), method, "http://gateway.test"+Prefix+path, strings.NewReader(firstDelivery))
		check(t, err)
		resp, err := client.channel.RoundTrip(r)
		check(t, err)
		if reply := readError(resp); !strings.Contains(reply.Message, "does not carry") {
			t.Errorf("%s gave %+v", call, reply)
		}
		resp.Body.Close()
	}
	g.expect(t, "GET channel", "", 400, "for the hookhold command")
}

func TestAnOldChannelIsReplaced(t *testing.T) {
	client, log := logging(t, channels{api: newGateway(t).handler(), life: 0})
	search(t, client)
	search(t, client)
	if got := log(); len(got) != 2 {
		t.Errorf("the log has %q, want two channels", got)
	}
}

func TestPollingWorksWithoutAChannel(t *testing.T) {
	api := newGateway(t).handler()
	client, log := logging(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Upgrade") // as some proxies do
		api.ServeHTTP(w, r)
	}))
	search(t, client)
	if got, want := log(), []string{"channel", "deliveries"}; !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}

func TestAChannelDoesNotHoldUpAShutdown(t *testing.T) {
	server := httptest.NewServer(newGateway(t).handler())
	defer server.Close()
	client := dial(t, server.URL)
	client.Polling()
	search(t, client)
	ctx, cancel := context.WithCancel(t.Context())
	cancel() // so Shutdown fails if it would have to wait
	check(t, server.Config.Shutdown(ctx))
}
