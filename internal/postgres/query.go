package postgres

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/hookhold/hookhold/spool"
)

// readDeliveries queues a query of seq and record, and has fn called for each row.
func (t *txn) readDeliveries(fn func(spool.Delivery), sql string, args ...any) {
	var seq int64
	var record []byte
	each(t.queue(sql, args...), []any{&seq, &record}, func() error {
		d, err := decodeDelivery(seq, record)
		if err == nil {
			fn(d)
		}
		return err
	})
}

// Lookup is as [spool.Spool.Lookup]. A sender may be waiting, so it returns
// within 3 s.
func (s *Store) Lookup(ctx context.Context, route, id string) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, s.opts.addTimeout)
	defer cancel()
	var n *name
	err := s.view(ctx, func(t *txn) (err error) {
		t.changes = newChanges()
		n, err = t.recall((&spool.Envelope{Route: route, ID: id}).Names()[0].Hash)
		return err
	})
	switch {
	case err != nil:
		return 0, err
	case !n.known:
		return 0, spool.ErrNotFound
	case !n.stored:
		return 0, spool.ErrGone
	}
	return uint64(n.seq), nil
}

// Get is as [spool.Spool.Get].
func (s *Store) Get(ctx context.Context, seq uint64) (*spool.Event, error) {
	var events []*spool.Event
	err := s.view(ctx, func(t *txn) (err error) {
		events, err = t.events([]int64{bigint(seq)})
		return err
	})
	if err != nil || len(events) == 0 {
		return nil, cmp.Or(err, spool.ErrNotFound)
	}
	return events[0], nil
}

// events returns those of the given events that are stored, by ascending Seq.
func (t *txn) events(seqs []int64) (all []*spool.Event, err error) {
	var (
		seq             int64
		head, body      []byte
		records, firsts [][]byte
	)
	each(t.queue(`select seq, head, body, d.* from events e, lateral (
			select array_agg(record), array_agg((
				select record from deliveries where d.shelf = 'blocked' and line = d.line order by line_time, seq limit 1))
			from deliveries d where seq = e.seq) d
		where seq = any($1) order by seq`, seqs), []any{&seq, &head, &body, &records, &firsts}, func() error {
		event := &spool.Event{Envelope: spool.Envelope{Seq: uint64(seq), Body: body}}
		if err := decode(headLayout, head, &event.Envelope); err != nil {
			return fmt.Errorf("reading event number %d: %w", seq, err)
		}
		for i, record := range records {
			d, err := decodeDelivery(seq, record)
			if err != nil {
				return err
			}
			if first, err := decodeDelivery(0, firsts[i]); err == nil {
				d.BlockedBy = first.ID
			}
			event.Deliveries = append(event.Deliveries, d)
		}
		slices.SortFunc(event.Deliveries, func(a, b spool.Delivery) int { return compareRefs(a.Ref, b.Ref) })
		all = append(all, event)
		return nil
	})
	err = t.send()
	return all, err
}

// readDestinations queues a query, and has fn called with each destination's
// counts and flow, by route and name.
func (t *txn) readDestinations(fn func(spool.DestinationStatus)) {
	var (
		d                 spool.DestinationStatus
		route, name, flow []byte
	)
	each(t.queue(`select route, name, sum(pending)::bigint, sum(delivered)::bigint, sum(dead)::bigint, sum(skipped)::bigint,
			(select record from flows where destination = tallies.destination)
		from tallies where destination <> 0 group by route, name, destination order by route, name`),
		[]any{&route, &name, &d.Pending, &d.Delivered, &d.Dead, &d.Skipped, &flow}, func() (err error) {
			d.Destination = spool.Destination{Route: string(route), Name: string(name)}
			d.Flow, err = decodeFlow(flow)
			fn(d)
			return err
		})
}

// Status is as [spool.Spool.Status], for all gateways. FileSize is the size of
// the schema's tables and indexes.
func (s *Store) Status(ctx context.Context) (status spool.Status, err error) {
	err = s.view(ctx, func(t *txn) error {
		scan(t.queue(`select (`+selectUsed+`), coalesce(sum(pg_total_relation_size(oid)), 0)::bigint from pg_class
			where relkind = 'r' and relnamespace = current_schema()::text::regnamespace`), &status.Used, &status.FileSize)
		t.readDestinations(func(d spool.DestinationStatus) { status.Destinations = append(status.Destinations, d) })
		t.readDeliveries(func(oldest spool.Delivery) {
			for i := range status.Destinations {
				if d := &status.Destinations[i]; d.Destination == oldest.Destination {
					d.OldestPending = oldest.ReceivedAt
				}
			}
		}, `select oldest.* from (select destination from tallies group by 1 having sum(pending) > 0) t, lateral (
				select d.* from unnest($1::text[]::shelf[]) s (shelf), lateral (
					select seq, record from deliveries where destination = t.destination and shelf = s.shelf order by seq + 0 limit 1) d
				order by seq limit 1) oldest`, shelvesOf(spool.Pending))

		var r spool.RejectedStatus
		var route []byte
		each(t.queue(`select route, kept, evicted, latest from rejected_routes order by route`), []any{&route, &r.Kept, &r.Evicted, &r.Latest}, func() error {
			r.Route, r.Latest = string(route), r.Latest.UTC()
			status.Rejected = append(status.Rejected, r)
			return nil
		})
		return nil
	})
	if err != nil {
		return spool.Status{}, err
	}
	return status, nil
}
