package dispatch

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/spool"
)

const (
	// downAfter different events in a row must find a destination unavailable
	// for it to be down.
	downAfter = 3
	// A run of events that always fail looks just like an outage. So each
	// outage makes the next harder to declare, up to maxDownAfter, until an event
	// that had failed is delivered after all, or doubtFor has passed.
	maxDownAfter = 768
	doubtFor     = 10 * time.Minute

	// The first probe goes at once. The gaps then double between these two.
	minProbeGap = 250 * time.Millisecond
	maxProbeGap = 4 * time.Second
)

// outage is what a runner knows about whether its destination is down. Whether
// it is, is in the flow.
type outage struct {
	// streak holds the events that have failed since the last answer.
	streak     []uint64
	lastAnswer time.Time
	// hanging is set if the latest failure was a connection without a reply.
	hanging bool
	// needed replaces downAfter until doubtUntil.
	needed     int
	doubtUntil time.Time

	// mustExpedite is set until the store has dropped the retry delays.
	mustExpedite bool
	probing      bool
	probes       int
	lastProbed   uint64
	// newest is the highest Seq that a probe has taken from the newest end.
	newest    uint64
	nextProbe time.Time
}

func (r *runner) down() bool { return !r.flow.DownSince.IsZero() }

// setFlow notices an outage's start and end, whether this runner declared it, or
// an earlier process, or another gateway.
func (r *runner) setFlow(flow spool.Flow) {
	wasDown := r.down()
	if r.flow = flow; r.down() != wasDown {
		r.streak, r.probes, r.nextProbe, r.mustExpedite = nil, 0, time.Time{}, true
	}
}

// heedOutage starts and ends outages. It reports whether the attempt was free:
// made into an outage, so that a failure costs its event nothing.
func (r *runner) heedOutage(a *attempt, now time.Time) (free bool) {
	r.probing = r.probing && !a.probe
	// Since is in the future if the clock has been set back.
	if a.At.Before(r.flow.Since) && !now.Before(r.flow.Since) {
		return true // old news, from before the latest recovery
	}
	if unavailable(a.Attempt) {
		r.hanging = a.Status == 0 && !a.unreachable
	}
	history := a.claim.History
	failedBefore := len(history) > 0 && unavailable(history[len(history)-1])
	switch {
	case a.fault:
		return a.probe
	case !unavailable(a.Attempt):
		r.streak, r.lastAnswer = r.streak[:0], now
		if failedBefore && a.delivered() {
			r.doubtUntil = time.Time{}
		}
		if r.down() {
			r.recover(now)
		}
		return a.probe
	case r.down():
		return true
	case failedBefore && r.lastAnswer.After(history[0].At) && !a.unreachable:
		// It has failed while others got through, which says more about the
		// event than about the destination.
	case !slices.Contains(r.streak, a.claim.Seq):
		r.streak = append(r.streak, a.claim.Seq)
	}
	if !now.Before(r.doubtUntil) {
		r.needed = downAfter
	}
	if len(r.streak) >= r.needed || a.unreachable && len(r.streak) >= downAfter {
		r.goDown(a.cause(), now)
	}
	return a.probe || r.down()
}

func (r *runner) goDown(reason string, now time.Time) {
	r.needed, r.doubtUntil = min(4*r.needed, maxDownAfter), now.Add(doubtFor)
	r.steer(func(f *spool.Flow) { f.DownSince, f.DownReason = now, reason })
	r.logger.Warn("the destination is down; events are kept, and delivered when it answers a probe", zap.String("cause", reason))
	r.observer.Down(r.name, reason)
}

func (r *runner) recover(now time.Time) {
	lasted := now.Sub(r.flow.DownSince)
	// Suspect the oldest events if the very first probe got through. If attempts
	// were hanging, at least keep half of the slots until one of them has.
	if r.troubled = r.troubled && r.probes <= 1; !r.troubled && r.hanging {
		r.troubled, r.newestFrom = true, now.Add(maxProbeGap)
	}
	r.steer(func(f *spool.Flow) { f.DownSince, f.DownReason, f.Since = time.Time{}, "", now })
	r.logger.Info("the destination has recovered; delivering its backlog", zap.Duration("down_for", lasted))
	r.observer.Recovered(r.name, lasted)
}

// pickProbe is pick for a destination that is down. If it is only some events
// that fail, a probe must soon hit another. So the candidates come from both
// ends of the backlog and from a random place, and the least tried one wins.
func (r *runner) pickProbe(_ *settings, now time.Time) (_ *attempt, wake time.Time, err error) {
	if r.probing {
		return nil, never, nil
	}
	if due := latest(r.nextProbe, r.lookAt); now.Before(due) {
		return nil, due, nil
	}
	candidates, err := r.probeCandidates()
	if err != nil || len(candidates) == 0 {
		r.release(candidates)
		r.lookAt = now.Add(maxProbeGap)
		return nil, r.lookAt, err
	}
	tried := func(c *spool.Claim) int {
		if c.Seq == r.lastProbed {
			return 1 << 30
		}
		return c.Attempts
	}
	best := slices.MinFunc(candidates, func(a, b *spool.Claim) int { return tried(a) - tried(b) })
	r.release(slices.DeleteFunc(candidates, func(c *spool.Claim) bool { return c == best }))
	r.probing, r.lastProbed = true, best.Seq
	r.nextProbe = now.Add(min(minProbeGap<<min(r.probes, 8), maxProbeGap))
	r.probes++
	return &attempt{claim: best, probe: true}, now, nil
}

// probeCandidates returns its claims in the order in which they win a tie: a new
// arrival first, but not twice in a row. It returns them with an error too.
func (r *runner) probeCandidates() ([]*spool.Claim, error) {
	const count, bytes = 8, 1 << 20
	newest, err := r.claim(spool.Want{Lane: spool.Newest, Count: 1, Bytes: bytes})
	if err != nil || len(newest.Claims) == 0 {
		return nil, err
	}
	oldest, err := r.claim(spool.Want{Count: count, Bytes: bytes})
	var middle spool.Batch
	if err == nil && len(oldest.Claims) > 0 {
		if low, high := oldest.Claims[0].Seq, newest.Claims[0].Seq; low < high {
			middle, err = r.claim(spool.Want{Past: low + r.chance.Uint64N(high-low), Count: count, Bytes: bytes})
		}
	}
	if seq := newest.Claims[0].Seq; r.probes == 0 || seq > r.newest && r.lastProbed != r.newest {
		r.newest = seq
		return slices.Concat(newest.Claims, middle.Claims, oldest.Claims), err
	}
	return slices.Concat(middle.Claims, oldest.Claims, newest.Claims), err
}
