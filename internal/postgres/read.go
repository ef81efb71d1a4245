package postgres

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hookhold/hookhold/internal/store/shelf"
	"github.com/hookhold/hookhold/spool"
)

// damagedReason is the Reason of a delivery that damage has made dead.
const damagedReason = "damaged: its record in the spool is malformed"

// deliveryColumns is what readDeliveries reads.
const deliveryColumns = `seq, destination, shelf::text, size, settled, line, record`

// readDeliveries queues a query of deliveryColumns, and has fn called for each
// row, in no certain order. In place of a damaged delivery fn gets a dead one,
// marked as changed, so that no record can hold up the others.
func (t *txn) readDeliveries(fn func(*row), sql string, args ...any) {
	var (
		seq, destination, size int64
		filed                  string
		settled                *time.Time
		inLine, record         []byte
	)
	each(t.queue(sql, args...), []any{&seq, &destination, &filed, &size, &settled, &inLine, &record}, func() error {
		r := &row{was: stateOn(filed), cost: deliveryCost(record)}
		copy(r.wasLine[:], inLine)
		var intact bool
		if r.Delivery, intact = decodeDelivery(seq, destination, filed, record); intact {
			r.settled = orZero(settled)
			fn(r)
			return nil
		}
		r.Delivery, r.changed = spool.Delivery{Ref: spool.Ref{Seq: uint64(seq)}, Size: int(size)}, true
		r.bury(t.now)
		t.identify(r, destination, fn)
		return nil
	})
}

// decodeDelivery reports false if a record is malformed, or does not belong
// where it is filed.
func decodeDelivery(seq, destination int64, filed string, record []byte) (d spool.Delivery, intact bool) {
	d.Seq = uint64(seq)
	err := decode(deliveryLayout, record, &d)
	return d, err == nil && d.State == stateOn(filed) && shelfOf(&d).String() == filed && destinationID(d.Destination) == destination
}

// stateOn returns the state of the deliveries on the shelf of that name.
func stateOn(name string) spool.State {
	for sh := range shelf.Count {
		if sh.String() == name {
			return spool.State(sh.State())
		}
	}
	return ""
}

// identify queues a query for what other tables know of a damaged delivery, and
// then has fn called.
func (t *txn) identify(r *row, destination int64, fn func(*row)) {
	t.queue(`select route, name, (select head from events where seq = $2) from tallies where destination = $1 limit 1`,
		destination, int64(r.Seq)).QueryRow(func(found pgx.Row) error {
		var route, name, head []byte
		if err := found.Scan(&route, &name, &head); err != nil {
			return fmt.Errorf("finding the destination of event number %d, which is damaged: %w", r.Seq, err)
		}
		r.Destination = spool.Destination{Route: string(route), Name: string(name)}
		if len(name) == 0 { // without a destination it can only be skipped
			r.State, r.settled = spool.Skipped, t.now
		}
		if e := decodeEnvelope(int64(r.Seq), head, nil); e != nil {
			r.ID, r.Type, r.ReceivedAt = e.ID, e.Type, e.ReceivedAt
		}
		fn(r)
		return nil
	})
}

// decodeEnvelope returns nil if head is malformed or missing.
func decodeEnvelope(seq int64, head, body []byte) *spool.Envelope {
	e := &spool.Envelope{Seq: uint64(seq), Body: body}
	if decode(headLayout, head, e) != nil {
		return nil
	}
	return e
}

// decodeFlow keeps only the pause if record is malformed, or nil, as it is for a
// destination that was never steered.
func decodeFlow(paused bool, record []byte) (f spool.Flow) {
	if decode(flowLayout, record, &f) != nil {
		f = spool.Flow{}
	}
	f.Paused = paused
	return f
}

// readEvents returns those of the given events that are stored, by ascending Seq.
// One has no deliveries if they are lost.
func (t *txn) readEvents(seqs []int64) ([]*spool.Event, error) {
	var (
		seq        int64
		head, body []byte
		events     = make(map[uint64]*spool.Event, len(seqs))
		firsts     = make(map[line]string)
	)
	t.queue(`begin isolation level repeatable read`)
	each(t.queue(`select seq, head, body from events where seq = any($1)`, seqs), []any{&seq, &head, &body}, func() error {
		event := &spool.Event{Envelope: spool.Envelope{Seq: uint64(seq)}, Damaged: true}
		if e := decodeEnvelope(seq, head, body); e != nil {
			event = &spool.Event{Envelope: *e}
		}
		events[event.Seq] = event
		return nil
	})
	t.readDeliveries(func(r *row) { firsts[r.wasLine] = r.ID }, `select first.* from deliveries d, lateral (
			select `+deliveryColumns+` from deliveries where line = case d.shelf when 'blocked' then d.line end
			order by line_time, seq limit 1) first
		where d.seq = any($1)`, seqs)
	var rows []*row
	t.readDeliveries(func(r *row) { rows = append(rows, r) }, `select `+deliveryColumns+` from deliveries where seq = any($1)`, seqs)
	t.queue(`commit`)
	if err := t.send(); err != nil {
		return nil, err
	}

	slices.SortFunc(rows, func(a, b *row) int { return compareRefs(a.Ref, b.Ref) })
	for _, r := range rows {
		event := cmp.Or(events[r.Seq], &spool.Event{Damaged: true})
		if events[r.Seq] = event; event.Damaged && event.ID == "" {
			event.Envelope = spool.Envelope{Seq: r.Seq, Route: r.Destination.Route, ID: r.ID, Type: r.Type, ReceivedAt: r.ReceivedAt}
		}
		if r.Blocked {
			r.BlockedBy = firsts[r.wasLine]
		}
		event.Deliveries = append(event.Deliveries, r.Delivery)
	}
	return slices.SortedFunc(maps.Values(events), func(a, b *spool.Event) int { return cmp.Compare(a.Seq, b.Seq) }), nil
}
