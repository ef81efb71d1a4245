package dispatch

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/hookhold/hookhold/internal/timeutil"
	"github.com/hookhold/hookhold/spool"
)

const (
	// maxUnrecorded bounds the results that wait for a commit, and so the
	// events that a crash makes arrive twice.
	maxUnrecorded = 1024
	// storePause is the wait after the store has failed.
	storePause = 500 * time.Millisecond
)

// runner delivers to one destination. Its goroutine starts attempts (this file)
// and acts on their outcomes (conclude.go). Each attempt, and the recording of
// each result, runs on another.
//
// The policy is in small types that do no I/O and know nothing of each other.
// The runner carries facts between them and the store.
type runner struct {
	*Dispatcher
	name   spool.Destination
	logger *zap.Logger
	// settings is nil while the config lacks the destination.
	settings   atomic.Pointer[settings]
	unrecorded atomic.Int64
	// poked is written by Configure and by record, and ended by each attempt.
	poked chan struct{}
	ended chan *attempt

	// These keep trouble to a few lines of the log.
	logFailure, logDeath, logStore rate.Sometimes

	// The rest belongs to the runner's goroutine.

	// flow is the store's, as last seen or changed. It is read again before the
	// next attempt unless flowKnown is set.
	flow      spool.Flow
	flowKnown bool
	// rng gives delays their jitter, and probes their place in the backlog.
	rng *rand.Rand

	backlog   backlog
	slots     slots
	pacer     pacer
	breaker   breaker
	prober    prober
	expediter expediter
}

func newRunner(d *Dispatcher, name spool.Destination) *runner {
	const logEvery = 30 * time.Second
	r := &runner{
		Dispatcher: d,
		name:       name,
		logger:     d.logger.With(zap.String("route", name.Route), zap.String("destination", name.Name)),
		rng:        rand.New(rand.NewPCG(d.seed, uint64(len(d.runners)))),
		poked:      make(chan struct{}, 1),
		ended:      make(chan *attempt, 64),
		logFailure: rate.Sometimes{Interval: logEvery},
		logDeath:   rate.Sometimes{First: 10, Interval: logEvery},
		logStore:   rate.Sometimes{Interval: logEvery},
	}
	r.backlog = backlog{store: d.store, name: name, claimed: r.claimed}
	return r
}

func (r *runner) poke() {
	select {
	case r.poked <- struct{}{}:
	default:
	}
}

func (r *runner) run() {
	defer r.shutDown()
	changed := r.store.Watch(r.name)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for !r.stopped() {
		wake, err := r.step()
		if err != nil {
			r.storeFailed(err)
			select {
			case <-r.stopping.Done():
			case <-time.After(storePause):
			}
			continue
		}
		if len(r.backlog.ahead) > 0 {
			wake = timeutil.Earliest(wake, r.backlog.aheadUntil)
		}
		if wake.Equal(never) {
			timer.Stop()
		} else {
			timer.Reset(time.Until(wake))
		}
		select {
		case <-r.stopping.Done():
		case <-r.poked:
		case <-timer.C:
		case <-changed:
			r.backlog.changed()
			if time.Now().Before(r.flow.ThrottledUntil) {
				r.flowKnown = false // it claims nothing meanwhile, and would miss a resume
			}
		case a := <-r.ended:
			r.conclude(a)
		}
		for len(r.ended) > 0 {
			r.conclude(<-r.ended)
		}
	}
}

// step starts every attempt that may start now, and returns when to look again
// if nothing else happens first.
func (r *runner) step() (wake time.Time, err error) {
	for {
		now := time.Now()
		wake, err = r.advance(r.settings.Load(), now)
		if err != nil || wake.After(now) {
			return wake, err
		}
	}
}

// advance does the one thing that is next: a call to the store, or the start of
// an attempt. It returns when to go on, which is now if it did something.
func (r *runner) advance(s *settings, now time.Time) (wake time.Time, err error) {
	if s == nil || r.down() || !now.Before(r.backlog.aheadUntil) {
		r.backlog.releaseAhead()
	}
	if s == nil || r.stopped() {
		return never, nil
	}
	allowed := timeutil.Latest(r.flow.ThrottledUntil, r.pacer.next(s.Interval))
	switch {
	case !r.flowKnown:
		_, err := r.backlog.claim(r.ctx, spool.Want{})
		return now, err
	case r.expediter.pending():
		return r.expedite(now)
	case s.absent():
		r.prober.notBefore = time.Time{} // an app that returns in an outage is probed at once
		return now.Add(pollEvery), nil
	case r.slots.inFlight >= s.Concurrency || r.unrecorded.Load() >= maxUnrecorded:
		return never, nil
	case now.Before(allowed):
		return allowed, nil
	case r.down():
		return r.probe(s, now)
	case len(r.backlog.ahead) > 0:
		r.startAhead(s, now)
		return now, nil
	case r.backlog.bytes >= maxBytes:
		return never, nil
	default:
		return r.claimAhead(s, now)
	}
}

func (r *runner) expedite(now time.Time) (wake time.Time, err error) {
	// A result on its way to the store may yet set a delay.
	if r.unrecorded.Load() > 0 {
		return now.Add(10 * time.Millisecond), nil
	}
	if r.expediter.all {
		err = r.store.Expedite(r.ctx, r.name)
	} else {
		err = r.store.ExpediteOnce(r.ctx, r.name, r.expediter.once)
	}
	if err == nil {
		r.expediter.done()
		r.backlog.changed()
	}
	return now, err
}

func (r *runner) probe(s *settings, now time.Time) (wake time.Time, err error) {
	wake = timeutil.Latest(r.prober.next(), timeutil.Earliest(r.backlog.due.first, r.backlog.due.retry))
	if wake.After(now) {
		return wake, nil
	}
	candidates, err := r.backlog.candidates(r.ctx, r.rng, r.prober.breadth(), now)
	claimed := len(candidates)
	candidates = r.postponeUnsignable(s, candidates, now)
	r.prober.sifting = len(candidates) < claimed
	if len(candidates) > 0 {
		claim, rest := r.prober.choose(candidates, now)
		r.backlog.release(rest...)
		r.start(&attempt{claim: claim, settings: s, probe: true})
	}
	return now, err
}

// postponeUnsignable returns the claims that a key may sign. The others have had no
// attempts, so they would be chosen for every probe, and none would ask the app.
func (r *runner) postponeUnsignable(s *settings, claims []*spool.Claim, now time.Time) []*spool.Claim {
	return slices.DeleteFunc(claims, func(c *spool.Claim) bool {
		envelope := c.Envelope
		if _, err := s.route.SigningKeys(envelope, s.Destination); err == nil {
			return false
		}
		r.backlog.ended(c, now)
		r.postpone(c, envelope)
		return true
	})
}

func (r *runner) claimAhead(s *settings, now time.Time) (wake time.Time, err error) {
	lane, n, wake := r.slots.next(s.Concurrency, r.backlog.due, now)
	if n == 0 {
		return wake, nil
	}
	if lane == spool.Oldest && !r.slots.isRisky(lane) {
		n += min(r.backlog.pace.perWindow(now), maxAhead)
	}
	return now, r.backlog.claimAhead(r.ctx, lane, n, now)
}

func (r *runner) startAhead(s *settings, now time.Time) {
	lane := r.backlog.lane
	if !r.slots.admit(r.backlog.ahead[0], lane, s.Concurrency, now) {
		r.backlog.releaseAhead()
		return
	}
	r.start(&attempt{claim: r.backlog.take(), settings: s, lane: lane, risky: r.slots.isRisky(lane)})
}

func (r *runner) start(a *attempt) {
	a.At = time.Now()
	r.pacer.started(a.settings.Interval, a.At)
	r.slots.started(a)
	r.goroutines.Go(func() {
		a.send(r.ctx)
		r.ended <- a
	})
}

// claimed takes in what a batch tells about the destination.
func (r *runner) claimed(batch spool.Batch) {
	r.flowKnown = true
	r.setFlow(batch.Flow)
	for _, d := range batch.Damaged {
		r.died(d)
	}
}

func (r *runner) down() bool { return !r.flow.DownSince.IsZero() }

// setFlow notices an outage's start and end, whether this runner declared it, or
// an earlier process, or another gateway.
func (r *runner) setFlow(flow spool.Flow) {
	wasDown := r.down()
	r.flow = flow
	if r.down() != wasDown {
		r.breaker.reset()
		r.prober.reset()
	}
}

// updateFlow changes the flow here and in the store, where it outlives the process.
func (r *runner) updateFlow(change func(*spool.Flow)) {
	flow := r.flow
	change(&flow)
	r.setFlow(flow)
	if err := r.store.Steer(r.ctx, r.name, change); err != nil {
		r.storeFailed(err)
	}
}

// throttle holds the destination back, on every gateway.
func (r *runner) throttle(until time.Time) {
	if until.After(r.flow.ThrottledUntil) {
		r.updateFlow(func(f *spool.Flow) { f.ThrottledUntil = timeutil.Latest(f.ThrottledUntil, until) })
	}
}

func (r *runner) storeFailed(err error) {
	if r.ctx.Err() == nil {
		r.logStore.Do(func() { r.logger.Error("delivery is waiting for the spool", zap.Error(err)) })
	}
}

func (r *runner) shutDown() {
	r.backlog.releaseAhead()
	// A restart must not be a way around a slow rate.
	if next := r.pacer.next(r.pacer.interval); time.Until(next) > stopGrace {
		r.throttle(next)
	}
	for r.slots.inFlight > 0 {
		r.conclude(<-r.ended)
	}
}

// never is a time to wake at that does not come.
var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

func orNever(t time.Time) time.Time {
	if t.IsZero() {
		return never
	}
	return t
}
