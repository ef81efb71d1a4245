package operator

import (
	"cmp"
	"fmt"

	"github.com/hookhold/hookhold/spool"
)

func (c *call) postReplay() (any, error) {
	ch, err := c.newChange()
	if err != nil {
		return nil, err
	}
	if err := ch.verifyTarget(); err != nil {
		return nil, err
	}
	if ch.ToRoute != "" {
		return &ch.result, ch.move()
	}
	if err := ch.plan(ch.targets); err != nil {
		return nil, err
	}
	return &ch.result, ch.commit("replayed", c.Store.Replay)
}

// verifyTarget keeps a slip of the finger from moving a backlog to where nothing
// would deliver it. A stopped spool cannot know which names the config has.
func (ch *change) verifyTarget() error {
	if !ch.running {
		return nil
	}
	var configured Status
	for _, r := range ch.config.Routes {
		names := RouteStatus{Name: r.Name}
		for _, d := range r.Destinations {
			names.Destinations = append(names.Destinations, DestinationStatus{Name: d.Name})
		}
		configured.Routes = append(configured.Routes, names)
	}
	if err := configured.verify(ch.ToRoute, ch.ToDestination); err != nil {
		return fmt.Errorf("in the running config, %w", err)
	}
	return nil
}

// targets returns where a replay sends d, or nothing if d only starts again.
func (ch *change) targets(e *spool.Event, d *spool.Delivery) ([]spool.Target, error) {
	name := cmp.Or(ch.ToRoute, e.Route)
	switch r := ch.config.route(name); {
	case e.Damaged:
		return nil, leave("its stored request is damaged; have the sender send it again")
	case ch.ToRoute == "" && ch.ToDestination == "" && d.State != spool.Skipped:
		return nil, nil
	case !ch.running:
		if to := cmp.Or(ch.ToDestination, d.Destination.Name); to != "" {
			return []spool.Target{{Name: to, Order: d.Order}}, nil
		}
		return nil, leave("it was skipped, and only a running gateway knows who takes it now; name a destination")
	case r == nil:
		return nil, leave(fmt.Sprintf("route %s is not in the config; name another route", name))
	case ch.ToDestination != "":
		if to := r.Destination(ch.ToDestination); to != nil {
			return []spool.Target{to.Target(&e.Envelope)}, nil
		}
		return nil, leave(fmt.Sprintf("route %s has no destination %s", name, ch.ToDestination))
	default:
		if targets := r.Targets(&e.Envelope); len(targets) > 0 {
			return targets, nil
		}
		return nil, leave(fmt.Sprintf("no destination of route %s takes it; change types or where, or name a destination", name))
	}
}
