package operator

import (
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/spool"
)

// Scope names a route's destination, or all of them if Destination is empty.
type Scope struct {
	Route       string `json:"route"`
	Destination string `json:"destination,omitempty"`
}

// Steered lists the destinations that are now paused, or resumed.
type Steered struct {
	Route        string   `json:"route"`
	Destinations []string `json:"destinations"`
}

func (c *call) postPause() (any, error) { return c.steer("paused", pause) }

func (c *call) postResume() (any, error) { return c.steer("resumed", resume) }

func pause(f *spool.Flow) { f.Paused = true }

// resume also ends a wait that a Retry-After, or a rate before a restart, has set.
func resume(f *spool.Flow) {
	f.ThrottledUntil = time.Time{}
	if f.Paused {
		f.Paused, f.Since = false, time.Now()
	}
}

func (c *call) steer(action string, change func(*spool.Flow)) (any, error) {
	var scope Scope
	if err := c.decode(&scope); err != nil {
		return nil, err
	}
	if scope.Route == "" {
		return nil, errorf(http.StatusBadRequest, "name a route")
	}
	s, err := c.overview()
	if err != nil {
		return nil, err
	}
	if err := s.verify(scope.Route, scope.Destination); err != nil {
		return nil, err
	}
	done := Steered{Route: scope.Route}
	for _, d := range s.route(scope.Route).Destinations {
		if scope.Destination != "" && scope.Destination != d.Name {
			continue
		}
		if err := c.Store.Steer(c.ctx, spool.Destination{Route: scope.Route, Name: d.Name}, change); err != nil {
			return nil, err
		}
		c.logAction(action, zap.String("route", scope.Route), zap.String("destination", d.Name))
		done.Destinations = append(done.Destinations, d.Name)
	}
	if len(done.Destinations) == 0 {
		return nil, errorf(http.StatusNotFound, "the spool knows no destination of route %s", scope.Route)
	}
	return done, nil
}
