package gateway

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/activity"
	"github.com/hookhold/hookhold/internal/offer"
	"github.com/hookhold/hookhold/internal/operator"
	"github.com/hookhold/hookhold/internal/problem"
	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/internal/timeline"
	"github.com/hookhold/hookhold/internal/timeutil"
	"github.com/hookhold/hookhold/spool"
)

// startChores starts the gateway's background work. Each chore has a goroutine
// of its own, so that a long sweep does not delay a new secret.
func (g *Gateway) startChores(ctx context.Context, run *running) {
	every := func(period time.Duration, failure string, chore func(context.Context) error) {
		run.goroutines.Go(func() {
			var trouble errorThrottle
			for ok := true; ok; ok = timeutil.Sleep(ctx, period) {
				if err := chore(ctx); ctx.Err() == nil {
					trouble.update(g.logger, failure, err)
				}
			}
		})
	}
	keys := &keyWatch{Gateway: g, trouble: make(map[string]*errorThrottle)}
	orphans := &orphanWatch{Gateway: g}
	postponed := &postponedWatch{Gateway: g, run: run}
	leftovers := &leftoverWatch{Gateway: g, run: run}

	every(500*time.Millisecond, "", keys.refresh)
	every(250*time.Millisecond, "checking rejected requests again failed", func(ctx context.Context) error { return g.rescue(ctx, run) })
	every(time.Second, "the spool's housekeeping failed", func(ctx context.Context) error { return g.sweep(ctx, run) })
	every(time.Second, "", func(ctx context.Context) error { return g.checkStoring(ctx, run) })
	every(2*time.Second, "saving when each route last had an event failed", g.saveActivity(run))
	every(2*time.Second, "", func(ctx context.Context) error { return g.notifyOnce(ctx, run) })
	every(250*time.Millisecond, "saving which listeners are connected failed", func(ctx context.Context) error {
		return run.presence.Save(ctx, g.config.Load().Routes)
	})
	every(250*time.Millisecond, "the heartbeat failed", g.heartbeat(run))
	every(250*time.Millisecond, "keeping the record of gaps failed", g.recordGaps(run))
	every(500*time.Millisecond, "catch-up cannot use the spool", g.catchUp(run))
	every(time.Second, "reading the spool's status failed", func(ctx context.Context) error {
		status, err := run.store.Status(ctx)
		if err != nil {
			return err
		}
		orphans.check(status)
		return postponed.check(ctx, status)
	})
	every(time.Second, "a backlog in another spool would go unnoticed", leftovers.check)
	every(time.Second, "", func(ctx context.Context) error {
		_ = timeline.Extend(ctx, run.store, 200*time.Millisecond) // one that is behind only makes a list slower
		return nil
	})
	every(10*time.Second, "", func(ctx context.Context) error {
		if status, err := run.store.Status(ctx); err == nil {
			g.samples.Record(time.Now(), status, g.metrics.traffic())
		}
		return nil
	})
	every(10*time.Second, "removing offered secrets failed", (&offerWatch{Gateway: g, run: run}).tidy)
	run.goroutines.Go(func() { g.announce(ctx) })
}

// sweep is also the call that first notices a file that was moved, or a database
// that is gone.
func (g *Gateway) sweep(ctx context.Context, run *running) error {
	err := run.store.Sweep(ctx)
	if err == nil || errors.Is(err, spool.ErrFull) {
		g.board.Post("sweep")
	} else {
		g.board.Post("sweep", operator.SpoolDown(err))
	}
	return err
}

// errorThrottle logs a lasting failure when it begins, and then now and then.
type errorThrottle struct{ logged time.Time }

func (c *errorThrottle) update(logger *zap.Logger, message string, err error) {
	const repeatAfter = 10 * time.Minute
	if err == nil {
		c.logged = time.Time{}
	} else if time.Since(c.logged) > repeatAfter {
		c.logged = time.Now()
		logger.Error(message, zap.Error(err))
	}
}

// keyWatch applies changes to secret files.
type keyWatch struct {
	*Gateway
	trouble map[string]*errorThrottle
}

func (w *keyWatch) refresh(context.Context) error {
	var problems []problem.Problem
	for _, rt := range w.config.Load().Routes {
		if w.trouble[rt.Name] == nil {
			w.trouble[rt.Name] = new(errorThrottle)
		}
		logger := w.logger.With(zap.String("route", rt.Name))
		changed, err := rt.Keyring.Refresh()
		w.trouble[rt.Name].update(logger, "keeping the route's last good secrets", err)
		if err != nil {
			problems = append(problems, problem.Problem{
				Kind: problem.SecretFile, Route: rt.Name, Next: "hookhold status", Detail: err.Error(),
				Text: rt.Name + " cannot use its secret file. It keeps its last good secrets, but a reload or a restart would fail.",
			})
		}
		if changed {
			logger.Info("the route's secret file has changed", zap.Int("secrets", len(rt.Keyring.Secrets())))
		}
		if crowded := rt.Keyring.Crowded(); changed && crowded != "" {
			logger.Warn(crowded)
		}
	}
	w.board.Post("secret files", problems...)
	return nil
}

func (g *Gateway) rescue(ctx context.Context, run *running) (failure error) {
	var problems []problem.Problem
	defer func() { g.board.Post("tenants", problems...) }()
	for _, rt := range g.config.Load().Routes {
		events, err := run.intake.Rescue(ctx, rt)
		problems = append(problems, tenantProblems(run, rt)...)
		if events > 0 {
			g.activity.Add(rt.Name, activity.Route{LastEvent: time.Now()})
			g.metrics.route(rt.Name).rescued.Add(uint64(events))
			g.logger.Info("rejected requests verify with a new secret or a wider tolerance, and are now events", zap.String("route", rt.Name), zap.Int("events", events))
		}
		if err != nil {
			failure = err
		}
	}
	return failure
}

// offerWatch removes the offered secrets that have expired, or that their route now has.
type offerWatch struct {
	*Gateway
	run  *running
	last time.Time
}

func (w *offerWatch) tidy(ctx context.Context) error {
	routes := w.config.Load().Routes
	// Without such a route, there can only be what one has left behind.
	if !slices.ContainsFunc(routes, func(rt *route.Route) bool { return rt.Sender.TakesOffers() }) && time.Since(w.last) < time.Hour {
		return nil
	}
	w.last = time.Now()
	return offer.Tidy(ctx, w.run.store, operator.Config{Routes: routes}.Secrets)
}

// orphanWatch warns once of each backlog whose destination the config lacks.
type orphanWatch struct {
	*Gateway
	warned map[spool.Destination]bool
}

func (w *orphanWatch) check(status spool.Status) {
	routes := w.config.Load().Routes
	orphans := make(map[spool.Destination]bool)
	for _, d := range status.Destinations {
		if d.Pending+d.Dead == 0 || configured(routes, d.Destination) {
			continue
		}
		orphans[d.Destination] = true
		if !w.warned[d.Destination] {
			w.logger.Warn("the config lacks a route or destination that has a backlog; it stays until the name returns, "+
				"or until you move it with `hookhold replay` or remove it with `hookhold discard`",
				zap.String("route", d.Destination.Route), zap.String("destination", d.Destination.Name),
				zap.Int64("pending", d.Pending), zap.Int64("dead", d.Dead))
		}
	}
	w.warned = orphans
}

func configured(routes []*route.Route, to spool.Destination) bool {
	for _, rt := range routes {
		if rt.Name == to.Route {
			return rt.Destination(to.Name) != nil
		}
	}
	return false
}
