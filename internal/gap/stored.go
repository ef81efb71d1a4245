package gap

import (
	"cmp"
	"context"
	"time"

	"github.com/hookhold/hookhold/internal/activity"
	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// stored is what the spool says of the gateways before.
type stored struct {
	record    Record
	presence  presence
	lastEvent time.Time
}

func load(ctx context.Context, notes store.Notes) (s stored, _ error) {
	found, err := notes.Notes(ctx, notePrefix)
	if err != nil {
		return s, err
	}
	s.record, s.presence = decode[Record](found[recordKey]), decode[presence](found[presenceKey])
	var saved *activity.Log
	routes, err := saved.Read(ctx, notes)
	for _, rt := range routes {
		s.lastEvent = timeutil.Latest(s.lastEvent, rt.LastEvent.Truncate(time.Microsecond))
	}
	return s, err
}

// lost reports that the spool once had an event of that time, and is now older.
func (s *stored) lost(lastEvent time.Time) bool {
	return lastEvent.After(s.lastEvent) && lastEvent.After(s.presence.At)
}

// unended returns the gap that began when the last gateway went. last is nil if
// there is no pulse, and shared tells that none need be there.
func (s *stored) unended(last *pulse, shared bool, now time.Time) Gap {
	g := Gap{Start: s.presence.At, Cause: cmp.Or(s.presence.Cause, Crashed)}
	switch {
	case last != nil && s.lost(last.lastEvent), last == nil && !shared && g.Cause == Crashed:
		g.Cause = Restored
		if s.lastEvent.Before(now) {
			g.Start = timeutil.Latest(g.Start, s.lastEvent)
		}
	case !shared && g.Cause == Crashed && last.gateway == s.presence.By:
		g.Start = last.at
	}
	return g
}

// Unattended returns the gap that goes on in a spool which was opened without a
// gateway. path is that of its file, or empty for a database, where gateways may be at work.
func Unattended(ctx context.Context, notes store.Notes, path string) (_ Gap, ok bool, _ error) {
	s, err := load(ctx, notes)
	if err != nil || s.presence.At.IsZero() {
		return Gap{}, false, err
	}
	if path != "" {
		return s.unended(readPulse(PulsePath(path)), false, time.Now()), true, nil
	}
	for _, beat := range s.presence.Gateways {
		if time.Since(beat) < frozenAfter {
			return Gap{}, false, nil
		}
	}
	return s.unended(nil, true, time.Now()), true, nil
}
