package caddymodule

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/hookhold/hookhold/internal/gateway"
	"github.com/hookhold/hookhold/internal/intake"
	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/internal/sender"
)

func init() {
	caddy.RegisterModule(Handler{})
}

const (
	defaultMaxBody = 32 << 20
	// A body is held in memory, and stored in one commit.
	largestMaxBody = 1 << 30
)

// Handler is one route: it verifies a sender's requests, stores them, and
// answers. The hookhold app then delivers them to the route's destinations.
type Handler struct {
	// Sender names the preset that knows the sender's scheme, or is "custom".
	// `hookhold senders` lists the presets. Required.
	Sender string `json:"sender,omitempty"`

	// Scheme describes how a custom sender signs.
	Scheme *Scheme `json:"scheme,omitempty"`

	// Name owns the route's ids and backlog across config edits, and must be
	// unique. Default: the sender's name.
	Name string `json:"name,omitempty"`

	// Secrets verify requests; any one may match. For an asymmetric scheme
	// they are public keys. Placeholders such as {env.NAME} are resolved once,
	// when the config loads.
	Secrets []string `json:"secrets,omitempty"`

	// SecretFile names a file with further secrets, one on each line. Changes
	// apply without a reload.
	SecretFile string `json:"secret_file,omitempty"`

	// Tenant is a placeholder that names the customer whom a request is for, such as
	// {http.request.uri.path.1}. SecretDir is a directory with a file for each, in
	// SecretFile's form. They go together, in place of Secrets and SecretFile.
	Tenant    string `json:"tenant,omitempty"`
	SecretDir string `json:"secret_dir,omitempty"`

	// KeyForm pins how a secret becomes key bytes, for senders where several
	// ways are accepted. Default: all of them.
	KeyForm string `json:"key_form,omitempty"`

	// VerifyToken is the token that Meta's handshake must present, or the URL of
	// a request that offers a secret.
	VerifyToken string `json:"verify_token,omitempty"`

	// EndpointID is the endpoint that Standard Webhooks v2a signatures name.
	EndpointID string `json:"endpoint_id,omitempty"`

	// TopicARN lists the topics that may send to an aws-sns route. Required there.
	TopicARN []string `json:"topic_arn,omitempty"`

	// Audience lists the values that a JWT's aud may have. Required for
	// google-pubsub, and for custom with jwks.
	Audience []string `json:"audience,omitempty"`

	// ServiceAccount lists the addresses that may push to a google-pubsub route.
	// Required there.
	ServiceAccount []string `json:"service_account,omitempty"`

	// WebhookID is the id of a paypal route's webhook. Required there.
	WebhookID string `json:"webhook_id,omitempty"`

	// BundleID lists the apps of an apple-app-store route. Required there.
	BundleID []string `json:"bundle_id,omitempty"`

	// Environment is production or sandbox, for plaid and apple-app-store, which
	// may have both. Default: production.
	Environment []string `json:"environment,omitempty"`

	// ClientID and ClientSecret are the login with which a plaid route fetches its
	// keys. Required there.
	ClientID     string `json:"client_id,omitempty"`
	ClientSecret string `json:"client_secret,omitempty"`

	// GuardedElsewhere states that something else, such as an address list or client
	// certificates, keeps strangers from the route. The sender unsigned requires it.
	GuardedElsewhere bool `json:"guarded_elsewhere,omitempty"`

	// Tolerance is how far a signed timestamp may be from now, in either
	// direction. Default: the preset's.
	Tolerance caddy.Duration `json:"tolerance,omitempty"`

	// MaxBody is the largest body accepted, in bytes. Default: 32 MiB.
	MaxBody int64 `json:"max_body,omitempty"`

	// PublicURL is the scheme and host as the sender sees them, for senders
	// that sign the URL. A path in it is put before the request's.
	// Default: the request's own.
	PublicURL string `json:"public_url,omitempty"`

	// ID and Type say where an event's id and type are. Default: the preset's.
	ID   *Source `json:"id,omitempty"`
	Type *Source `json:"type,omitempty"`

	// RetriesVary declares that the sender's retries change their bodies. Another
	// body under a known id is then skipped as a repeat. Default: with an id that
	// names one event, it is held back and reported as a problem.
	RetriesVary bool `json:"retries_vary,omitempty"`

	// Passthrough lists globs of the types that need the app's own answer.
	// Such requests are verified and handed to the next handler, not stored.
	Passthrough []string `json:"passthrough,omitempty"`

	// ExpectEvery makes it a problem when no verified event arrives for so long.
	ExpectEvery caddy.Duration `json:"expect_every,omitempty"`

	// CatchUp lists the sender's hooks that are asked to resend missed events.
	CatchUp []*CatchUp `json:"catch_up,omitempty"`

	// Destinations are where events go. At least one is required.
	Destinations []*Destination `json:"destinations,omitempty"`

	// DefinedAt says where the route is defined, for error messages. Handlers
	// that have it and are equal are one route: that is how the Caddyfile
	// adapter writes a site with several addresses.
	DefinedAt string `json:"defined_at,omitempty"`

	app   *App
	route *route.Route
	// definition is the handler's JSON, for recognizing its copies.
	definition []byte
}

// Scheme describes a sender that has no preset. docs/senders.md explains its
// fields.
type Scheme sender.Custom

// Source says where in a request a value is.
type Source struct {
	// From is "header" or "json". For ids it can also be "body_hash", which
	// takes equal bodies for repeats, or "none", which takes nothing for one.
	From string `json:"from"`
	// Name is the header's name, or the JSON path.
	Name string `json:"name,omitempty"`
}

// CaddyModule returns the Caddy module information.
func (Handler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{
		ID:  "http.handlers.hookhold",
		New: func() caddy.Module { return new(Handler) },
	}
}

// Provision checks the route, and registers it with the app.
func (h *Handler) Provision(ctx caddy.Context) (err error) {
	if h.app, err = loadApp(ctx); err != nil {
		return err
	}
	if len(h.app.handlers) == 0 {
		warnAtProvision(ctx)
	}
	h.Name = cmp.Or(h.Name, h.Sender)
	if err := h.register(ctx); err != nil {
		if h.DefinedAt != "" {
			return fmt.Errorf("route %q at %s: %w", h.Name, h.DefinedAt, err)
		}
		return fmt.Errorf("route %q: %w", h.Name, err)
	}
	widenHTTP2Window(ctx)
	// Caddy's trace log prints exported fields.
	h.Secrets = nil
	h.VerifyToken = ""
	h.ClientSecret = ""
	h.CatchUp = nil
	for _, d := range h.Destinations {
		d.SignWith = ""
		d.To = ""
		d.ListenerToken = ""
		d.HandlerRaw = nil
	}
	return nil
}

func (h *Handler) register(ctx caddy.Context) (err error) {
	if h.definition, err = json.Marshal(h); err != nil {
		return err
	}
	if first := h.app.handlers[h.Name]; first != nil {
		if h.DefinedAt == "" || !bytes.Equal(first.definition, h.definition) {
			return errNameTaken(first.DefinedAt)
		}
		h.route = first.route
		return nil
	}
	h.app.handlers[h.Name] = h
	if h.route, err = h.buildRoute(ctx); err != nil {
		return err
	}
	for _, warning := range h.route.Keyring.Warnings() {
		ctx.Logger().Warn(fmt.Sprintf("route %q: %s", h.Name, warning))
	}
	h.app.config.Routes = append(h.app.config.Routes, h.route)
	return h.provisionCatchUp()
}

func errNameTaken(definedAt string) error {
	return fmt.Errorf("%s has the same name, so the two would share ids and backlog; give one of them its own `name`",
		strings.TrimSuffix("another hookhold route at "+definedAt, " at "))
}

func (h *Handler) buildRoute(ctx caddy.Context) (_ *route.Route, err error) {
	rt := &route.Route{Name: h.Name, MaxBody: cmp.Or(h.MaxBody, defaultMaxBody), Passthrough: h.Passthrough}
	if rt.Sender, err = h.buildSender(); err != nil {
		return nil, err
	}
	if err := checkName(h.Name); err != nil {
		return nil, err
	}
	if err := checkGlobs("passthrough", h.Passthrough, rt.Sender); err != nil {
		return nil, err
	}
	if len(h.Passthrough) > 0 && rt.Sender.SignsTimeAlone() {
		return nil, fmt.Errorf("passthrough: %s does not sign its bodies, and only storing them keeps one signature from admitting many; remove the option", h.Sender)
	}
	if rt.MaxBody < 0 || rt.MaxBody > largestMaxBody {
		return nil, errors.New("max_body must be more than zero, and at most 1GiB")
	}
	rt.ExpectEvery = time.Duration(h.ExpectEvery)
	if rt.ExpectEvery < 0 {
		return nil, errors.New("expect_every must not be negative")
	}
	if err := h.buildKeys(rt); err != nil {
		return nil, err
	}
	if rt.PublicURL, err = h.publicURL(); err != nil {
		return nil, err
	}
	if len(h.Destinations) == 0 {
		return nil, errors.New("no destination; say where the app is, as in `to localhost:3000`")
	}
	for _, d := range h.Destinations {
		if d == nil {
			return nil, errors.New("a destination is null")
		}
		d.Name = cmp.Or(d.Name, defaultDestination)
		if rt.Destination(d.Name) != nil {
			return nil, fmt.Errorf("two destinations are named %q; give each its own name", d.Name)
		}
		built, err := d.build(ctx, rt.Sender)
		if err != nil {
			return nil, fmt.Errorf("destination %q: %w", d.Name, err)
		}
		rt.Destinations = append(rt.Destinations, built)
	}
	return rt, nil
}

func (h *Handler) buildSender() (from *sender.Sender, err error) {
	switch custom := h.Sender == "custom"; {
	case h.Sender == "":
		return nil, errors.New("no sender; `hookhold senders` lists them")
	case custom && h.Scheme == nil:
		return nil, errors.New("the sender custom needs a `scheme` block that says how it signs")
	case !custom && h.Scheme != nil:
		return nil, errors.New("`scheme` is only for the sender custom; a preset has its own")
	case custom:
		from, err = (*sender.Custom)(h.Scheme).Sender()
	default:
		from, err = sender.Lookup(h.Sender)
	}
	if err != nil {
		return nil, err
	}
	options := sender.Options{Tolerance: time.Duration(h.Tolerance), KeyForm: h.KeyForm, RetriesVary: h.RetriesVary}
	if options.VerifyToken, err = resolveSecret("verify_token", h.VerifyToken); err != nil {
		return nil, err
	}
	if options.EndpointID, err = resolve("endpoint_id", h.EndpointID); err != nil {
		return nil, err
	}
	if options.Account, err = h.account(); err != nil {
		return nil, err
	}
	if h.ID != nil {
		options.ID = sender.Source(*h.ID)
	}
	if h.Type != nil {
		options.Type = sender.Source(*h.Type)
	}
	return from.With(options)
}

func (h *Handler) publicURL() (string, error) {
	text, err := resolve("public_url", h.PublicURL)
	if err != nil || text == "" {
		return "", err
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.ContainsAny(text, "?#") {
		return "", errors.New("public_url must be a scheme and host, as in https://hooks.example.com")
	}
	return strings.TrimRight(text, "/"), nil
}

// Cleanup closes the destinations' connections. Attempts in flight go on.
func (h *Handler) Cleanup() error {
	for _, d := range h.Destinations {
		if d != nil && d.address != nil {
			d.address.Close()
		}
	}
	return nil
}

// ServeHTTP answers every request itself, errors included, so that no
// handle_errors route can turn a refusal into a 200.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) (err error) {
	req := gateway.Request{Config: &h.app.config, Route: h.route, Origin: originOf(r)}
	req.Origin.Tenant = h.tenantOf(r)
	if len(h.Passthrough) > 0 {
		req.Next = func(r *http.Request) { err = h.passThrough(w, r, next) }
	}
	report := h.app.gateway.Serve(w, r, req)
	if extra := accessLogFields(r); extra != nil {
		extra.Set(zap.Object("hookhold", logEntry{h.Name, report}))
	}
	return err
}

// accessLogFields returns nil if the request's server has no access log.
func accessLogFields(r *http.Request) *caddyhttp.ExtraLogFields {
	if server, _ := r.Context().Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server); server == nil || server.Logs == nil {
		return nil
	}
	extra, _ := r.Context().Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields)
	return extra
}

// logEntry is what a request adds to its line in the access log.
type logEntry struct {
	route string
	intake.Report
}

func (e logEntry) MarshalLogObject(enc zapcore.ObjectEncoder) error {
	enc.AddString("route", e.route)
	enc.AddString("result", e.Result.String())
	if e.ID != "" {
		enc.AddString("id", e.ID)
	}
	return nil
}

func originOf(r *http.Request) intake.Origin {
	var origin intake.Origin
	origin.ClientIP, _ = caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	origin.Trusted, _ = caddyhttp.GetVar(r.Context(), caddyhttp.TrustedProxyVarKey).(bool)
	uri, parsed := r.RequestURI, r.URL
	if original, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		uri, parsed = original.RequestURI, original.URL
	}
	origin.RequestURI = uri
	if !strings.HasPrefix(uri, "/") { // the absolute form, as sent to proxies
		origin.RequestURI = "/" + strings.TrimPrefix(parsed.RequestURI(), "/")
	}
	return origin
}

// passThrough makes sure that something answers. Caddy's own answer to a
// request that nothing handles is an empty 200, which a sender takes for success.
func (h *Handler) passThrough(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	recorder := caddyhttp.NewResponseRecorder(w, nil, nil)
	if err := next.ServeHTTP(recorder, r); err != nil || recorder.Status() != 0 {
		return err
	}
	h.app.config.Logger.Error("no handler answered a passthrough request; put one after the hookhold directive, such as reverse_proxy",
		zap.String("route", h.Name))
	intake.Write(w, h.route.Sender.Refused(http.StatusBadGateway, "no handler answers this type of request"))
	return nil
}

// Interface guards
var (
	_ caddy.Provisioner           = (*Handler)(nil)
	_ caddy.CleanerUpper          = (*Handler)(nil)
	_ caddyhttp.MiddlewareHandler = (*Handler)(nil)
)
