package postgres

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hookhold/hookhold/spool"
)

// lockRejected precedes every change to the rejected requests. A trigger keeps
// the counts of their routes and accounts.
const lockRejected = `select pg_advisory_xact_lock('rejected'::regclass::int, 0)`

// Reject is as [spool.Spool.Reject].
func (s *Store) Reject(ctx context.Context, r *spool.Rejected, missed int64) error {
	route, account := []byte(r.Route), spool.HashOf(r.Route, r.Account)
	record, head := encode(rejectedLayout, r), encode(headLayout, &r.Envelope)
	return s.update(ctx, s.pool, func(t *txn) error {
		t.queue(lockRejected)
		t.queue(`insert into rejected_routes as r values ($1, 0, 0, $2, $3)
			on conflict (route) do update set evicted = r.evicted + $2, latest = $3`, route, missed, r.ReceivedAt)
		t.queue(`insert into rejected (cost, received, route, account, record, head, body) values ($1, $2, $3, $4, $5, $6, $7)`,
			r.Cost(), r.ReceivedAt, route, account[:], record, head, notNull(r.Body))
		for evicted := t.limits.MaxRejected != 0; evicted; {
			t.queue(`delete from rejected where seq = (
				select oldest from rejected_accounts where route = $1 and (select cost from rejected_routes where route = $1) > $2
				order by cost desc, oldest limit 1)`, route, t.limits.MaxRejected).Exec(func(tag pgconn.CommandTag) error {
				evicted = tag.RowsAffected() > 0
				return nil
			})
			if err := t.send(); err != nil {
				return err
			}
			if evicted {
				t.queue(`update rejected_routes set evicted = evicted + 1 where route = $1`, route)
			}
		}
		return nil
	})
}

// ListRejected is as [spool.Spool.ListRejected].
func (s *Store) ListRejected(ctx context.Context, route string, past uint64, limit int) (list []spool.Rejected, err error) {
	err = s.view(ctx, func(t *txn) error {
		var seq int64
		var record []byte
		each(t.queue(`select seq, record from rejected where seq < $1 and ($2 = ''::bytea or route = $2) order by seq desc limit $3`,
			bigint(cmp.Or(past, noSeq)), []byte(route), max(limit, 0)), []any{&seq, &record}, func() error {
			list = append(list, spool.Rejected{Envelope: spool.Envelope{Seq: uint64(seq)}})
			return decode(rejectedLayout, record, &list[len(list)-1])
		})
		return nil
	})
	return list, err
}

// GetRejected is as [spool.Spool.GetRejected].
func (s *Store) GetRejected(ctx context.Context, seq uint64) (found *spool.Rejected, err error) {
	err = s.view(ctx, func(t *txn) error {
		var record, head, body []byte
		each(t.queue(`select record, head, body from rejected where seq = $1`, bigint(seq)), []any{&record, &head, &body}, func() error {
			found = &spool.Rejected{Envelope: spool.Envelope{Seq: seq, Body: body}}
			return cmp.Or(decode(rejectedLayout, record, found), decode(headLayout, head, &found.Envelope))
		})
		return nil
	})
	if err != nil || found == nil {
		return nil, cmp.Or(err, spool.ErrNotFound)
	}
	return found, nil
}

// DeleteRejected is as [spool.Spool.DeleteRejected].
func (s *Store) DeleteRejected(ctx context.Context, seq uint64) error {
	return s.update(ctx, s.pool, func(t *txn) error {
		t.queue(lockRejected)
		t.queue(`delete from rejected where seq = $1`, bigint(seq))
		return nil
	})
}

func (t *txn) expireRejected() (more bool, err error) {
	if t.limits.KeepRejected == 0 {
		return false, nil
	}
	t.queue(lockRejected)
	t.queue(`delete from rejected where seq = any(array(select seq from rejected where received < $1 order by received limit $2))`,
		t.now.Add(-t.limits.KeepRejected), sweepStep).Exec(func(tag pgconn.CommandTag) error {
		more = tag.RowsAffected() == sweepStep
		return nil
	})
	err = t.send()
	return more, err
}
