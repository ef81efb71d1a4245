package catchup

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hookhold/hookhold/internal/model"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// known reports whether the spool has had this hook's event with that id.
//
// One id can come from two hooks, as two events, and a remembered id tells by its
// digest which hook it came from. One that was remembered without a scope, as by an
// earlier release, does not. Its event does, while that is stored. Only when it is
// gone does it count whether the sender has had a 2xx: without one the event is asked
// for, and the store tells by the body whether it is new.
func (t *turn) known(ctx context.Context, id string, succeeded bool) (bool, error) {
	rt := t.hook.Route
	scope := t.hook.identify(id, t.scopeOf(t.hook)).Scope
	first, found, err := t.store.Recall(ctx, model.IDHash(rt.Name, "", id))
	if err != nil || !found || scope == "" || first.InScope(scope) {
		return found, err
	}
	_, found, err = t.store.Recall(ctx, model.IDHash(rt.Name, "", model.ScopedID(id, scope)))
	if err != nil || found {
		return found, err
	}
	if slices.ContainsFunc(t.hooks, func(h *Hook) bool { return h.Route == rt && first.InScope(t.scopeOf(h)) }) {
		return false, nil
	}

	event, err := t.store.Get(ctx, first.Seq)
	switch {
	case errors.Is(err, model.ErrNotFound), err == nil && event.Damaged:
		t.doubted = true
		return succeeded, nil
	case err != nil || event.Scope != "":
		return false, err
	}
	theirs := rt.Sender.Identify(rt.Request(&event.Envelope)).Scope
	if theirs == "" || theirs == scope {
		return true, nil
	}
	// It is another hook's, but an equal body from this one has counted as its repeat.
	t.doubted = true
	return succeeded, nil
}

// scopeOf returns "" for a hook whose scope is not known.
func (t *turn) scopeOf(h *Hook) string {
	if h == t.hook && t.state.Scope != "" {
		return t.state.Scope
	}
	return h.api.traits().scope
}

// rejectedAt returns when the resend of m came and was rejected, if that request is kept.
func (t *turn) rejectedAt(ctx context.Context, m *missing) (time.Time, error) {
	if t.rejected == nil {
		if err := t.readRejected(ctx); err != nil {
			return time.Time{}, err
		}
	}
	if at := t.rejected[m.ID]; !at.Before(m.AskedAt.Truncate(time.Microsecond)) {
		return at, nil
	}
	return time.Time{}, nil
}

// readRejected reads the requests that can be answers to open asks. Only a whole one
// has the sender's id.
func (t *turn) readRejected(ctx context.Context) error {
	rt, from := t.hook.Route, time.Now()
	for _, m := range t.state.Missing {
		if m.Asks > 0 && m.ReportedAt.IsZero() && m.AskedAt.Before(from) {
			from = m.AskedAt.Truncate(time.Microsecond)
		}
	}
	t.rejected = make(map[string]time.Time)
	for past := uint64(0); ; {
		page, err := t.store.ListRejected(ctx, rt.Name, past, 256)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, listed := range page {
			past = listed.Seq
			if listed.ReceivedAt.Before(from) {
				continue
			}
			// One that was evicted or is damaged is just asked for again.
			if r, err := t.store.GetRejected(ctx, listed.Seq); err == nil {
				id := rt.Sender.Identify(rt.Request(&r.Envelope)).ID
				t.rejected[id] = timeutil.Latest(t.rejected[id], r.ReceivedAt)
			}
		}
	}
}
