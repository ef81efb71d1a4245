package dispatch

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/internal/timeutil"
	"github.com/hookhold/hookhold/spool"
)

const (
	// maxBytes bounds the bodies that a runner holds, give or take one.
	maxBytes = 32 << 20

	// While attempts are quick, a runner claims as many ahead as it finishes in
	// a paceWindow, to spare the store. They go back after aheadFor, which bounds
	// how long a pause or a discard takes to apply.
	maxAhead   = 256
	paceWindow = 20 * time.Millisecond
	aheadFor   = 100 * time.Millisecond

	// pollEvery is how often a runner looks for a change that nothing signals.
	pollEvery = 100 * time.Millisecond
)

// backlog is a runner's view of what waits in the store. It alone claims.
type backlog struct {
	store store.Dispatch
	name  spool.Destination
	// claimed is shown every batch, for what it tells about the destination.
	claimed func(spool.Batch)

	due due
	// bytes counts the bodies of the claims that have not ended.
	bytes int

	// ahead holds claims from lane whose attempts have yet to start.
	ahead      []*spool.Claim
	lane       spool.Lane
	aheadUntil time.Time
	pace       pace
}

// changed is for when the store may have more than it had.
func (b *backlog) changed() { b.due.first = time.Time{} }

func (b *backlog) claim(ctx context.Context, want spool.Want) (spool.Batch, error) {
	batch, err := b.store.Claim(ctx, b.name, want)
	if err != nil {
		return batch, err
	}
	b.due.retry = orNever(batch.NextRetry)
	for _, c := range batch.Claims {
		b.bytes += c.Size
	}
	b.claimed(batch)
	return batch, nil
}

// claimAhead fills ahead, which must be empty, with up to n claims. If the lane
// has fewer, it notes when to ask again.
func (b *backlog) claimAhead(ctx context.Context, lane spool.Lane, n int, now time.Time) error {
	batch, err := b.claim(ctx, spool.Want{Lane: lane, Count: n, Bytes: maxBytes - b.bytes})
	if err != nil {
		return err
	}
	b.ahead, b.lane = batch.Claims, lane
	b.aheadUntil = time.Now().Add(aheadFor)
	if len(batch.Claims) == n || b.bytes >= maxBytes || len(batch.Damaged) > 0 {
		return nil // there may be more
	}

	// A store that has its own clock may not agree yet that something is due.
	soon := now.Add(time.Millisecond)
	switch lane {
	case spool.Retries:
		b.due.retry = timeutil.Latest(b.due.retry, soon)
	case spool.Oldest:
		b.due.first = timeutil.Latest(orNever(batch.NextFirst), soon)
	case spool.Newest: // it does not tell when a delayed first attempt falls due
		b.due.first = now.Add(pollEvery)
	}
	return nil
}

// take removes the first claim from ahead.
func (b *backlog) take() *spool.Claim {
	c := b.ahead[0]
	b.ahead[0] = nil
	b.ahead = b.ahead[1:]
	return c
}

// candidates claims what a probe can be chosen from. If it is only some events that
// fail, a probe must soon hit another. So they are the newest event, some from a
// random place, the oldest, and one whose retry delay is over, in that order. If
// there are none, it notes when to ask again.
func (b *backlog) candidates(ctx context.Context, rng *rand.Rand, some int, now time.Time) (_ []*spool.Claim, err error) {
	claim := func(lane spool.Lane, past uint64, count int) []*spool.Claim {
		var batch spool.Batch
		if err == nil {
			batch, err = b.claim(ctx, spool.Want{Lane: lane, Past: past, Count: count, Bytes: 1 << 20})
		}
		return batch.Claims
	}
	var middle, oldest, retry []*spool.Claim
	newest := claim(spool.Newest, 0, 1)
	if len(newest) > 0 {
		oldest = claim(spool.Oldest, 0, some)
	}
	if len(oldest) > 0 && oldest[0].Seq < newest[0].Seq {
		low, high := oldest[0].Seq, newest[0].Seq
		middle = claim(spool.Oldest, low+rng.Uint64N(high-low), some)
	}
	if !b.due.retry.After(now) {
		retry = claim(spool.Retries, 0, 1)
	}
	all := slices.Concat(newest, middle, oldest, retry)
	if err != nil || len(all) == 0 {
		b.release(all...)
		b.due = due{first: now.Add(maxProbeGap), retry: timeutil.Latest(b.due.retry, now.Add(pollEvery))}
		return nil, err
	}
	return all, nil
}

// ended is for a claim whose attempt is over. The claim itself stands until its
// result is recorded.
func (b *backlog) ended(c *spool.Claim, now time.Time) {
	b.bytes -= c.Size
	c.Envelope = nil // or waiting results would hold bodies beyond maxBytes
	b.pace.add(now)
}

// release gives back claims that have had no attempt.
func (b *backlog) release(claims ...*spool.Claim) {
	for _, c := range claims {
		b.bytes -= c.Size
	}
	b.store.Release(claims...)
}

func (b *backlog) releaseAhead() {
	if len(b.ahead) > 0 {
		b.release(b.ahead...)
		b.ahead = nil
		b.changed()
	}
}

// pace counts the attempts that ended in the current paceWindow and the last.
type pace struct {
	began         time.Time
	current, last int
}

func (p *pace) add(now time.Time) {
	p.advance(now)
	p.current++
}

// perWindow returns about how many attempts end in a paceWindow.
func (p *pace) perWindow(now time.Time) int {
	p.advance(now)
	return p.last
}

func (p *pace) advance(now time.Time) {
	switch age := now.Sub(p.began); {
	case age >= 2*paceWindow:
		*p = pace{began: now}
	case age >= paceWindow:
		*p = pace{began: now, last: p.current}
	}
}
