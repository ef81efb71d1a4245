package operator

import (
	"slices"
	"sync"
	"time"

	"github.com/hookhold/hookhold/spool"
)

// A History keeps six hours.
const (
	sampleEvery = 10 * time.Second
	maxSamples  = int(6 * time.Hour / sampleEvery)
)

// Traffic counts what happened on a route: events stored, attempts that
// succeeded and that failed, and requests that failed verification.
type Traffic struct {
	Received  uint64 `json:"received"`
	Delivered uint64 `json:"delivered"`
	Failed    uint64 `json:"failed"`
	Rejected  uint64 `json:"rejected"`
}

// Sample describes the Seconds that ended at Time. It leaves out routes that had
// neither traffic nor a backlog.
type Sample struct {
	Time    time.Time              `json:"time"`
	Seconds float64                `json:"seconds"`
	Routes  map[string]RouteSample `json:"routes"`
}

// RouteSample is a route's traffic during a sample, and its backlog at the end.
type RouteSample struct {
	Traffic
	Pending int64 `json:"pending"`
	Dead    int64 `json:"dead"`
}

// Samples is a part of a History, oldest first.
type Samples struct {
	Samples []Sample `json:"samples"`
}

// History remembers recent traffic and backlog in memory, for charts. The zero
// value is ready, and safe for concurrent use.
type History struct {
	mu      sync.Mutex
	at      time.Time
	counts  map[string]Traffic
	samples []Sample
}

// Record takes each route's cumulative counts. It may be called as often as is
// convenient: the first call sets the baseline, and later ones add a sample
// about every ten seconds.
func (h *History) Record(now time.Time, status spool.Status, counts map[string]Traffic) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		h.at, h.counts = now, make(map[string]Traffic)
		h.advance(counts)
		return
	}
	// The slack is for a caller whose own period is the same, but not exact.
	elapsed := now.Sub(h.at)
	if elapsed >= 0 && elapsed < sampleEvery-sampleEvery/20 {
		return
	}
	sample := Sample{Time: now.UTC(), Seconds: elapsed.Round(time.Millisecond).Seconds(), Routes: h.advance(counts)}
	if h.at = now; elapsed < 0 {
		h.samples = nil // the clock was set back
		return
	}
	for _, d := range status.Destinations {
		if d.Pending+d.Dead > 0 {
			r := sample.Routes[d.Destination.Route]
			r.Pending, r.Dead = r.Pending+d.Pending, r.Dead+d.Dead
			sample.Routes[d.Destination.Route] = r
		}
	}
	h.samples = append(h.samples[max(0, len(h.samples)+1-maxSamples):], sample)
}

// advance returns what has been counted since it was last called.
func (h *History) advance(counts map[string]Traffic) map[string]RouteSample {
	rise := func(from, to uint64) uint64 {
		if to < from { // the counter began again
			return to
		}
		return to - from
	}
	routes := make(map[string]RouteSample)
	for name, to := range counts {
		if from := h.counts[name]; from != to {
			h.counts[name] = to
			routes[name] = RouteSample{Traffic: Traffic{
				Received: rise(from.Received, to.Received), Delivered: rise(from.Delivered, to.Delivered),
				Failed: rise(from.Failed, to.Failed), Rejected: rise(from.Rejected, to.Rejected),
			}}
		}
	}
	return routes
}

func (h *History) after(t time.Time) []Sample {
	samples := []Sample{}
	if h != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		samples = append(samples, h.samples...)
	}
	return slices.DeleteFunc(samples, func(s Sample) bool { return !s.Time.After(t) })
}

func (c *call) getHistory() (any, error) {
	f, err := parseFilter(c.r.URL.RawQuery, "since")
	if err != nil {
		return nil, err
	}
	return Samples{c.History.after(f.Since)}, nil
}
