package catchup

// This file asks for the events that are missing, and sees whether they come.

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/activity"
	"github.com/hookhold/hookhold/internal/gap"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// settle strikes off the events that have come.
func (t *turn) settle(ctx context.Context) error {
	// Of those that were not asked for, only the next in line are worth a look.
	const lookAhead = 200
	st := t.state
	recovered := 0
	unasked := 0
	var failure error
	st.Missing = slices.DeleteFunc(st.Missing, func(m *missing) bool {
		if m.Asks == 0 && m.ReportedAt.IsZero() {
			unasked++
		}
		if failure != nil || m.Asks == 0 && unasked > lookAhead && !t.manual {
			return false
		}
		known, err := t.known(ctx, m.ID, m.Succeeded)
		failure = err
		if err != nil || !known {
			return false
		}
		if !m.ReportedAt.IsZero() {
			st.tally(m.Gap).Unrecovered--
		}
		// One that was rejected has been rescued, and is counted as that.
		if m.RejectedAt.IsZero() {
			st.tally(m.Gap).Recovered++
			recovered++
		}
		return true
	})
	if recovered > 0 && !t.order.DryRun {
		st.Recovered += int64(recovered)
		t.recovered(t.hook.Route.Name, recovered)
		t.logger.Info("catch-up has recovered events", zap.String("route", t.hook.Route.Name), zap.Int("events", recovered))
	}
	if !slices.ContainsFunc(st.Missing, func(m *missing) bool { return m.ReportedAt.IsZero() }) {
		st.AskFailure = nil
	}
	return failure
}

// askAll asks for the events whose time has come, oldest first.
func (t *turn) askAll(ctx context.Context) error {
	routes, err := t.activity.Read(ctx, t.store)
	if err != nil {
		return storeError{err}
	}
	end := time.Now().Add(askFor)
	for _, m := range t.state.Missing {
		due, err := t.due(ctx, m, routes[t.hook.Route.Name])
		switch {
		case err != nil:
			return storeError{err}
		case !due:
			continue
		case time.Now().After(end) || !t.accepting():
			return nil
		}
		if err := t.ask(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// due reports whether to ask for m now. It reports m when asking has not helped.
func (t *turn) due(ctx context.Context, m *missing, route activity.Route) (bool, error) {
	now := time.Now().UTC()
	switch {
	case m.BodyLost, timeutil.Latest(m.At, m.AskedAt).Before(t.forgottenBefore()): // the second may have come, and been forgotten
		t.state.report(m, now)
		return false, nil
	case m.Asks == 0:
		return true, nil
	case !t.order.Since.IsZero() && !m.At.Before(t.order.Since.Truncate(time.Second)):
		m.Asks = min(m.Asks, maxAsks-1) // an operator's word is worth one more
		return true, nil
	case !m.ReportedAt.IsZero() && m.Asks == maxAsks:
		return false, nil
	}

	if m.RejectedAt.IsZero() {
		var err error
		if m.RejectedAt, err = t.rejectedAt(ctx, m); err != nil {
			return false, err
		}
	}
	// The secrets differ, and asking again would change nothing. If ours is mended, the
	// request is rescued. If the sender's is, a later request is accepted.
	if !m.RejectedAt.IsZero() {
		t.state.report(m, now)
		if !route.LastEvent.After(m.RejectedAt) && !t.manual {
			return false, nil
		}
	}
	swallowed := func(g gap.Gap) bool {
		return g.End.After(m.AskedAt) && g.End.Before(now) && g.Start.Before(m.AskedAt.Add(patience[0]))
	}
	switch {
	case m.Excused < maxExcused && m.RejectedAt.IsZero() && slices.ContainsFunc(t.gaps, swallowed):
		m.Asks--
		m.Excused++
		m.AskedAt = time.Time{}
	case within(patience[m.Asks-1], m.AskedAt, now) && (!t.manual || m.Asks == maxAsks):
		return false, nil
	case m.Asks == maxAsks:
		t.state.report(m, now)
		return false, nil
	}
	return true, nil
}

func (t *turn) ask(ctx context.Context, m *missing) error {
	if err := t.beforeRequest(ctx); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(time.Until(t.asked[t.hook.account].Add(t.hook.api.traits().pace))):
	}
	began := time.Now()
	err := t.client.resend(ctx, m.Row)
	t.asked[t.hook.account] = time.Now()

	refused, _ := errors.AsType[*refusal](err)
	switch {
	case err == nil:
		t.result.Asked++
	case refused != nil && refused.suspended:
		// What happens while a hook is suspended is never listed.
		tally := t.state.tally(m.Gap)
		tally.Blind = cmp.Or(tally.Blind, began.UTC())
	case refused != nil && !refused.limited && refused.aboutOneEvent():
		err = nil // it counts as an ask, and the others go on
	case ctx.Err() == nil && (refused == nil || refused.status >= http.StatusInternalServerError):
		// The API may have resent it all the same, or may fail for this one event alone.
		// So that it cannot hold up the rest for good, it counts from the second failure on.
		if t.state.AskFailure != nil {
			m.Asks, m.AskedAt = m.Asks+1, began.UTC()
		}
	}
	t.note(ctx, &t.state.AskFailure, err)
	if err != nil {
		return err
	}
	m.Asks++
	m.AskedAt = began.UTC()
	m.RejectedAt = time.Time{}
	if t.doubted {
		t.state.ScanDelay, t.state.NextScan = firstScanDelay, began.UTC().Add(firstScanDelay)
	}
	return nil
}

// aboutOneEvent reports that a resend was refused for the event's sake, as when it is
// too old, or the hook's URL has changed since.
func (r *refusal) aboutOneEvent() bool {
	return slices.Contains([]int{http.StatusBadRequest, http.StatusNotFound, http.StatusGone, http.StatusUnprocessableEntity}, r.status)
}
