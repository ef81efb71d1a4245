package dispatch

import (
	"math/rand/v2"
	"time"

	"github.com/hookhold/hookhold/internal/timeutil"
	"github.com/hookhold/hookhold/spool"
)

// jitter is the fraction by which a delay varies, either way, so that events
// which failed together do not return together.
const jitter = 0.2

// result says what an attempt that ended at now costs its event. inOutage is set
// if it was made into an outage, and resumedAt is when the latest pause or outage
// ended.
func (a *attempt) result(inOutage bool, resumedAt time.Time, rng *rand.Rand, now time.Time) spool.Result {
	last := a.claim.Retry
	// Unless it is changed below, the event is due at once, with its schedule
	// where it was. A failure that no attempt accounts for is left from being postponed.
	next := spool.Retry{Failures: min(last.Failures, a.claim.Attempts), Spent: last.Spent, Expedited: last.Expedited}
	switch {
	case a.outcome == delivered:
		return spool.Result{Attempt: a.Attempt, State: spool.Delivered}
	case a.outcome == declined:
		return spool.Result{Attempt: a.Attempt, State: spool.Dead, Reason: "the app's reply is final: " + a.cause()}
	case a.rest > 0:
		// Without a failure, a store would take the wait for order_by's.
		next.Failures = max(next.Failures, 1)
		next.Due = now.Add(a.rest)
	case inOutage && a.outcome != inDoubt:
	case a.outcome == unreached || a.excused:
		next.Due = now.Add(minProbeGap) // others get their turn first
	default:
		// An event that the app may have run waits out its delay in an outage too.
		if !inOutage {
			next.Spent += a.spent(resumedAt)
		}
		if !inOutage && next.Spent >= a.settings.RetryFor {
			return spool.Result{Attempt: a.Attempt, State: spool.Dead, Reason: "still failing after retry_for: " + a.cause()}
		}
		delay := a.settings.Retry[min(next.Failures, len(a.settings.Retry)-1)]
		next.Failures++
		next.Since = now
		next.Due = now.Add(time.Duration(float64(delay) * (1 - jitter + 2*jitter*rng.Float64())))
	}
	return spool.Result{Attempt: a.Attempt, State: spool.Pending, Retry: next}
}

// spent returns what counts against retry_for: the attempt itself, and the delay
// that the schedule set before it. Waiting any longer does not count, so neither
// does time behind a pause, an outage, an ordering key, a rate or a Retry-After,
// nor while the gateway is stopped.
func (a *attempt) spent(resumedAt time.Time) time.Duration {
	waitBegan, waitEnded := a.claim.Retry.Since, timeutil.Earliest(a.claim.Retry.Due, a.At)
	if waitBegan.IsZero() {
		return a.Duration
	}
	return a.Duration + max(waitEnded.Sub(timeutil.Latest(waitBegan, resumedAt)), 0)
}
