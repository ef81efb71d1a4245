package postgres

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hookhold/hookhold/internal/model"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// Export is as [spool.Spool.Export].
func (s *Store) Export(ctx context.Context, yield func(model.Item) error) error {
	var past, last int64
	err := s.view(ctx, func(t *txn) error {
		scan(t.queue(`select last_value from seqs`), &last)
		// An event that committed behind the export would leave only its id in it.
		horizon := int64(0)
		for {
			scan(t.queue(selectHorizon), &horizon)
			if err := t.send(); err != nil || horizon >= last {
				return err
			}
			timeutil.Sleep(t.ctx, 10*time.Millisecond)
		}
	})
	if err != nil {
		return err
	}
	unreadable := make(map[int64]bool)
	err = s.exportPart(ctx, yield, func(t *txn) (items []model.Item, more bool, err error) {
		var seqs []int64
		scan(t.queue(`select array(select seq from (
				select seq, sum(octet_length(body)) over (order by seq rows unbounded preceding) - octet_length(body) as before
				from events where seq > $1 and seq <= $2 order by seq limit $3) e
			where before < $4)`, past, last, model.ExportItems, model.ExportBytes), &seqs)
		if err := t.send(); err != nil || len(seqs) == 0 {
			return nil, false, err
		}
		events, err := t.readEvents(seqs)
		for _, event := range events {
			if event.Damaged || len(event.Deliveries) == 0 {
				unreadable[int64(event.Seq)] = true
				items = append(items, model.Item{Damage: fmt.Sprintf("event %q on route %s, number %d, is unreadable", event.ID, event.Route, event.Seq)})
				continue
			}
			items = append(items, model.ExportEvent(event, t.now)...)
		}
		past = seqs[len(seqs)-1]
		return items, true, err
	})
	if err != nil {
		return err
	}
	from := []byte{}
	return s.exportPart(ctx, yield, func(t *txn) (items []model.Item, more bool, err error) {
		t.readIDs(func(n *seenID) {
			// Those of newer or unreadable events would keep them from being imported later.
			from, more = n.Hash[:], true
			if n.known && n.seq <= last && !unreadable[n.seq] {
				items = append(items, model.Item{Name: &n.Name})
			}
		}, `select `+idColumns+` from names where hash > $1 order by hash limit $2`, from, model.ExportItems)
		err = t.send()
		return items, more, err
	})
}

// exportPart yields what read returns, and holds no connection meanwhile.
func (s *Store) exportPart(ctx context.Context, yield func(model.Item) error, read func(*txn) ([]model.Item, bool, error)) error {
	for more := true; more; {
		var items []model.Item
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

// Import is as [spool.Spool.Import], in as many transactions as the link needs.
func (s *Store) Import(ctx context.Context, items []model.Item) (added int, err error) {
	parts := make([]importPart, len(items))
	for i, item := range items {
		if item.Name != nil {
			parts[i] = importPart{names: []model.Name{*item.Name}, size: idCost}
		} else if item.Event != nil {
			deliveries, err := item.Event.Imported()
			if err != nil {
				return 0, err
			}
			a := prepare(model.NewArrival(&item.Event.Envelope, deliveries))
			parts[i] = importPart{arrivals: []*arrival{a}, size: a.size}
		}
	}
	// Events go first, since an id that is known keeps its event out.
	slices.SortStableFunc(parts, func(a, b importPart) int { return len(a.names) - len(b.names) })
	for len(parts) > 0 {
		var part importPart
		for ; len(parts) > 0 && part.size < s.paces.imports.bytes(); parts = parts[1:] {
			part.merge(parts[0])
		}
		began := time.Now()
		n, err := s.importPart(ctx, part)
		if err != nil {
			return 0, err
		}
		s.paces.imports.observe(part.size, time.Since(began))
		added += n
	}
	return added, nil
}

// importPart is what one transaction imports.
type importPart struct {
	arrivals      []*arrival
	names         []model.Name
	size, largest int64
}

func (p *importPart) merge(other importPart) {
	p.arrivals, p.names = append(p.arrivals, other.arrivals...), append(p.names, other.names...)
	p.size, p.largest = p.size+other.size, max(p.largest, other.size)
}

func (s *Store) importPart(ctx context.Context, part importPart) (added int, err error) {
	never := func() time.Time { return model.EndOfTime }
	err = s.withRoom(ctx, never, max(part.largest, idCost), func() (fits bool, err error) {
		var n int
		err = s.update(ctx, s.pool, func(t *txn) (err error) {
			n, fits, err = t.importAll(part.arrivals, part.names)
			return err
		})
		added += n
		return fits, err
	})
	return added, err
}

// importAll stops at the first item that does not fit.
func (t *txn) importAll(arrivals []*arrival, names []model.Name) (added int, fits bool, err error) {
	hashes := make([]model.Hash, len(names))
	for i, n := range names {
		hashes[i] = n.Hash
	}
	in, err := t.admit(arrivals, hashes...)
	if err != nil {
		return 0, false, err
	}
	fits = true
	for _, a := range arrivals {
		admitted := model.AdmitImport(a.Arrival, t.now, t.recall)
		if admitted != nil && fits {
			fits = in.store(a, admitted)
		}
	}
	added = len(t.added)
	for _, n := range names {
		if !fits || !model.WantsID(n, t.now, t.limits, t.recall) {
			continue
		}
		fits = in.take(idCost)
		if fits {
			t.remember(n, 0)
			added++
		}
	}
	return added, fits, in.place(nil)
}
