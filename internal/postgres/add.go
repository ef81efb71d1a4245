package postgres

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/hookhold/hookhold/spool"
)

// largeEvent is the size above which events are committed apart, so that small
// ones do not run out of time behind them.
const largeEvent = 1 << 20

// Add is as [spool.Spool.Add], and returns within 3 s whatever the database
// does. Gateways that add at the same moment can together pass MaxSize by what
// they commit.
func (s *Store) Add(ctx context.Context, e *spool.Envelope, targets []spool.Target) (spool.Outcome, error) {
	deadline := time.Now().Add(addTimeout + s.opts.patience)
	a := prepare(e, e.Deliveries(targets, s.opts.now()))
	group := s.adds
	if a.size > largeEvent {
		group = s.largeAdds
	}
	err := s.withRoom(context.WithoutCancel(ctx), deadline, a.size, func() (bool, error) {
		err := group.do(a, a.size, deadline)
		return a.fits, err
	})
	return a.outcome, err
}

// withRoom calls try, a change of about size bytes, and while it does not fit
// drops finished events for it.
func (s *Store) withRoom(ctx context.Context, deadline time.Time, size int64, try func() (fits bool, err error)) error {
	for found := true; ; {
		if fits, err := try(); fits || err != nil {
			return err
		}
		if size > s.limits.Load().MaxSize {
			return fmt.Errorf("%w: max_size is smaller than this one event", spool.ErrFull)
		}
		// When nothing is left to drop, another caller may have just dropped it,
		// so there is one more try.
		if !found {
			return spool.ErrFull
		}
		ctx, cancel := context.WithDeadline(ctx, deadline)
		err := s.update(ctx, s.pool, func(t *txn) (err error) {
			found, err = t.evict(size)
			return err
		})
		if cancel(); err != nil {
			return err
		}
	}
}

// arrival is an event with all the work done that needs no transaction.
type arrival struct {
	*spool.Envelope
	names      []spool.Name
	head       []byte
	deliveries []spool.Delivery
	size       int64 // an estimate of what it adds to the spool's use

	// What the latest transaction made of it.
	seq     int64
	outcome spool.Outcome
	fits    bool
}

func prepare(e *spool.Envelope, deliveries []spool.Delivery) *arrival {
	a := &arrival{Envelope: e, names: e.Names(), head: encode(headLayout, e), deliveries: deliveries}
	a.size = a.cost() + int64(nameCost*len(a.names)+(deliveryOverhead+80+len(e.ID)+len(e.Type))*len(deliveries))
	return a
}

func (a *arrival) cost() int64 { return eventOverhead + int64(len(a.head)+len(a.Body)) }

// admission is a transaction that stores events.
type admission struct {
	*txn
	// seqs holds numbers that are drawn and not used yet.
	seqs []int64
	room int64
}

// admit reads all that is needed to decide on the arrivals, and on other names.
func (t *txn) admit(arrivals []*arrival, hashes ...spool.Hash) (*admission, error) {
	for _, a := range arrivals {
		for _, n := range a.names {
			hashes = append(hashes, n.Hash)
		}
	}
	in := &admission{txn: t, room: math.MaxInt64}
	t.mustWrite = true
	var used int64
	t.queue(holdHorizon)
	scan(t.queue(`select array(select nextval('seqs') from generate_series(1, $1))`, len(arrivals)), &in.seqs)
	t.fetchNames(hashes...)
	if t.limits.MaxSize != 0 {
		in.room = t.limits.MaxSize
		scan(t.queue(selectUsed), &used)
	}
	err := t.send()
	in.room -= used
	return in, err
}

func (in *admission) take(size int64) (fits bool) {
	if fits = size <= in.room; fits {
		in.room -= size
	}
	return fits
}

// store reports false, and changes nothing, if a does not fit. Its deliveries
// are put later, by place.
func (in *admission) store(a *arrival) bool {
	if !in.take(a.size) {
		return false
	}
	a.seq, in.seqs = in.seqs[0], in.seqs[1:]
	in.added = append(in.added, a)
	in.grown += a.cost()
	for _, n := range a.names {
		in.remember(n, a.seq, false)
	}
	return true
}

// storeVariant keeps a, whose id belongs to another body, unless that was done
// before.
func (in *admission) storeVariant(a *arrival) (fits bool, err error) {
	e := a.Variant(in.now)
	v := prepare(&e.Envelope, e.Deliveries)
	kept, err := in.recall(v.names[0].Hash)
	if err != nil || kept.known {
		return true, err
	}
	return in.store(v), nil
}

// place puts the deliveries of what was stored, and locks other events.
func (in *admission) place(others []int64) (map[uint64][]*row, error) {
	var joining []line
	for _, a := range in.added {
		for i := range a.deliveries {
			joining = append(joining, standsIn(&a.deliveries[i]))
		}
	}
	events, err := in.lockEvents(others, joining)
	for _, a := range in.added {
		for _, d := range a.deliveries {
			d.Seq = uint64(a.seq)
			in.put(d)
		}
	}
	return events, err
}

// add is the transaction for a group of Add calls.
func (t *txn) add(arrivals []*arrival) error {
	in, err := t.admit(arrivals)
	if err != nil {
		return err
	}
	var (
		reviving []*arrival
		seqs     []int64
	)
	for _, a := range arrivals {
		known, err := in.decide(a)
		if err != nil {
			return err
		}
		if known != nil && known.dead {
			reviving, seqs = append(reviving, a), append(seqs, known.seq)
		}
	}
	events, err := in.place(seqs)
	for i := 0; i < len(reviving) && err == nil; i++ {
		err = t.revive(reviving[i], events[uint64(seqs[i])])
	}
	return err
}

// revive restarts the dead ones among the deliveries of the event that a repeats.
func (t *txn) revive(a *arrival, deliveries []*row) error {
	var damaged *row
	for _, r := range deliveries {
		if r.State != spool.Dead {
			continue
		}
		if r.Reason == damagedReason {
			damaged = r
		}
		r.Restart(t.now)
		if t.put(r.Delivery); a.outcome == spool.Duplicate {
			a.outcome = spool.Revived
		}
	}
	if damaged == nil || a.outcome != spool.Revived {
		return nil
	}
	// If the envelope was at fault, the sender has just supplied a good copy.
	seq, head := int64(damaged.Seq), []byte(nil)
	scan(t.queue(`select (select head from events where seq = $1)`, seq), &head)
	if err := t.send(); err != nil || decodeEnvelope(seq, head, nil) != nil {
		return err
	}
	e := *a.Envelope
	e.ID = cmp.Or(damaged.ID, e.ID)
	good := prepare(&e, nil)
	t.queue(`insert into events values ($1, $2, $3) on conflict (seq) do update set head = $2, body = $3`, seq, good.head, notNull(e.Body))
	t.grown += good.cost() - t.locked[damaged.Seq]
	t.locked[damaged.Seq] = good.cost()
	return nil
}

// decide sets a's outcome, and returns the name of the event that it repeats.
func (in *admission) decide(a *arrival) (repeats *name, err error) {
	digest := a.names[0].Digest
	a.outcome, a.fits = spool.Duplicate, true
	for _, n := range a.names[1:] {
		if alias := in.names[n.Hash]; alias.known && alias.Digest == digest {
			return alias, nil
		} else if alias.known {
			a.outcome = spool.Refused
			return nil, nil
		}
	}
	switch id := in.names[a.names[0].Hash]; {
	case !id.known:
		a.outcome, a.fits = spool.Stored, in.store(a)
		return nil, nil
	case id.Digest == digest:
		for _, alias := range a.names[1:] {
			in.remember(alias, id.seq, id.dead)
		}
		return id, nil
	default:
		a.outcome = spool.Differs
		if a.fits, err = in.storeVariant(a); !a.fits {
			return nil, err
		}
		return id, err
	}
}
