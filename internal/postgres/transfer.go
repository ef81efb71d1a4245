package postgres

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hookhold/hookhold/spool"
)

// An export reads at most this much at a time.
const (
	exportItems = 512
	exportBytes = 4 << 20
)

// Export is as [spool.Spool.Export].
func (s *Store) Export(ctx context.Context, yield func(spool.Item) error) error {
	var past, last int64
	err := s.view(ctx, func(t *txn) error {
		scan(t.queue(`select last_value from seqs`), &last)
		// An event that committed behind the export would leave only its id in it.
		for horizon := int64(0); ; sleep(t.ctx, 10*time.Millisecond) {
			scan(t.queue(selectHorizon), &horizon)
			if err := t.send(); err != nil || horizon >= last {
				return err
			}
		}
	})
	if err != nil {
		return err
	}
	unreadable := make(map[int64]bool)
	err = s.exportPart(ctx, yield, func(t *txn) (items []spool.Item, more bool, err error) {
		var seqs []int64
		scan(t.queue(`select array(select seq from (
				select seq, sum(octet_length(body)) over (order by seq rows unbounded preceding) - octet_length(body) as before
				from events where seq > $1 and seq <= $2 order by seq limit $3) e
			where before < $4)`, past, last, exportItems, exportBytes), &seqs)
		if err := t.send(); err != nil || len(seqs) == 0 {
			return nil, false, err
		}
		events, err := t.readEvents(seqs)
		for _, event := range events {
			item := spool.Item{Event: event}
			if event.Damaged || len(event.Deliveries) == 0 {
				item = spool.Item{Damage: fmt.Sprintf("event %q on route %s, number %d, is unreadable", event.ID, event.Route, event.Seq)}
				unreadable[int64(event.Seq)] = true
			} else if i := slices.IndexFunc(event.Deliveries, func(d spool.Delivery) bool {
				return d.Reason == damagedReason && d.Changed.Equal(t.now) // and not found earlier
			}); i >= 0 {
				items = append(items, spool.Item{Damage: fmt.Sprintf("the state of event %q on route %s is unreadable; it is saved as %s", event.ID, event.Route, event.Deliveries[i].State)})
			}
			items = append(items, item)
		}
		past = seqs[len(seqs)-1]
		return items, true, err
	})
	if err != nil {
		return err
	}
	from := []byte{}
	return s.exportPart(ctx, yield, func(t *txn) (items []spool.Item, more bool, err error) {
		t.readNames(func(n *name) {
			// Those of newer or unreadable events would keep them from being imported later.
			if from, more = n.Hash[:], true; n.known && n.seq <= last && !unreadable[n.seq] {
				items = append(items, spool.Item{Name: &n.Name})
			}
		}, `select `+nameColumns+` from names where hash > $1 order by hash limit $2`, from, exportItems)
		err = t.send()
		return items, more, err
	})
}

// exportPart yields what read returns, and holds no connection meanwhile.
func (s *Store) exportPart(ctx context.Context, yield func(spool.Item) error, read func(*txn) ([]spool.Item, bool, error)) error {
	for more := true; more; {
		var items []spool.Item
		err := s.view(ctx, func(t *txn) (err error) {
			items, more, err = read(t)
			return err
		})
		if err != nil {
			return err
		}
		for _, item := range items {
			if err := yield(item); err != nil {
				return err
			}
		}
	}
	return nil
}

// Import is as [spool.Spool.Import].
func (s *Store) Import(ctx context.Context, items []spool.Item) (added int, err error) {
	var (
		arrivals []*arrival
		names    []spool.Name
		size     int64
	)
	for _, item := range items {
		if item.Name != nil {
			names = append(names, *item.Name)
		} else if item.Event != nil {
			deliveries, err := item.Event.Imported()
			if err != nil {
				return 0, err
			}
			a := prepare(&item.Event.Envelope, deliveries)
			arrivals, size = append(arrivals, a), max(size, a.size)
		}
	}
	err = s.withRoom(ctx, endOfTime, max(size, nameCost), func() (fits bool, err error) {
		var n int
		err = s.update(ctx, s.pool, func(t *txn) (err error) {
			n, fits, err = t.importAll(arrivals, names)
			return err
		})
		added += n
		return fits, err
	})
	if err != nil {
		return 0, err
	}
	return added, nil
}

// importAll stops at the first item that does not fit.
func (t *txn) importAll(arrivals []*arrival, names []spool.Name) (added int, fits bool, err error) {
	hashes := make([]spool.Hash, len(names))
	for i, n := range names {
		hashes[i] = n.Hash
	}
	in, err := t.admit(arrivals, hashes...)
	if err != nil {
		return 0, false, err
	}
	fits = true
	for i := 0; i < len(arrivals) && fits && err == nil; i++ {
		switch a, id := arrivals[i], t.names[arrivals[i].names[0].Hash]; {
		case !id.known:
			fits = in.store(a)
		case id.Digest != a.names[0].Digest:
			fits, err = in.storeVariant(a)
		}
	}
	if err != nil {
		return 0, false, err
	}
	added = len(t.added)
	for _, n := range names {
		if !fits || t.names[n.Hash].known || t.expired(n, false) {
			continue
		}
		if fits = in.take(nameCost); fits {
			t.remember(n, 0, false)
			added++
		}
	}
	_, err = in.place(nil)
	return added, fits, err
}
