package catchup

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/hookhold/hookhold/internal/gap"
	"github.com/hookhold/hookhold/internal/timeutil"
)

const (
	// A turn saves its state at least every saveEvery, and so renews its lease. What it
	// has asked for since may be asked for again after a crash, which does no harm.
	saveEvery  = 2 * time.Second
	leaseLasts = saveEvery + 2*requestTimeout
	// askFor is how long a turn goes on asking, before other hooks get theirs.
	askFor = 5 * time.Second
)

var (
	// ErrBusy means that another gateway is at work on the hook.
	ErrBusy = errors.New("another gateway is catching up on this route; try again in a moment")
	// errWait ends a turn in which the API has asked for a wait.
	errWait = errors.New("the API's rate limit is used up")
)

// storeError is the spool's fault, and not the API's.
type storeError struct{ error }

func (e storeError) Unwrap() error { return e.error }

// turn is one gateway's time with one hook.
type turn struct {
	*Service
	hook   *Hook
	client *client
	// manual marks a turn that an operator has ordered.
	manual bool
	order  Order
	gaps   []gap.Gap

	state *state
	saved time.Time
	// rejected is read when it is first needed.
	rejected map[string]time.Time
	// doubted reports that only the sender's list can tell whether an event has come.
	doubted bool
	result  Result
}

// run takes the lease, does what is due, and gives it back.
func (t *turn) run(ctx context.Context) error {
	record, err := gap.Read(ctx, t.store)
	if err != nil {
		return err
	}
	t.gaps = record.Gaps
	if err := t.acquire(ctx); err != nil {
		return err
	}
	failure := t.work(ctx)
	t.noteLimit(failure)
	t.summarize(failure)

	// A gateway that is stopping keeps what it has done.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	t.state.Holder, t.state.HeldAt = "", time.Time{}
	if errors.As(failure, new(storeError)) {
		return errors.Join(failure, t.save(ctx))
	}
	return t.save(ctx)
}

func (t *turn) acquire(ctx context.Context) error {
	key := t.hook.noteKey()
	if t.order.DryRun {
		notes, err := t.store.Notes(ctx, key)
		t.state = decodeState(notes[key])
		t.state.Since = cmp.Or(t.state.Since, time.Now())
		return err
	}
	var busy bool
	err := t.store.UpdateNote(ctx, key, func(old []byte) []byte {
		t.state, t.saved = decodeState(old), time.Now()
		busy = t.heldByAnother(t.state)
		if busy {
			return old
		}
		t.state.Since = cmp.Or(t.state.Since, t.saved.UTC())
		t.state.Holder, t.state.HeldAt = t.gateway, t.saved.UTC()
		return t.state.encode()
	})
	if err == nil && busy {
		return ErrBusy
	}
	return err
}

// save fails if the lease has gone to another gateway.
func (t *turn) save(ctx context.Context) error {
	if t.order.DryRun {
		return nil
	}
	t.saved = time.Now()
	if t.state.Holder != "" {
		t.state.HeldAt = t.saved.UTC()
	}
	note, held := t.state.encode(), false
	err := t.store.UpdateNote(ctx, t.hook.noteKey(), func(old []byte) []byte {
		held = decodeState(old).Holder == t.gateway
		if !held {
			return old
		}
		return note
	})
	if err == nil && !held {
		return ErrBusy
	}
	return err
}

func (t *turn) beforeRequest(ctx context.Context) error {
	if t.client.wait > 0 {
		return errWait
	}
	if time.Since(t.saved) < saveEvery {
		return nil
	}
	if err := t.save(ctx); err != nil {
		return storeError{err}
	}
	return nil
}

func (t *turn) work(ctx context.Context) error {
	st, now := t.state, time.Now().UTC()
	st.tidy(t.gaps, t.hook.api.traits().keeps, now)
	if err := t.settle(ctx); err != nil {
		return storeError{err}
	}
	key := t.hook.noteKey()
	if t.mustWait(t.hook, st, t.manual) {
		return errWait
	}
	if t.manual || t.woken[key] || st.scanDue(now) {
		if t.woken[key] && !t.order.DryRun {
			st.ScanDelay = 0
			delete(t.woken, key)
		}
		had := len(st.Missing)
		err := t.scan(ctx)
		if len(st.Missing) > had {
			t.saved = time.Time{} // or what arrives just before a crash would go uncounted
		}
		t.note(ctx, &st.ListFailure, err)
		if err == nil {
			st.ScanDelay = min(max(4*st.ScanDelay, firstScanDelay), scanEvery)
		}
		st.NextScan = time.Now().UTC().Add(st.ScanDelay)
		if err != nil {
			st.NextScan = time.Time{}
			// The oldest events are on the pages that were not read, so the rest wait for
			// one more try. After that, a list that stays broken must not hold them up.
			if f := st.ListFailure; f == nil || f.Count < 2 || f.Lasting || t.order.DryRun {
				return err
			}
			return cmp.Or(err, t.askAll(ctx))
		}
	}
	if t.order.DryRun {
		return nil
	}
	return t.askAll(ctx)
}

// noteLimit has all gateways obey a wait that the API has asked for.
func (t *turn) noteLimit(failure error) {
	st, wait := t.state, t.client.wait
	refused, _ := errors.AsType[*refusal](failure)
	if t.result.Asked > 0 || failure == nil {
		st.Strikes = 0
	}
	if refused != nil && refused.limited {
		if refused.vague {
			wait <<= min(st.Strikes, 4) // as GitHub asks
		}
		st.Strikes++
	}
	if wait > 0 {
		st.WaitFrom = time.Now().UTC()
		st.Wait = wait
		st.Limited = true
		t.limits[t.hook.account] = time.Now().Add(wait)
	}
}

// note keeps the outcome of a request, and after a failure has the next one wait.
func (t *turn) note(ctx context.Context, into **failure, err error) {
	refused, _ := errors.AsType[*refusal](err)
	switch {
	case err == nil:
		*into = nil
		return
	case ctx.Err() != nil, errors.Is(err, errWait), errors.As(err, new(storeError)), refused != nil && refused.limited:
		return
	}
	now := time.Now().UTC()
	f := cmp.Or(*into, &failure{Since: now})
	f.Text, f.Count = err.Error(), f.Count+1
	f.Lasting = refused != nil && refused.status < http.StatusInternalServerError
	*into = f
	t.state.WaitFrom = now
	t.state.Wait = min(time.Second<<min(f.Count, 16), scanEvery)
	t.state.Limited = false
	if f.Count == 1 && !t.order.DryRun {
		t.logger.Warn("catch-up failed, and will try again", zap.String("route", t.hook.Route.Name), zap.String("hook", t.hook.URL()), zap.Error(err))
	}
}

func (t *turn) summarize(failure error) {
	t.result.Hook, t.result.Missing = t.hook.URL(), []Missing{}
	for _, m := range t.state.Missing {
		t.result.Missing = append(t.result.Missing, Missing{ID: m.ID, SentAt: m.At, Asks: m.Asks})
	}
	refused, _ := errors.AsType[*refusal](failure)
	if errors.Is(failure, errWait) || refused != nil && refused.limited {
		t.result.WaitsUntil = timeutil.Latest(t.state.WaitFrom.Add(t.state.Wait), t.limits[t.hook.account]).UTC()
	} else if failure != nil {
		t.result.Error = failure.Error()
	}
}
