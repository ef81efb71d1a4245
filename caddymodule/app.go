// Package caddymodule adapts Hookhold to Caddy: the hookhold app, the handlers
// http.handlers.hookhold and http.handlers.hookhold_ui, their Caddyfile syntax,
// the admin routes under /hookhold/, and the command `caddy hookhold`.
package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyevents"

	"github.com/hookhold/hookhold/internal/gateway"
	"github.com/hookhold/hookhold/spool"
)

func init() {
	caddy.RegisterModule(App{})
}

const (
	defaultMaxSize       = 10 << 30
	defaultKeepDelivered = 7 * 24 * time.Hour
	defaultKeepSkipped   = 30 * 24 * time.Hour
	defaultKeepIDs       = 30 * 24 * time.Hour

	// Each route's rejected requests have these bounds.
	maxRejected  = 32 << 20
	keepRejected = 72 * time.Hour
)

// gateways holds one gateway for each spool, so that it stays open and keeps
// delivering across reloads. The key is a gateway.Location and no more: any
// option in it would make a reload wait for this process's own lock.
var gateways = caddy.NewUsagePool()

type pooled struct{ *gateway.Gateway }

func (p pooled) Destruct() error { return p.Close() }

// App owns the spool and delivers from it. It needs no configuration: the
// first hookhold handler brings it to life.
type App struct {
	// Spool is the path of the spool file, which is created if need be.
	// Default: hookhold/spool.db in Caddy's data directory.
	Spool string `json:"spool,omitempty"`

	// Postgres is the connection string of a PostgreSQL database to use in
	// place of a file. Several gateways can share one.
	Postgres string `json:"postgres,omitempty"`

	// MaxSize bounds the stored data, in bytes. At the limit, delivered and
	// then skipped events are dropped early; after that, new events get 503.
	// Default: 10 GiB.
	MaxSize int64 `json:"max_size,omitempty"`

	// Compress lets a spool file that the first release made compress large
	// bodies, as a new one does anyway. That release then refuses to open it.
	Compress bool `json:"compress,omitempty"`

	// KeepDelivered is how long an event stays after its last delivery.
	// Default: 7d.
	KeepDelivered caddy.Duration `json:"keep_delivered,omitempty"`

	// KeepSkipped is how long an event that no destination takes stays.
	// Default: 30d.
	KeepSkipped caddy.Duration `json:"keep_skipped,omitempty"`

	// KeepIDs is how long after its arrival an event's id is recognized, even
	// if the event itself is gone. Default: 30d.
	KeepIDs caddy.Duration `json:"keep_ids,omitempty"`

	// Notify lists the places that are told of problems.
	Notify []*Notifier `json:"notify,omitempty"`

	// Heartbeat is called while the gateway can store events.
	Heartbeat *Heartbeat `json:"heartbeat,omitempty"`

	location gateway.Location
	// gateway is set once the app holds a reference in the pool.
	gateway  *gateway.Gateway
	released bool
	config   gateway.Config
	// handlers has the first handler of each route name.
	handlers map[string]*Handler
	// listens is set once the config is known to have a hookhold_listen.
	listens bool
}

// CaddyModule returns the Caddy module information.
func (App) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{
		ID:  "hookhold",
		New: func() caddy.Module { return new(App) },
	}
}

// Provision touches no file, because `caddy validate` runs it too, perhaps as
// another user and beside a running gateway.
func (app *App) Provision(ctx caddy.Context) error {
	if app.MaxSize < 0 || app.KeepDelivered < 0 || app.KeepSkipped < 0 || app.KeepIDs < 0 {
		return errors.New("max_size, keep_delivered, keep_skipped and keep_ids must not be negative")
	}
	if err := app.locate(); err != nil {
		return err
	}
	events, err := ctx.App("events")
	if err != nil {
		return err
	}
	app.handlers = make(map[string]*Handler)
	app.config = gateway.Config{
		Logger:  ctx.Logger(),
		Exiting: caddy.Exiting,
		Emit:    func(name string, data map[string]any) { events.(*caddyevents.App).Emit(ctx, name, data) },
		Limits: spool.Limits{
			MaxSize:       cmp.Or(app.MaxSize, defaultMaxSize),
			KeepDelivered: cmp.Or(time.Duration(app.KeepDelivered), defaultKeepDelivered),
			KeepSkipped:   cmp.Or(time.Duration(app.KeepSkipped), defaultKeepSkipped),
			KeepIDs:       cmp.Or(time.Duration(app.KeepIDs), defaultKeepIDs),
			MaxRejected:   maxRejected,
			KeepRejected:  keepRejected,
			Compress:      app.Compress,
		},
	}
	if err := app.provisionAlerts(); err != nil {
		return err
	}

	shared, _, err := gateways.LoadOrNew(app.location, func() (caddy.Destructor, error) {
		g, err := gateway.New(app.location, filepath.Join(dataDir(), "known-spools"))
		return pooled{g}, err
	})
	if err != nil {
		return err
	}
	app.gateway = shared.(pooled).Gateway
	// Each config has a registry of its own.
	return ctx.GetMetricsRegistry().Register(app.gateway)
}

func dataDir() string { return filepath.Join(caddy.AppDataDir(), "hookhold") }

func (app *App) locate() (err error) {
	if app.Postgres != "" {
		if app.Spool != "" {
			return errors.New("set either spool or postgres, not both")
		}
		app.location.DSN, err = resolve("spool postgres", app.Postgres)
		return err
	}
	path, err := resolve("spool", app.Spool)
	if err != nil {
		return err
	}
	if looksLikeDSN(path) {
		return errors.New("spool: this looks like a database, not a path; write `spool postgres <dsn>`")
	}
	if strings.HasPrefix(path, "~") {
		return errors.New("spool: only a shell knows ~; write {env.HOME}")
	}
	if app.location.Path, err = filepath.Abs(cmp.Or(path, filepath.Join(dataDir(), "spool.db"))); err != nil {
		return fmt.Errorf("spool: %w", err)
	}
	return nil
}

// Start opens the spool, and takes over delivery from the config before.
func (app *App) Start() error { return app.gateway.Activate(&app.config) }

// Stop hands delivery to whichever config remains. It waits for nothing.
func (app *App) Stop() error {
	app.gateway.Deactivate(&app.config)
	return nil
}

// Cleanup closes the spool if no other config uses it. Caddy may call it
// without Stop, or after Provision has failed; and requests may still be in
// flight, so it leaves the fields as they are.
func (app *App) Cleanup() error {
	if app.gateway == nil || app.released {
		return nil // the pool cannot tell whose reference it drops
	}
	app.released = true
	app.gateway.Deactivate(&app.config)
	_, err := gateways.Delete(app.location)
	return err
}

// loadApp returns the config's app, and creates it if the config has none.
func loadApp(ctx caddy.Context) (*App, error) {
	app, err := ctx.App("hookhold")
	if err != nil {
		return nil, err
	}
	return app.(*App), nil
}

// Interface guards
var (
	_ caddy.App          = (*App)(nil)
	_ caddy.Provisioner  = (*App)(nil)
	_ caddy.CleanerUpper = (*App)(nil)
)
