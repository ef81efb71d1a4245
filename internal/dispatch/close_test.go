package dispatch

import (
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"runtime"
	"testing"

	"github.com/hookhold/hookhold/spool"
)

// net/http makes a connection idle just before it hands over a reply without a body.
// A reload that closed it then would lose the reply, and the event would go again.
func TestClosingAnAppLosesNoReply(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	for range 200 {
		app, err := NewDirectApp(server.URL, 1)
		if err != nil {
			t.Fatal(err)
		}
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{PutIdleConn: func(error) {
			app.Close()
			runtime.Gosched() // the caller sees the closed connection first
		}})
		req, _ := http.NewRequestWithContext(ctx, http.MethodPost, server.URL, nil)
		resp, err := app.Do(req, &spool.Envelope{URL: "http://hooks.example.com/"})
		if err != nil {
			t.Fatal(err)
		}
		_ = resp.Body.Close()
	}
}
