package rig

import (
	"io"
	"net"
	"net/http"
	"slices"
	"sync"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

// App is a receiver of webhooks that knows nothing of Hookhold. It verifies
// with the stock Standard Webhooks library, and remembers what it accepted.
type App struct {
	// Addr stays the same when the app restarts.
	Addr string

	mu       sync.Mutex
	verifier *standardwebhooks.Webhook
	respond  http.HandlerFunc
	server   *http.Server
	listener net.Listener
	received []Received
	byID     map[string]int
}

// Received is a request that the app accepted.
type Received struct {
	Method, Host, URI string
	Header            http.Header
	ContentLength     int64
	Body              []byte
}

// ID returns the event's id.
func (r Received) ID() string { return r.Header.Get("Webhook-Id") }

// NewApp returns a stopped app. With a nil key it accepts any request.
func NewApp(key []byte) (_ *App, err error) {
	app := &App{byID: make(map[string]int)}
	if key != nil {
		if app.verifier, err = standardwebhooks.NewWebhookRaw(key); err != nil {
			return nil, err
		}
	}
	app.Addr, err = FreeAddr()
	return app, err
}

// Start listens.
func (a *App) Start() error {
	l, err := net.Listen("tcp", a.Addr)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.server, a.listener = &http.Server{Handler: a}, l
	go a.server.Serve(l) //nolint:errcheck // it ends with Stop
	return nil
}

// Stop closes the listener and all connections, as a crash would.
func (a *App) Stop() {
	a.mu.Lock()
	server, listener := a.server, a.listener
	a.server, a.listener = nil, nil
	a.mu.Unlock()
	if server != nil {
		_ = server.Close()
		vacate(listener)
	}
}

// Misbehave has respond answer in the app's place, until it is called with nil.
func (a *App) Misbehave(respond http.HandlerFunc) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.respond = respond
}

func (a *App) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	a.mu.Lock()
	respond := a.respond
	a.mu.Unlock()
	if respond != nil {
		respond(w, r)
		return
	}
	if a.verifier != nil {
		if err := a.verifier.Verify(body, r.Header); err != nil {
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
	}
	got := Received{Method: r.Method, Host: r.Host, URI: r.RequestURI, Header: r.Header, ContentLength: r.ContentLength, Body: body}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.received = append(a.received, got)
	a.byID[got.ID()]++
}

// Received returns all that the app has accepted, in order.
func (a *App) Received() []Received {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.received)
}

// Count returns how often the app has accepted an event.
func (a *App) Count(id string) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.byID[id]
}

// Has reports whether the app has accepted all of these events.
func (a *App) Has(ids ...string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return !slices.ContainsFunc(ids, func(id string) bool { return a.byID[id] == 0 })
}
