// Package gap records when no gateway could accept events, and says what follows
// from that for each route.
//
// A gap is found when it ends. A gateway that begins to accept asks when any last
// did, and records the time between. Whatever is in doubt makes a gap longer,
// never shorter.
package gap

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// Cause says why a gap began. Programs rely on the names.
type Cause string

// The causes.
const (
	Stopped  Cause = "stopped"
	Crashed  Cause = "crashed"  // or lost its power
	Frozen   Cause = "frozen"   // the process got no time to run
	Full     Cause = "full"     // max_size, or the disk
	Failing  Cause = "failing"  // the file or the database
	Restored Cause = "restored" // the spool has lost what it accepted in that time
)

// Gap is a time in which no gateway could accept events.
type Gap struct {
	// ID rises from gap to gap. It and End are zero for one that goes on.
	ID    int       `json:"id"`
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
	Cause Cause     `json:"cause"`
	// Unmeasured reports that the clock was set back, so that the gap seemed to end
	// before it began. Start is then End.
	Unmeasured bool `json:"unmeasured,omitempty"`

	// In a cluster, a gateway that has accepted all along deletes a new gap, unless
	// it is Firm. HiddenUntil gives it the time for that.
	Firm        bool      `json:"firm,omitempty"`
	HiddenUntil time.Time `json:"hidden_until,omitzero"`
}

// Route is what a record keeps of a route, so that it can be read without a config.
type Route struct {
	Sender string `json:"sender"`
	// Hooks names those that catch-up looks after.
	Hooks []string `json:"hooks,omitempty"`
	// The config has had the route since the gap with the ID After, and dropped it
	// before the one with the ID Before, if that is set.
	After  int `json:"after,omitempty"`
	Before int `json:"before,omitempty"`
}

// Record is the list of gaps, oldest first, with the routes that they affect.
type Record struct {
	Gaps   []Gap            `json:"gaps"`
	Routes map[string]Route `json:"routes"`
	LastID int              `json:"last_id"`
}

// presence says who accepts. It is apart from the record because a cluster
// writes it every few seconds.
type presence struct {
	// At is when a gateway was last known to accept, and By which one.
	At time.Time `json:"at"`
	By string    `json:"by"`
	// Cause is why that one ceased to, if it could tell.
	Cause Cause `json:"cause,omitempty"`
	// Gateways has the latest beat of each that has not left.
	Gateways map[string]time.Time `json:"gateways,omitempty"`
}

const (
	notePrefix  = "gap/"
	recordKey   = notePrefix + "record"
	presenceKey = notePrefix + "presence"

	// maxGaps bounds the record. The oldest go first.
	maxGaps = 200
	// A spool in trouble takes an event now and then. Gaps that are no further apart
	// than flapping, and have such a cause, are one.
	flapping = time.Minute
)

// decode takes a note that it cannot read for an empty one.
func decode[T any](note []byte) (value T) {
	if err := json.Unmarshal(note, &value); err != nil {
		return *new(T)
	}
	return value
}

func update[T any](ctx context.Context, notes store.Notes, key string, change func(*T)) error {
	return notes.UpdateNote(ctx, key, func(old []byte) []byte {
		value := decode[T](old)
		change(&value)
		encoded, _ := json.Marshal(value) // it has only numbers, strings and recent times
		return encoded
	})
}

// Read returns the gaps that have ended.
func Read(ctx context.Context, notes store.Notes) (Record, error) {
	found, err := notes.Notes(ctx, recordKey)
	return decode[Record](found[recordKey]), err
}

// BeganBefore reports whether g began before t, a time at which a gateway was running.
// A crash is dated by the last beat or pulse, so it can seem to precede such a time.
func (g Gap) BeganBefore(t time.Time) bool {
	crashedAfter := g.Cause == Crashed && g.End.After(t) && t.Sub(g.Start) <= beatEvery
	return g.Start.Before(t) && !crashedAfter
}

func (g Gap) hidden(now time.Time) bool {
	left := g.HiddenUntil.Sub(now)
	return left > 0 && left <= hideFor
}

// add appends g, or joins it to the latest gap.
func (r *Record) add(g Gap) {
	if n := len(r.Gaps); n > 0 && r.Gaps[n-1].runsInto(g) {
		last := &r.Gaps[n-1]
		last.Start, last.End = timeutil.Earliest(last.Start, g.Start), timeutil.Latest(last.End, g.End)
		last.Unmeasured, last.Firm = last.Unmeasured || g.Unmeasured, last.Firm || g.Firm
		if g.Cause == Restored {
			last.Cause = Restored
		}
		return
	}
	r.LastID++
	g.ID = r.LastID
	r.Gaps = append(r.Gaps[max(len(r.Gaps)-maxGaps+1, 0):], g)
}

func (g Gap) runsInto(next Gap) bool {
	end := g.End
	if g.Cause == next.Cause && (g.Cause == Full || g.Cause == Failing) {
		end = end.Add(flapping)
	}
	return next.Start.Before(end) && next.End.After(g.Start)
}

// configure makes routes the current ones. Others stay while a gap affects them.
func (r *Record) configure(routes map[string]Route) {
	if r.Routes == nil {
		r.Routes = make(map[string]Route)
	}
	for name, old := range r.Routes {
		if _, stays := routes[name]; !stays && old.Before == 0 {
			old.Before = r.LastID + 1
			r.Routes[name] = old
		}
	}
	for name, current := range routes {
		current.After = r.LastID
		if old, known := r.Routes[name]; known {
			current.After = old.After
		}
		r.Routes[name] = current
	}
	maps.DeleteFunc(r.Routes, func(_ string, rt Route) bool {
		return rt.Before != 0 && !slices.ContainsFunc(r.Gaps, rt.affectedBy)
	})
}

func (rt Route) affectedBy(g Gap) bool {
	if g.ID == 0 {
		return rt.Before == 0
	}
	return g.ID > rt.After && (rt.Before == 0 || g.ID < rt.Before)
}
