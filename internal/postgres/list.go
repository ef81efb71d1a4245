package postgres

import (
	"cmp"
	"context"
	"slices"

	"github.com/tidwall/match"

	"github.com/hookhold/hookhold/spool"
)

// A page reads at most this many deliveries and bytes of bodies, and with a
// filter it reads deliveries in steps of listStep.
const (
	pageRecords = 20_000
	pageBytes   = 32 << 20
	listStep    = 1000
)

// Numbers are drawn before they are committed, so with several gateways a higher
// one can appear first. A transaction therefore holds an advisory lock, named
// after the low bits of the last number drawn, before it draws its own. Up to
// the lowest such number, the horizon, nothing new can appear any more.
const (
	holdHorizon   = `select pg_advisory_xact_lock_shared('seqs'::regclass::int, (last_value & 2147483647)::int) from seqs`
	selectHorizon = `select last_value - (
			select coalesce(max(behind), 0) from pg_locks, lateral (select (last_value - objid::bigint) & 2147483647) b (behind)
			where locktype = 'advisory' and classid = 'seqs'::regclass and objsubid = 2 and behind < 1073741824
				and database = (select oid from pg_database where datname = current_database()))
		from seqs`
)

// List is as [spool.Spool.List]. An ascending list ends below any number that is
// still being committed, so following it with Past misses no event, and an
// acknowledged one shows there once the commits that began before its own have
// ended. A descending list shows everything at once.
func (s *Store) List(ctx context.Context, q spool.Query) (page spool.Page, err error) {
	if q.Limit <= 0 {
		q.Limit = 100
	}
	err = s.view(ctx, func(t *txn) error {
		if page, err = t.list(q); err != nil || q.Text == "" {
			return err
		}
		return t.search(&page, q)
	})
	if err != nil {
		return spool.Page{}, err
	}
	return page, nil
}

func listSQL(direction string) string {
	return `select d.* from unnest($1::bigint[]) u (destination), unnest($2::text[]::shelf[]) s (shelf), lateral (
			select ` + deliveryColumns + ` from deliveries
			where destination = u.destination and shelf = s.shelf and seq + 0 > $3::bigint and seq + 0 < $4::bigint
			order by seq + 0 ` + direction + ` limit $5) d
		order by seq ` + direction + ` fetch first ($5) rows with ties`
}

// list returns a page by all of q but its Text, and a longer one if it has that.
func (t *txn) list(q spool.Query) (page spool.Page, err error) {
	var ids []int64
	t.readDestinations(func(d spool.DestinationStatus) {
		if to := d.Destination; (q.Route == "" || q.Route == to.Route) && (q.Destination == "" || q.Destination == to.Name) {
			ids = append(ids, destinationID(to))
		}
	})
	sql, low, high := listSQL("desc"), int64(0), bigint(cmp.Or(q.Past, noSeq))
	start := &high
	if q.Ascending {
		sql, low, start = listSQL("asc"), bigint(q.Past), &low
		scan(t.queue(`select 1 + (`+selectHorizon+`)`), &high)
	}
	if err := t.send(); err != nil {
		return page, err
	}
	if q.Text != "" {
		q.Limit = max(q.Limit, listStep)
	}
	for step, records, bytes := min(q.Limit, pageRecords)+1, 0, 0; ; step = listStep {
		var found []spool.Delivery
		t.readDeliveries(func(r *row) { found = append(found, r.Delivery) }, sql, ids, shelvesOf(q.State), low, high, step)
		if err := t.send(); err != nil {
			return page, err
		}
		slices.SortFunc(found, func(a, b spool.Delivery) int {
			if !q.Ascending {
				a.Seq, b.Seq = b.Seq, a.Seq
			}
			return compareRefs(a.Ref, b.Ref)
		})
		for _, d := range found {
			if int64(d.Seq) != *start && (len(page.Deliveries) >= q.Limit || records >= pageRecords || bytes >= pageBytes) {
				page.Next = uint64(*start)
				return page, nil
			}
			*start = int64(d.Seq)
			if records++; selects(&q, &d) {
				if page.Deliveries = append(page.Deliveries, d); q.Text != "" {
					bytes += d.Size
				}
			}
		}
		if len(found) < step {
			return page, nil
		}
	}
}

func selects(q *spool.Query, d *spool.Delivery) bool {
	return (q.Type == "" || match.Match(d.Type, q.Type)) &&
		!d.ReceivedAt.Before(q.Since) && (q.Until.IsZero() || d.ReceivedAt.Before(q.Until))
}

// search keeps the deliveries whose bodies have q.Text, up to q.Limit.
func (t *txn) search(page *spool.Page, q spool.Query) error {
	var seqs []int64
	for _, d := range page.Deliveries {
		seqs = append(seqs, int64(d.Seq))
	}
	scan(t.queue(`select array(select seq from events where seq = any($1) and position($2 in body) > 0)`, seqs, []byte(q.Text)), &seqs)
	if err := t.send(); err != nil {
		return err
	}
	found := slices.DeleteFunc(page.Deliveries, func(d spool.Delivery) bool { return !slices.Contains(seqs, int64(d.Seq)) })
	for i := q.Limit; i < len(found); i++ {
		if found[i].Seq != found[i-1].Seq {
			found, page.Next = found[:i], found[i-1].Seq
		}
	}
	page.Deliveries = found
	return nil
}
