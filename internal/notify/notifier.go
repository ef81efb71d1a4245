package notify

import (
	"bytes"
	"context"
	"time"

	"go.uber.org/zap"
)

// A failed message is tried again after firstRetry, and then after twice as long
// each time.
const (
	firstRetry = 2 * time.Second
	lastRetry  = time.Minute
)

// storeTimeout is how long a message waits for its ledger.
const storeTimeout = 3 * time.Second

// notifier keeps one target up to date.
type notifier struct {
	*Service
	// key is that of its note.
	key string

	// Service.mu guards these.
	busy bool
	trouble

	// The rest belongs to the goroutine that has made it busy.

	// known is the ledger as it was last seen, which serves while the store is down.
	known []byte
	// unsaved is what was sent, and is not yet in the store's ledger.
	unsaved []sent
}

// trouble is a run of failed messages.
type trouble struct {
	failure                error
	failingSince, failedAt time.Time
	delay                  time.Duration
	retryAt                time.Time
}

type sent struct {
	news
	at time.Time
}

// step sends all that is due, until a message fails.
func (n *notifier) step(ctx context.Context, target *Target, v view) {
	for ctx.Err() == nil {
		var (
			due   news
			ready bool
		)
		mayTry := n.mayTry()
		l := n.edit(ctx, func(l *ledger, now time.Time) {
			l.witness(n.gateway, v, now)
			due, ready = l.next(v, now)
			othersTurn := l.Turn != n.gateway && now.Before(l.TurnEnds)
			ready = ready && mayTry && !othersTurn
			switch {
			case ready:
				l.Turn, l.TurnEnds = n.gateway, now.Add(turnLasts)
			case !othersTurn:
				l.Turn, l.TurnEnds = "", time.Time{}
			}
		})
		n.noticeSuccess(l.LastSent)
		if !ready {
			return
		}
		wait, err := sendWithGrace(ctx, target, l.message(due, n.host))
		if err != nil {
			n.failed(ctx, err, wait)
			return
		}
		n.unsaved = append(n.unsaved, sent{due, time.Now()})
	}
	if len(n.unsaved) > 0 { // the gateway is closing
		n.edit(context.WithoutCancel(ctx), func(*ledger, time.Time) {})
	}
}

// stopGrace is how long a message under way may take once the gateway is closing.
const stopGrace = time.Second

// sendWithGrace outlasts ctx a little. The receiver may have the message already, and
// without its reply the message would be sent again.
func sendWithGrace(ctx context.Context, target *Target, m message) (wait time.Duration, err error) {
	sending, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, cancel) })
	defer stop()
	return target.send(sending, m)
}

// edit applies change to the ledger, and returns the result. If the store does
// not answer, it uses this gateway's copy: a message that may be sent twice is
// better than none, above all one about the store.
func (n *notifier) edit(ctx context.Context, change func(*ledger, time.Time)) ledger {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	apply := func(note []byte) []byte {
		l := decodeLedger(note)
		for _, s := range n.unsaved {
			l.record(s.news, n.gateway, s.at)
		}
		change(&l, time.Now())
		return encode(l)
	}

	// Most steps change nothing, and reading is cheaper than updating.
	notes, err := n.notes.Notes(ctx, n.key)
	if err == nil {
		n.known = notes[n.key]
	}
	changed := apply(n.known)
	if err == nil && !bytes.Equal(changed, encode(decodeLedger(n.known))) {
		err = n.notes.UpdateNote(ctx, n.key, func(old []byte) []byte {
			changed = apply(old)
			return changed
		})
	}
	if err == nil {
		n.unsaved = nil
	}
	n.known = changed
	return decodeLedger(changed)
}

func (n *notifier) mayTry() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return !time.Now().Before(n.retryAt)
}

// noticeSuccess ends the trouble if any gateway has got a message through since.
func (n *notifier) noticeSuccess(lastSent time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !lastSent.Before(n.failedAt) {
		n.trouble = trouble{}
	}
}

func (n *notifier) failed(ctx context.Context, err error, wait time.Duration) {
	if ctx.Err() != nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	if n.failure == nil {
		n.failingSince = now
		n.logger.Error("a notification failed, and will be tried again; see `hookhold notify`", zap.Error(err))
	}
	n.failure, n.failedAt = err, now
	n.delay = min(max(2*n.delay, firstRetry), lastRetry)
	n.retryAt = now.Add(max(n.delay, min(wait, time.Hour)))
}
