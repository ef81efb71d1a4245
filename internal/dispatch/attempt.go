package dispatch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/spool"
)

const (
	// KeptReply is how much of a reply's body is kept with its attempt, and of
	// an error's text.
	KeptReply = 256
	// maxRetryAfter caps how long one reply can hold a destination back.
	maxRetryAfter = 10 * time.Minute
)

// attempt is one request to a destination, and what came of it.
type attempt struct {
	claim    *spool.Claim
	settings *settings
	lane     spool.Lane
	risky    bool
	probe    bool

	spool.Attempt
	retryAfter time.Duration
	// unreachable is set if no connection could be made, which no event can
	// be blamed for; fault for a route.Fault; and cutOff if Stop ended it.
	unreachable, fault, cutOff bool
}

func (a *attempt) delivered() bool { return a.Status/100 == 2 && a.Error == "" }

// cause says why the attempt failed.
func (a *attempt) cause() string {
	return cmp.Or(a.Error, strings.TrimSpace(fmt.Sprintf("HTTP %d %s", a.Status, http.StatusText(a.Status))))
}

// unavailable reports whether an attempt ended as attempts do in an outage.
func unavailable(a spool.Attempt) bool {
	return a.Status == 0 || a.Status >= http.StatusBadGateway && a.Status <= http.StatusGatewayTimeout
}

// send makes the attempt. stop ends it without a result.
func (a *attempt) send(stop context.Context) {
	ctx, cancel := context.WithTimeout(stop, a.settings.Timeout)
	defer cancel()
	err := a.exchange(ctx)
	a.Duration = time.Since(a.At)
	if err == nil {
		return
	}
	var op *net.OpError
	a.cutOff, a.unreachable = stop.Err() != nil, errors.As(err, &op) && op.Op == "dial"
	a.fault = errors.As(err, new(route.Fault))
	if ctx.Err() != nil {
		a.Error = fmt.Sprintf("no complete reply within the timeout of %s", a.settings.Timeout)
	} else {
		a.Error = fmt.Sprintf("%.*s", KeptReply, err)
	}
}

func (a *attempt) exchange(ctx context.Context) (err error) {
	// This is not a server's goroutine, so a panic would end all of Caddy. Its
	// value could quote the payload.
	defer func() {
		if cause := recover(); cause != nil {
			err = route.Fault(fmt.Sprintf("the attempt panicked with a %T", cause))
		}
	}()
	req, err := a.request(ctx)
	if err != nil {
		return err
	}
	resp, err := a.settings.App.Do(req, a.claim.Envelope)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	a.Status = resp.StatusCode
	if a.Status == http.StatusTooManyRequests || a.Status == http.StatusServiceUnavailable {
		a.retryAfter = parseRetryAfter(resp.Header.Get("Retry-After"), time.Now())
	}
	if resp.Body == http.NoBody {
		return nil
	}
	// A reply that breaks off is a failure: the app may have died before it
	// committed, and a second delivery is the lesser harm.
	if a.Reply, err = io.ReadAll(io.LimitReader(resp.Body, KeptReply)); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}

// request rebuilds the sender's request, signed afresh.
func (a *attempt) request(ctx context.Context) (*http.Request, error) {
	e, rt := a.claim.Envelope, a.settings.route
	keys := a.settings.SignWith
	if len(keys) == 0 {
		keys = rt.Keyring.Keys()
	}
	if err := rt.Sender.Sign(rt.Request(e), sender.Pick(keys, e.KeyID), a.At); err != nil {
		return nil, route.Fault("signing: " + err.Error())
	}
	added := []string{headerText(e.ID), strconv.Itoa(a.claim.Attempts + 1), e.ReceivedAt.UTC().Format(time.RFC3339Nano), "true"}
	e.Header[route.HeaderID] = added[0:1:1]
	e.Header[route.HeaderAttempt] = added[1:2:2]
	e.Header[route.HeaderReceivedAt] = added[2:3:3]
	if a.claim.Late {
		e.Header[route.HeaderLate] = added[3:4:4]
	}

	// The host stays text: a server accepts some that net/url does not.
	uri := route.RequestURI(e.URL)
	target, err := url.ParseRequestURI(uri)
	if err != nil {
		return nil, route.Fault("the stored URL is not valid") // err would quote it
	}
	target.Scheme, target.Host, _ = strings.Cut(strings.TrimSuffix(e.URL, uri), "://")
	req := &http.Request{
		Method: e.Method, URL: target, Host: target.Host, Header: e.Header,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Body: http.NoBody, ContentLength: int64(len(e.Body)),
	}
	if body := e.Body; len(body) > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, _ = req.GetBody()
	}
	return req.WithContext(ctx), nil
}

// headerText percent-encodes an id that a header could not carry as it is.
func headerText(id string) string {
	if strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' || r == '%' }) {
		return url.PathEscape(id)
	}
	return id
}

// parseRetryAfter returns zero for a value that it cannot read.
func parseRetryAfter(value string, now time.Time) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(value); err == nil {
		return min(max(date.Sub(now), 0), maxRetryAfter)
	}
	return 0
}
