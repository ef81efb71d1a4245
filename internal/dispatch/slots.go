package dispatch

import (
	"time"

	"github.com/hookhold/hookhold/internal/timeutil"
	"github.com/hookhold/hookhold/spool"
)

const (
	// newFor is how long an event that has had no attempt is a new arrival.
	newFor = 4 * time.Second
	// newestPause is the wait before the Newest lane is asked again for one.
	newestPause = 100 * time.Millisecond
	// postponedRun is how many of the oldest deliveries are postponed, one after
	// another, before the newest get a turn.
	postponedRun = 64
)

// slots shares out a destination's concurrency.
//
// Normally every slot takes the oldest delivery. But an event that makes the app
// hang holds its slot for the whole timeout, and enough of them would hold all.
// So attempts that are likely to do that are called risky, and get half of the
// slots: retries, and the oldest deliveries while those are failing. The other
// half then works from the newest end, and half of that is for new arrivals only.
type slots struct {
	// inFlight counts all attempts, and risky the risky ones among them.
	inFlight, risky int
	// oldestFailing is set while the Oldest lane's attempts fail as in an outage.
	// The Newest lane is then used, from newestFrom on.
	oldestFailing bool
	newestFrom    time.Time
	// hanging is set if the latest such failure, in any lane, was inDoubt.
	hanging bool
	// A single slot cannot be halved, so its time is: after a risky attempt has
	// failed, the others go first until yieldUntil.
	yieldUntil time.Time
	// retried is set if the latest claim was from Retries. They take turns with the
	// rest, or under a rate they could have every start.
	retried bool
	// postponed counts that run. It may be the start of a large backlog, which others
	// should not wait behind while it is being put aside.
	postponed int
}

// due says when the lanes may next have something: first for Oldest and Newest,
// and retry for Retries.
type due struct{ first, retry time.Time }

// next says how many deliveries to take from which lane, while a slot is free.
// If that is none, wake is when to ask again.
func (s *slots) next(concurrency int, due due, now time.Time) (lane spool.Lane, n int, wake time.Time) {
	free := concurrency - s.inFlight
	riskRoom := min(free, max(concurrency/2, 1)-s.risky)
	mayRisk := riskRoom > 0 && (concurrency > 1 || !now.Before(s.yieldUntil))
	firstDue, retryDue := !due.first.After(now), !due.retry.After(now)
	newestOpen := !now.Before(s.newestFrom)

	switch {
	case retryDue && riskRoom > 0 && (!firstDue || mayRisk && !s.retried):
		// It is the retries' turn, or they have no rival.
		lane, n = spool.Retries, riskRoom
	case !firstDue && riskRoom > 0:
		return 0, 0, timeutil.Earliest(due.first, due.retry)
	case !firstDue:
		// Retries have used up their half, and wait for one of them to end.
		return 0, 0, due.first
	case s.postponed >= postponedRun:
		lane = spool.Newest
		n = free
		s.postponed = 0
	case !s.oldestFailing:
		lane, n = spool.Oldest, free
	case mayRisk || riskRoom > 0 && !newestOpen:
		lane, n = spool.Oldest, riskRoom
	case !newestOpen:
		return 0, 0, s.newestFrom
	default:
		lane, n = spool.Newest, free
	}
	s.retried = lane == spool.Retries
	return lane, n, now
}

// isRisky reports whether an attempt from lane would be risky now.
func (s *slots) isRisky(lane spool.Lane) bool {
	return lane == spool.Retries || lane == spool.Oldest && s.oldestFailing
}

// admit reports whether c may have a slot. The Newest lane keeps a quarter of them
// for new arrivals. Two slots have no quarter, so there the second is kept only
// from events that have failed before.
func (s *slots) admit(c *spool.Claim, lane spool.Lane, concurrency int, now time.Time) bool {
	kept := (concurrency + 1) / 4
	if concurrency == 2 && c.Retry.Failures > 0 {
		kept = 1
	}
	isNew := c.Attempts == 0 && now.Sub(c.ReceivedAt) < newFor
	if lane != spool.Newest || isNew || s.inFlight < concurrency-kept {
		return true
	}
	s.newestFrom = now.Add(newestPause)
	return false
}

func (s *slots) started(a *attempt) {
	s.inFlight++
	if a.risky {
		s.risky++
	}
}

func (s *slots) ended(a *attempt, now time.Time) {
	s.inFlight--
	if a.risky {
		s.risky--
	}
	if a.risky && a.outcome != delivered {
		s.yieldUntil = now.Add(a.Duration)
	}
	switch {
	case a.lane != spool.Oldest:
	case a.outcome == postponed:
		s.postponed++
	default:
		s.postponed = 0
	}
	if a.outcome.outage() {
		s.hanging = a.outcome == inDoubt
	}
	if a.lane == spool.Oldest && !a.probe && (a.outcome.outage() || a.outcome.answered()) {
		s.oldestFailing = a.outcome.outage()
	}
}

// recovered is for the end of an outage. If attempts were hanging, it may have
// been the oldest events that made them, so those keep to half of the slots until
// one is answered. The rest wait a little for that, to keep the backlog in order.
func (s *slots) recovered(now time.Time) {
	s.oldestFailing = s.hanging
	if s.hanging {
		s.newestFrom = now.Add(newFor)
	}
}
