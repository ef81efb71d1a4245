package gateway

// This file runs the two chores that deal with what was sent while no gateway could
// accept it.

import (
	"context"
	"encoding/hex"
	"path/filepath"
	"time"

	"github.com/hookhold/hookhold/internal/catchup"
	"github.com/hookhold/hookhold/internal/gap"
	"github.com/hookhold/hookhold/internal/model"
	"github.com/hookhold/hookhold/internal/problem"
	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/internal/timeutil"
)

func (g *Gateway) newRecorder(s store.Store) *gap.Recorder {
	if g.location.DSN == "" {
		return gap.NewRecorder(s, false, gap.PulsePath(g.location.Path))
	}
	hash := model.HashOf(g.name)
	return gap.NewRecorder(s, true, gap.PulsePath(filepath.Join(filepath.Dir(g.registry), "postgres-"+hex.EncodeToString(hash[:8]))))
}

func (g *Gateway) newCatchUp(run *running) *catchup.Service {
	return catchup.New(catchup.Gateway{
		Store: run.store, Shared: g.location.DSN != "", Logger: g.logger, Activity: &g.activity, Accepting: run.gaps.Accepting,
		Recovered: func(route string, events int) { g.metrics.route(route).recovered.Add(uint64(events)) },
	})
}

// await is for what holds a moment after the chores have started.
func await(ctx context.Context, holds func() bool) {
	for delay := time.Millisecond; !holds() && timeutil.Sleep(ctx, delay); {
		delay = min(delay+time.Millisecond, time.Second)
	}
}

// trouble returns why the gateway cannot accept events, if it cannot.
func (g *Gateway) trouble(config *Config) gap.Cause {
	switch {
	case !g.ruled.Load() || config.Exiting != nil && config.Exiting():
		return gap.Stopped
	case problem.Any(g.board.List(), problem.SpoolDown):
		return gap.Failing
	case g.storing.stillFull.Load():
		return gap.Full
	}
	return ""
}

func (g *Gateway) recordGaps(run *running) func(context.Context) error {
	var (
		last   *Config
		routes map[string]gap.Route
	)
	return func(ctx context.Context) error {
		if last == nil {
			await(ctx, g.ruled.Load)
		}
		if config := g.config.Load(); config != last {
			last, routes = config, config.gapRoutes()
		}
		resumed, err := run.gaps.Step(ctx, g.trouble(last), routes)
		if resumed {
			run.catchUp.Wake()
		}
		return err
	}
}

func (c *Config) gapRoutes() map[string]gap.Route {
	routes := make(map[string]gap.Route)
	for _, rt := range c.Routes {
		entry := gap.Route{Sender: rt.Sender.Name()}
		for _, hook := range c.CatchUp {
			if hook.Route == rt {
				entry.Hooks = append(entry.Hooks, hook.Key())
			}
		}
		routes[rt.Name] = entry
	}
	return routes
}

func (c *Config) catchUp() catchup.Config {
	return catchup.Config{Hooks: c.CatchUp, KeepIDs: c.Limits.KeepIDs}
}

func (g *Gateway) catchUp(run *running) func(context.Context) error {
	return func(ctx context.Context) error {
		// The gap before a first start must end before that, and not count as after it.
		await(ctx, run.gaps.Joined)
		problems, err := run.catchUp.Step(ctx, g.config.Load().catchUp())
		if err == nil {
			g.board.Post("catch-up", problems...)
		}
		return err
	}
}
