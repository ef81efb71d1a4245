package notify

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/hookhold/hookhold/internal/model"
)

// requestTimeout bounds one message or heartbeat.
const requestTimeout = 10 * time.Second

// Options are a notifier's settings, as the config has them. Only URL is needed.
type Options struct {
	URL    string
	Format string
	// Secret signs each message as Standard Webhooks.
	Secret string
	// InspectorURL is where messages link to.
	InspectorURL string
}

// Target is a place that messages are sent to. Its URL is a secret, which no
// error, log or note quotes.
type Target struct {
	url       *url.URL
	format    format
	signer    *standardwebhooks.Webhook
	inspector string
	// id names the target in its note.
	id string
}

// NewTarget checks a notifier's settings.
func NewTarget(o Options) (_ *Target, err error) {
	t := new(Target)
	if t.url, err = ParseURL(o.URL); err != nil {
		return nil, err
	}
	name := cmp.Or(o.Format, guessFormat(t.url))
	if t.format, err = formatNamed(name); err != nil {
		return nil, err
	}
	if o.Secret != "" {
		key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(o.Secret, "whsec_"))
		if err != nil || len(key) < 16 {
			return nil, errors.New("secret: it must be 16 bytes or more in base64, with or without whsec_; make one with `openssl rand -base64 32`")
		}
		if t.signer, err = standardwebhooks.NewWebhookRaw(key); err != nil {
			return nil, err
		}
	}
	if o.InspectorURL != "" {
		u, err := ParseURL(o.InspectorURL)
		if err != nil || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
			return nil, errors.New("inspector_url: give the inspector's address, as in https://ops.example.com/hookhold/, with no password or query")
		}
		t.inspector = strings.TrimSuffix(u.String(), "/") + "/"
	}
	hash := model.HashOf("notify", t.url.String())
	t.id = hex.EncodeToString(hash[:8])
	if name == "discord" && !t.url.Query().Has("wait") {
		// Without this, Discord answers 204 even for a message that it then fails to save.
		t.url.RawQuery = strings.TrimPrefix(t.url.RawQuery+"&wait=true", "&")
	}
	return t, nil
}

// Same reports whether two targets have one URL.
func (t *Target) Same(other *Target) bool { return t.id == other.id }

// ParseURL reads a URL that is a secret, so its error does not quote it.
func ParseURL(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("this is not a URL that begins with https:// or http://; it is not shown, since it may be a secret")
	}
	return u, nil
}

// send posts one message. After an error, wait is how long the receiver has asked
// to be left alone, or zero.
func (t *Target) send(ctx context.Context, m message) (wait time.Duration, err error) {
	if m.Link != "" && t.inspector != "" {
		m.Link = t.inspector + m.Link
	} else {
		m.Link = t.inspector
	}
	header := http.Header{"Content-Type": {"application/json"}}
	body := t.format(m, header)
	if t.signer != nil {
		now := time.Now()
		signature, err := t.signer.Sign(m.id, now, body)
		if err != nil {
			return 0, err
		}
		header.Set(standardwebhooks.HeaderWebhookID, m.id)
		header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
		header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	}
	return call(ctx, http.MethodPost, t.url, header, body)
}

// Beat sends one heartbeat.
func Beat(ctx context.Context, to *url.URL) error {
	_, err := call(ctx, http.MethodGet, to, http.Header{}, nil)
	return err
}

// client follows no redirect: a login page's 200 must not pass for a message sent.
var client = &http.Client{
	Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func call(ctx context.Context, method string, to *url.URL, header http.Header, body []byte) (wait time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, to.String(), bytes.NewReader(body))
	if err != nil {
		return 0, withoutURL(err, to)
	}
	req.Header = header
	req.Header.Set("User-Agent", "Hookhold")
	resp, err := client.Do(req)
	if errors.Is(err, context.DeadlineExceeded) {
		return 0, fmt.Errorf("no reply within %s", requestTimeout)
	}
	if err != nil {
		return 0, withoutURL(err, to)
	}
	defer resp.Body.Close()

	// Teams's older connectors answer 200 with the failure in the body.
	reply, _ := io.ReadAll(io.LimitReader(resp.Body, 1024))
	if bytes.Contains(reply, []byte("Microsoft Teams endpoint returned HTTP error")) {
		return 0, errors.New("the Teams connector did not pass the message on")
	}
	if resp.StatusCode/100 == 2 {
		return 0, nil
	}
	// The reply is not quoted, since error pages repeat the URL.
	seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 16)
	return time.Duration(seconds) * time.Second, fmt.Errorf("HTTP %d", resp.StatusCode)
}

// withoutURL also hides the host, which for some services is the secret part.
func withoutURL(err error, to *url.URL) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err
	}
	text := err.Error()
	if strings.Contains(text, "malformed") {
		return errors.New("the reply is not HTTP") // the rest quotes it
	}
	return errors.New(strings.ReplaceAll(text, to.Hostname(), "<host>"))
}
