package dispatch

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/spool"
)

// HTTPApp is a destination that is given by its address.
type HTTPApp struct {
	address   *url.URL
	origin    string // as in [route.Outgoing]
	transport *http.Transport

	mu sync.Mutex
	// awaiting counts the requests whose replies have not begun.
	awaiting int
	closed   bool
}

// NewHTTPApp accepts host:port, an http or https URL, or unix//path. It keeps
// up to conns connections open. Its errors do not quote the address, whose
// query may hold a token.
func NewHTTPApp(address string, conns int) (*HTTPApp, error) {
	// The wait for a connection is reverse_proxy's.
	dialer := &net.Dialer{Timeout: 3 * time.Second}
	app := &HTTPApp{transport: &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		OnProxyConnectResponse: CheckTunnel,
		DialContext:            dialer.DialContext,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true, // or it would add an Accept-Encoding
		MaxIdleConnsPerHost:    conns,
		IdleConnTimeout:        time.Minute,
		// A dial outlives the attempt that began it, and a shared connection can
		// die without a word.
		TLSHandshakeTimeout: 10 * time.Second,
		HTTP2:               &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
		// Most requests then take one write. Of a larger one, net/http copies the rest
		// through a new buffer each time.
		WriteBufferSize: 72 << 10,
		// A reply's headers are read into memory.
		MaxResponseHeaderBytes: 256 << 10,
	}}
	if socket, ok := strings.CutPrefix(address, "unix/"); ok && socket != "" {
		app.address, app.transport.Proxy = &url.URL{Scheme: "http", Host: "localhost"}, nil
		app.origin = route.SocketOrigin("http", socket)
		app.transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dialer.DialContext(ctx, "unix", socket)
		}
		return app, nil
	}
	var err error
	if app.address, err = parseAddress(address); err != nil {
		return nil, err
	}
	app.origin = app.address.Scheme + "://" + app.address.Host
	return app, nil
}

// NewDirectApp is like NewHTTPApp, but the app is never reached through a forward proxy.
func NewDirectApp(address string, conns int) (*HTTPApp, error) {
	app, err := NewHTTPApp(address, conns)
	if err == nil {
		app.transport.Proxy = nil
	}
	return app, err
}

func parseAddress(address string) (*url.URL, error) {
	const forms = "; write host:port, http://host:port/path, https://host/path or unix//path/to.sock"
	bare := !strings.Contains(address, "://")
	if bare {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil {
		return nil, errors.New("the address is not valid" + forms)
	}
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	switch {
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("the address has a scheme other than http or https" + forms)
	case u.User != nil:
		return nil, errors.New("the address holds credentials; set them with header_up in `to { reverse_proxy ... }`")
	case u.Host == "" || u.Fragment != "":
		return nil, errors.New("the address has no host, or has a #fragment" + forms)
	case (bare || u.Port() != "") && (err != nil || port == 0):
		return nil, errors.New("the address has no valid port" + forms)
	}
	if u.Hostname() == "" {
		u.Host = "localhost" + u.Host
	}
	if bare && port == 443 { // as reverse_proxy takes it
		u.Scheme = "https"
	}
	return u, nil
}

// Do implements route.App. It follows no redirect.
func (app *HTTPApp) Do(req *http.Request, e *spool.Envelope) (*http.Response, error) {
	if err := app.Aim(req, route.RequestURI(e.URL)).Prepare(); err != nil {
		return nil, err
	}
	app.await(1)
	defer app.await(-1)
	return app.transport.RoundTrip(req)
}

// Aim gives req its final form. uri is its path and query, as the sender wrote them.
func (app *HTTPApp) Aim(req *http.Request, uri string) *route.Outgoing {
	u, to := req.URL, app.address
	u.Scheme, u.Host = to.Scheme, to.Host
	if to.Scheme == "https" {
		req.Host = ""
	}
	if to.Path != "" {
		u.Path, u.RawPath = to.Path, to.RawPath
	} else {
		KeepPath(u, uri)
	}
	if to.RawQuery != "" {
		u.RawQuery = strings.TrimSuffix(to.RawQuery+"&"+u.RawQuery, "&")
	}
	if proxy := app.transport.Proxy; proxy != nil {
		// An error comes again from RoundTrip.
		via, _ := proxy(req)
		AddressProxy(req, via)
	}
	if _, ok := req.Header["User-Agent"]; !ok {
		req.Header["User-Agent"] = []string{""} // keeps Go from adding its own
	}
	return &route.Outgoing{Request: req, Origin: app.origin, Path: route.PathOf(u)}
}

// KeepPath makes u, which was parsed from uri, go out with the path as it is written
// there. net/url would escape characters that the sender did not.
func KeepPath(u *url.URL, uri string) {
	if path, _, _ := strings.Cut(uri, "?"); path != u.EscapedPath() && !strings.HasPrefix(path, "//") {
		u.Opaque = path
	}
}

// SendOnce keeps net/http from sending req again by itself when a connection breaks.
func SendOnce(req *http.Request) {
	if req.Header["Idempotency-Key"] != nil || req.Header["X-Idempotency-Key"] != nil {
		req.GetBody = nil
	}
}

// AddressProxy makes req ask a forward proxy for the host in its URL. net/http
// would ask for req.Host, which is the sender's, and whoever answered for that
// would pass for the app. It leaves req alone if via is nil, or only opens a
// tunnel, as for TLS and with SOCKS.
func AddressProxy(req *http.Request, via *url.URL) {
	if via == nil || req.URL.Scheme != "http" || strings.HasPrefix(via.Scheme, "socks") {
		return
	}
	req.Host = req.URL.Host
	if req.URL.Opaque != "" {
		req.URL.Opaque = "//" + req.URL.Host + req.URL.Opaque
	}
}

// CheckTunnel is a transport's OnProxyConnectResponse. Without it, the error for a
// proxy that refuses is the bare text of its status, such as "Forbidden".
func CheckTunnel(_ context.Context, _ *url.URL, req *http.Request, resp *http.Response) error {
	if resp.StatusCode == http.StatusOK {
		return nil
	}
	return fmt.Errorf("the forward proxy answered %d when asked for a tunnel to %s", resp.StatusCode, req.Host)
}

// Close closes the app's idle connections, now or once no request awaits its reply.
// Attempts in flight go on, and so can later ones.
func (app *HTTPApp) Close() {
	app.mu.Lock()
	defer app.mu.Unlock()
	app.closed = true
	app.closeIfQuiet()
}

func (app *HTTPApp) await(requests int) {
	app.mu.Lock()
	defer app.mu.Unlock()
	app.awaiting += requests
	app.closeIfQuiet() // again, since a new request makes the transport forget that it was closed
}

// closeIfQuiet waits for the replies because net/http counts a connection as idle just
// before it hands over a reply without a body. Closing it then would lose that reply,
// and the app would get its event twice.
func (app *HTTPApp) closeIfQuiet() {
	if app.closed && app.awaiting == 0 {
		app.transport.CloseIdleConnections()
	}
}
