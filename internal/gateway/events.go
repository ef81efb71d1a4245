package gateway

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/timeutil"
	"github.com/hookhold/hookhold/spool"
)

// The names of the events that a gateway emits. Their data never includes a
// sender's text, because subscribers put it into commands and placeholders.
const (
	eventDead      = "hookhold_event_dead"
	eventDown      = "hookhold_destination_down"
	eventRecovered = "hookhold_destination_recovered"
	eventFull      = "hookhold_spool_full"
)

// maxWaitingEvents is how far subscribers may fall behind before events are
// dropped. Delivery never waits for them.
const maxWaitingEvents = 1024

type event struct {
	name string
	data map[string]any
}

func (g *Gateway) emit(name string, data map[string]any) {
	select {
	case g.events <- event{name, data}:
	default:
	}
}

func (g *Gateway) announce(ctx context.Context) {
	// The server binds its subscriptions while it starts, in no order with us.
	const startUp = 250 * time.Millisecond
	var ruling *Config
	for {
		select {
		case <-ctx.Done():
			return
		case e := <-g.events:
			for config := g.config.Load(); config != ruling; config = g.config.Load() {
				ruling = config
				if !timeutil.Sleep(ctx, startUp) {
					return
				}
			}
			// A subscriber that hangs must not keep the gateway from closing.
			done := make(chan struct{})
			go g.tell(ruling, e, done)
			select {
			case <-ctx.Done():
			case <-done:
			}
		}
	}
}

func (g *Gateway) tell(config *Config, e event, done chan<- struct{}) {
	defer close(done)
	defer func() {
		if cause := recover(); cause != nil {
			g.logger.Error("a subscriber panicked", zap.String("event", e.name), zap.Any("cause", cause))
		}
	}()
	if config.Emit != nil {
		config.Emit(e.name, e.data)
	}
}

// observer turns what dispatch reports into metrics and events.
type observer struct{ *Gateway }

func (o observer) Attempted(c *spool.Claim, r spool.Result) { o.metrics.attempted(c, r) }

func (o observer) Died(d spool.Delivery) {
	o.emit(eventDead, map[string]any{"route": d.Destination.Route, "destination": d.Destination.Name, "attempts": d.Attempts})
}

func (o observer) Down(to spool.Destination, _ string) {
	o.emit(eventDown, map[string]any{"route": to.Route, "destination": to.Name})
}

func (o observer) Recovered(to spool.Destination, after time.Duration) {
	o.emit(eventRecovered, map[string]any{"route": to.Route, "destination": to.Name, "down_seconds": int(after.Seconds())})
}
