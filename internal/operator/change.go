package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/hookhold/hookhold/spool"
)

// Change asks to replay or discard the deliveries of a list. Naming each one,
// instead of a filter, means that a change touches only what its caller counted;
// a large one is made of many calls. A delivery that is no longer in the State
// it was listed in is left alone. A zero State or ReceivedAt means any.
type Change struct {
	Deliveries []Ref `json:"deliveries"`
	// ToRoute and ToDestination, for a replay, move the deliveries there.
	ToRoute       string `json:"to_route,omitempty"`
	ToDestination string `json:"to_destination,omitempty"`
}

// Changed says what came of a Change.
type Changed struct {
	Changed int    `json:"changed"`
	Left    []Left `json:"left"`
}

// Left is a delivery that a Change left as it was.
type Left struct {
	Seq         uint64 `json:"seq"`
	Destination string `json:"destination"`
	Reason      string `json:"reason"`
}

const (
	// maxChange is more than MaxPage, because a page never ends within an event.
	maxChange = 2 * MaxPage
	// commitSize keeps each commit so short that intake does not feel it.
	commitSize = 250
	// parallel events are read at once, which hides a database's round trips.
	parallel = 8
)

// leave is the reason why a change does not apply to an event. It does not end
// the call.
type leave string

func (l leave) Error() string { return string(l) }

// change is a Change under way.
type change struct {
	*call
	Change

	mu      sync.Mutex // guards the rest, during plan
	result  Changed
	planned []planned
}

// planned is a delivery that is about to change.
type planned struct {
	spool.Replay
	id string
}

func (c *call) newChange() (*change, error) {
	// A page of a list can be sent back as it came.
	var body struct {
		Page
		ToRoute       string `json:"to_route"`
		ToDestination string `json:"to_destination"`
	}
	if err := c.decode(&body); err != nil {
		return nil, err
	}
	if body.Deliveries == nil || len(body.Deliveries) > maxChange {
		return nil, errorf(http.StatusBadRequest, "deliveries must be a list of at most %d rows, as %sdeliveries gives them", maxChange, Prefix)
	}
	ch := &change{call: c, Change: Change{ToRoute: body.ToRoute, ToDestination: body.ToDestination}, result: Changed{Left: []Left{}}}
	for _, d := range body.Deliveries {
		ch.Deliveries = append(ch.Deliveries, d.Ref)
	}
	return ch, nil
}

func (c *call) postDiscard() (any, error) {
	ch, err := c.newChange()
	if err != nil {
		return nil, err
	}
	if ch.ToRoute != "" || ch.ToDestination != "" {
		return nil, errorf(http.StatusBadRequest, "to_route and to_destination belong to a replay")
	}
	if err := ch.plan(func(*spool.Event, *spool.Delivery) ([]spool.Target, error) { return nil, nil }); err != nil {
		return nil, err
	}
	return &ch.result, ch.commit("discarded", ch.discard)
}

// plan finds each delivery as it is now, and asks decide where it is to go. The
// result is in the order of arrival.
func (ch *change) plan(decide func(*spool.Event, *spool.Delivery) ([]spool.Target, error)) error {
	bySeq := make(map[uint64][]Ref)
	for _, ref := range ch.Deliveries {
		if !slices.ContainsFunc(bySeq[ref.Seq], func(r Ref) bool { return r.Destination == ref.Destination }) {
			bySeq[ref.Seq] = append(bySeq[ref.Seq], ref)
		}
	}
	var group errgroup.Group
	group.SetLimit(parallel)
	for seq, refs := range bySeq {
		group.Go(func() error { return ch.planEvent(seq, refs, decide) })
	}
	err := group.Wait()
	slices.SortStableFunc(ch.planned, func(a, b planned) int { return cmp.Compare(a.Seq, b.Seq) })
	slices.SortStableFunc(ch.result.Left, func(a, b Left) int { return cmp.Compare(a.Seq, b.Seq) })
	return err
}

func (ch *change) planEvent(seq uint64, refs []Ref, decide func(*spool.Event, *spool.Delivery) ([]spool.Target, error)) error {
	e, err := ch.Store.Get(ch.ctx, seq)
	if errors.Is(err, spool.ErrNotFound) {
		e = new(spool.Event)
	} else if err != nil {
		return err
	}
	for _, ref := range refs {
		var to []spool.Target
		d := deliveryTo(e, ref.Destination)
		switch {
		case d == nil:
			err = leave("it is no longer stored")
		case !ref.ReceivedAt.IsZero() && !ref.ReceivedAt.Equal(d.ReceivedAt):
			err = leave("its number belongs to another event in this spool")
		case ref.State != "" && ref.State != d.State:
			err = leave(fmt.Sprintf("it is %s by now", d.State))
		default:
			to, err = decide(e, d)
		}
		reason, left := errors.AsType[leave](err)
		if err != nil && !left {
			return err
		}
		ch.mu.Lock()
		if left {
			ch.result.Left = append(ch.result.Left, Left{ref.Seq, ref.Destination, string(reason)})
		} else {
			ch.planned = append(ch.planned, planned{spool.Replay{Ref: d.Ref, To: to}, e.ID})
		}
		ch.mu.Unlock()
	}
	return nil
}

func deliveryTo(e *spool.Event, name string) *spool.Delivery {
	if i := slices.IndexFunc(e.Deliveries, func(d spool.Delivery) bool { return d.Destination.Name == name }); i >= 0 {
		return &e.Deliveries[i]
	}
	return nil
}

// commit applies the plan, and logs each part of it once that is on disk.
func (ch *change) commit(action string, apply func(context.Context, []spool.Replay) (int, error)) error {
	for part := range slices.Chunk(ch.planned, commitSize) {
		replays, ids := make([]spool.Replay, len(part)), make(map[spool.Destination][]string)
		for i, p := range part {
			replays[i], ids[p.Destination] = p.Replay, append(ids[p.Destination], p.id)
		}
		n, err := apply(ch.ctx, replays)
		if err != nil {
			return err
		}
		ch.result.Changed += n
		for from, ids := range ids {
			ch.logAction(action, zap.String("route", from.Route), zap.String("destination", from.Name),
				optional("to_route", ch.ToRoute), optional("to_destination", ch.ToDestination),
				zap.Int("count", len(ids)), zap.Strings("ids", ids))
		}
	}
	return nil
}

func optional(key, value string) zap.Field {
	if value == "" {
		return zap.Skip()
	}
	return zap.String(key, value)
}

func (ch *change) discard(ctx context.Context, replays []spool.Replay) (int, error) {
	refs := make([]spool.Ref, len(replays))
	for i, r := range replays {
		refs[i] = r.Ref
	}
	return ch.Store.Discard(ctx, refs)
}
