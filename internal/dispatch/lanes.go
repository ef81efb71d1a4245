package dispatch

import (
	"time"

	"github.com/hookhold/hookhold/spool"
)

// Normally a runner takes the oldest delivery. But an event that makes the app
// hang holds a slot for the whole timeout, and enough of them would hold all.
// So attempts that are likely to do that are called risky, and get half of the
// slots: retries, and the oldest deliveries while those are failing. The other
// half then works from the newest end, and half of that is for new arrivals only.

const (
	// While attempts are quick, a runner claims as many ahead as it finishes in
	// a paceWindow, to spare the store. They go back after aheadFor, which bounds
	// how long a pause or a discard takes to apply.
	maxAhead   = 256
	paceWindow = 20 * time.Millisecond
	aheadFor   = 100 * time.Millisecond
)

// lanes is what a runner knows of what is waiting.
type lanes struct {
	// lookAt is when the Oldest and Newest lanes may next have something, and
	// nextRetry when the Retries lane does.
	lookAt, nextRetry time.Time

	ahead      []*spool.Claim
	aheadLane  spool.Lane
	aheadUntil time.Time
	// These count the attempts that ended in this paceWindow and the last.
	window             time.Time
	endedNow, endedAgo int

	// troubled is set while the oldest deliveries find the app unavailable.
	// The Newest lane is then used, from newestFrom on.
	troubled   bool
	newestFrom time.Time
	// risky counts such attempts in flight. A single slot cannot be halved, so
	// its time is: after a risky failure, others go first until yieldUntil.
	risky      int
	yieldUntil time.Time
	// retried is set if the last claim was from Retries, which take turns.
	retried bool
}

// pick returns the next attempt, or else when to ask again.
func (r *runner) pick(s *settings, now time.Time) (_ *attempt, wake time.Time, err error) {
	if len(r.ahead) > 0 {
		c := r.ahead[0]
		isNew := c.Attempts == 0 && now.Sub(c.ReceivedAt) < maxProbeGap
		if r.aheadLane == spool.Newest && !isNew && r.flying >= s.Concurrency-s.Concurrency/4 {
			r.releaseAhead()
			r.newestFrom = now.Add(aheadFor)
			return nil, now, nil
		}
		r.ahead[0], r.ahead = nil, r.ahead[1:]
		risky := r.aheadLane == spool.Retries || r.aheadLane == spool.Oldest && r.troubled
		return &attempt{claim: c, lane: r.aheadLane, risky: risky}, now, nil
	}
	if r.bytes >= maxBytes {
		return nil, never, nil
	}

	want := spool.Want{Count: s.Concurrency - r.flying, Bytes: maxBytes - r.bytes}
	half := s.Concurrency / 2
	riskRoom := max(half, 1) - r.risky
	mayRisk := riskRoom > 0 && (half > 0 || !now.Before(r.yieldUntil))
	fresh, retryDue := !r.lookAt.After(now), !r.nextRetry.After(now)
	switch {
	case retryDue && riskRoom > 0 && (!fresh || mayRisk && !r.retried):
		want.Lane, want.Count = spool.Retries, min(want.Count, riskRoom)
	case !fresh && riskRoom > 0:
		return nil, earliest(r.lookAt, r.nextRetry), nil
	case !fresh:
		return nil, r.lookAt, nil
	case !r.troubled:
		want.Count += r.pace(now)
	case mayRisk || riskRoom > 0 && now.Before(r.newestFrom):
		want.Count = min(want.Count, riskRoom)
	case now.Before(r.newestFrom):
		return nil, r.newestFrom, nil
	default:
		want.Lane = spool.Newest
	}
	if s.Interval > 0 {
		want.Count = min(want.Count, 1+int(paceWindow/s.Interval))
	}
	return nil, now, r.claimAhead(want, now)
}

func (r *runner) claimAhead(want spool.Want, now time.Time) error {
	held := r.bytes
	batch, err := r.claim(want)
	if err != nil {
		return err
	}
	r.ahead, r.aheadLane, r.aheadUntil = batch.Claims, want.Lane, time.Now().Add(aheadFor)
	r.retried = want.Lane == spool.Retries
	exhausted := len(batch.Claims) < want.Count && r.bytes-held < want.Bytes && len(batch.Damaged) == 0
	// A store that has its own clock may not agree yet that something is due.
	soon := now.Add(time.Millisecond)
	switch {
	case !exhausted:
	case want.Lane == spool.Retries:
		r.nextRetry = latest(r.nextRetry, soon)
	case want.Lane == spool.Oldest:
		r.lookAt = latest(orNever(batch.NextFirst), soon)
	default: // this lane does not tell when a delayed first attempt is due
		r.lookAt = now.Add(aheadFor)
	}
	return nil
}

func (r *runner) releaseAhead() {
	if len(r.ahead) > 0 {
		r.release(r.ahead)
		r.ahead, r.lookAt = nil, time.Time{}
	}
}

// pace returns about how many attempts end in a paceWindow.
func (l *lanes) pace(now time.Time) int {
	if age := now.Sub(l.window); age >= 2*paceWindow {
		l.window, l.endedAgo, l.endedNow = now, 0, 0
	} else if age >= paceWindow {
		l.window, l.endedAgo, l.endedNow = now, l.endedNow, 0
	}
	return min(l.endedAgo, maxAhead)
}

func (r *runner) heedLanes(a *attempt, now time.Time) {
	r.pace(now)
	r.endedNow++
	if a.risky && !a.delivered() {
		r.yieldUntil = now.Add(a.Duration)
	}
	if a.lane == spool.Oldest && !a.probe && !a.fault {
		if r.troubled = unavailable(a.Attempt); r.troubled {
			r.releaseAhead()
		}
	}
}
