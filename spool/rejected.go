package spool

import (
	"cmp"
	"context"
	"slices"

	"github.com/hookhold/hookhold/internal/model"
)

// rejectedBit is set in the keys of a rejected request's pieces, so that not
// even a search of loose pages can take one for an envelope.
const rejectedBit = 1 << 63

// Reject keeps r. missed counts requests of the same route that the caller
// could not offer; they are added to the evicted ones.
func (s *Spool) Reject(_ context.Context, r *Rejected, missed int64) error {
	record, cost := encodeEnvelope(&r.Envelope, false), r.Cost()
	return s.update(func(t *writeTxn) {
		kept := t.diskHasRoom(cost)
		t.countRejected(r.Route, func(c *RejectedStatus) {
			c.Latest = r.ReceivedAt
			c.Evicted += missed
			if kept {
				c.Kept++
			} else {
				c.Evicted++
			}
		})
		if !kept {
			return
		}
		index, seq := t.rejectionIndex(), t.nextSeq(rejected)
		t.put(rejected, seqKey(seq), encodeRejected(seqKey(seq), r, cost))
		t.putPieces(rejectedPieces, rejectedBit|seq, record)
		route := index.add(r, seq, cost)
		for t.limits.MaxRejected != 0 && route.cost > t.limits.MaxRejected {
			t.removeRejected(route.victim())
			t.countRejected(r.Route, func(c *RejectedStatus) { c.Evicted++ })
		}
	})
}

// ListRejected returns up to limit rejected requests of a route, or of all if
// route is empty, newest first, starting below the Seq past unless that is
// zero. They come without Method, URL, Header and Body.
func (s *Spool) ListRejected(_ context.Context, route string, past uint64, limit int) (list []Rejected, err error) {
	err = s.view(func(t *txn) {
		c := t.bucket(rejected).Cursor()
		start := c.Prev
		if beyond, _ := c.Seek(seqKey(past)); beyond == nil || past == 0 {
			start = c.Last
		}
		for key, record := start(); key != nil && len(list) < limit; key, record = c.Prev() {
			checkKey(rejected, key)
			if r, _, err := decodeRejected(key, record); err == nil && (route == "" || route == r.Route) {
				list = append(list, r)
			}
		}
	})
	return list, err
}

// GetRejected returns a whole rejected request, or ErrNotFound.
func (s *Spool) GetRejected(_ context.Context, seq uint64) (*Rejected, error) {
	var found Rejected
	err := s.view(func(t *txn) {
		record := t.get(rejected, seqKey(seq))
		if record == nil {
			must(ErrNotFound)
		}
		r, _, err := decodeRejected(seqKey(seq), record)
		must(err)
		e, err := t.envelope(rejectedPieces, rejectedBit|seq)
		must(err)
		found = r
		found.Envelope = *e
		found.Seq = seq
	})
	if err != nil {
		return nil, err
	}
	return &found, nil
}

// DeleteRejected removes a rejected request, if it is there.
func (s *Spool) DeleteRejected(_ context.Context, seq uint64) error {
	return s.update(func(t *writeTxn) { t.removeRejected(seq) })
}

func encodeRejected(key []byte, r *Rejected, cost int64) []byte {
	w := newEncoder(160)
	for _, s := range [...]string{r.Route, r.ID, r.Type, r.Source, r.Reason, r.Account} {
		w.string(s)
	}
	w.time(r.ReceivedAt)
	w.int(int64(r.Size))
	w.bool(r.NoBody)
	w.strings(r.Tried)
	w.int(cost)
	w.buf = model.AppendEnvelopeExtras(w.buf, &r.Envelope)
	return w.seal(key)
}

func decodeRejected(key, record []byte) (v Rejected, cost int64, err error) {
	r := unseal(key, record)
	for _, s := range [...]*string{&v.Route, &v.ID, &v.Type, &v.Source, &v.Reason, &v.Account} {
		*s = r.string()
	}
	v.Seq = lastSeq(key)
	v.ReceivedAt = r.time()
	v.Size = int(r.int())
	v.NoBody = r.bool()
	v.Tried = r.strings(nil)
	cost = r.int()
	err = cmp.Or(r.err, model.ReadEnvelopeExtras(r.rest, &v.Envelope))
	return v, cost, err
}

func (t *writeTxn) removeRejected(seq uint64) {
	if route, ok := t.rejectionIndex().remove(seq); ok {
		t.countRejected(route, func(c *RejectedStatus) { c.Kept-- })
	}
	t.delete(rejected, seqKey(seq))
	t.deletePieces(rejectedPieces, rejectedBit|seq)
}

// expireRejected removes up to a step of those that are too old, and returns
// how many.
func (t *writeTxn) expireRejected() (n int) {
	for ; t.limits.KeepRejected != 0 && n < model.SweepStep; n++ {
		key, record := t.first(rejected, nil)
		if key == nil {
			break
		}
		if r, _, err := decodeRejected(key, record); err == nil && t.now.Sub(r.ReceivedAt) <= t.limits.KeepRejected {
			break
		}
		t.removeRejected(lastSeq(key))
	}
	return n
}

func decodeRejectedStatus(key, record []byte) RejectedStatus {
	r := unseal(key, record)
	return RejectedStatus{Route: string(key), Kept: r.int(), Evicted: r.int(), Latest: r.time()}
}

func (t *writeTxn) countRejected(route string, fn func(*RejectedStatus)) {
	key, w := []byte(route), newEncoder(20)
	c := decodeRejectedStatus(key, t.get(rejectedTotals, key))
	fn(&c)
	w.int(max(c.Kept, 0))
	w.int(c.Evicted)
	w.time(c.Latest)
	t.set(rejectedTotals, key, w.seal(key))
}

func (t *txn) rejectedStatuses() (all []RejectedStatus) {
	for key, record := range t.scan(rejectedTotals, nil, nil) {
		all = append(all, decodeRejectedStatus(key, record))
	}
	return all
}

// rejectionIndex is the writer's view of whose requests take how much room. It
// is built on first need, from summaries that MaxRejected keeps few.
type rejectionIndex struct {
	routes map[string]*routeShare
	bySeq  map[uint64]rejection
}

type rejection struct {
	route, account string
	cost           int64
}

type routeShare struct {
	cost     int64
	accounts map[string]*accountShare
}

type accountShare struct {
	cost int64
	seqs []uint64 // ascending
}

func (t *writeTxn) rejectionIndex() *rejectionIndex {
	if t.rejections == nil {
		t.rejections = &rejectionIndex{routes: map[string]*routeShare{}, bySeq: map[uint64]rejection{}}
		for key, record := range t.scan(rejected, nil, nil) {
			if r, cost, err := decodeRejected(key, record); err == nil {
				t.rejections.add(&r, r.Seq, cost)
			}
		}
	}
	return t.rejections
}

func (x *rejectionIndex) add(r *Rejected, seq uint64, cost int64) *routeShare {
	x.bySeq[seq] = rejection{r.Route, r.Account, cost}
	route := x.routes[r.Route]
	if route == nil {
		route = &routeShare{accounts: map[string]*accountShare{}}
		x.routes[r.Route] = route
	}
	account := route.accounts[r.Account]
	if account == nil {
		account = new(accountShare)
		route.accounts[r.Account] = account
	}
	route.cost += cost
	account.cost += cost
	account.seqs = append(account.seqs, seq)
	return route
}

func (x *rejectionIndex) remove(seq uint64) (route string, ok bool) {
	r, ok := x.bySeq[seq]
	if !ok {
		return "", false
	}
	delete(x.bySeq, seq)
	share := x.routes[r.route]
	account := share.accounts[r.account]
	share.cost -= r.cost
	account.cost -= r.cost
	i, _ := slices.BinarySearch(account.seqs, seq)
	account.seqs = slices.Delete(account.seqs, i, i+1)
	if len(account.seqs) == 0 {
		delete(share.accounts, r.account)
	}
	return r.route, true
}

// victim returns the oldest request of the largest account.
func (r *routeShare) victim() uint64 {
	var largest *accountShare
	for _, a := range r.accounts {
		if largest == nil || a.cost > largest.cost || a.cost == largest.cost && a.seqs[0] < largest.seqs[0] {
			largest = a
		}
	}
	return largest.seqs[0]
}
