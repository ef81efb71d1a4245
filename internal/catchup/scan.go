package catchup

// This file finds the events that are missing.

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hookhold/hookhold/internal/gap"
	"github.com/hookhold/hookhold/internal/timeutil"
)

const (
	// overlap is how far a scan goes back beyond the checkpoint, for rows that are
	// listed late.
	overlap = 10 * time.Minute
	// After a start, a reload or a gap, the delay between scans grows from
	// firstScanDelay to scanEvery, so that late rows are found soon.
	firstScanDelay = 2 * time.Second
	scanEvery      = 5 * time.Minute
	// nearGap is how far from a gap a delivery may be dated, and still belong to it.
	nearGap = 15 * time.Second
	// maxPages ends a list that has no end.
	maxPages = 20_000
)

// scan is one reading of the sender's list, newest first. New rows push old ones onto
// later pages, so a row may be read twice, but none is passed over.
type scan struct {
	*turn
	// These are by the sender's clock. Rows count from since, and pages end at from.
	began, since, from time.Time
	// first marks the scan that finds the floor.
	first      bool
	top, floor int64
	// found has the unknown events, and succeeded the ids that got a 2xx.
	found     map[string]*missing
	succeeded map[string]bool
}

// scan adds to the missing events. Only if it gets to its end does it move the checkpoint.
func (t *turn) scan(ctx context.Context) error {
	s := &scan{turn: t, first: len(t.state.Marks) == 0, found: make(map[string]*missing), succeeded: make(map[string]bool)}
	began := time.Now().UTC()
	err := s.readPages(ctx, began)
	if fits := s.merge(); err == nil && fits {
		s.complete()
	}
	return err
}

func (s *scan) readPages(ctx context.Context, began time.Time) error {
	address := s.hook.URL() + s.hook.api.firstPage()
	for read := make(map[string]bool); address != ""; {
		if read[address] || len(read) == maxPages {
			return errors.New("the API's pages have no end")
		}
		read[address] = true
		if err := s.beforeRequest(ctx); err != nil {
			return err
		}
		var rows []row
		next, failure := s.client.page(ctx, address, func(r row) { rows = append(rows, r) })
		if len(read) == 1 {
			s.setBounds(began)
		}
		if err := cmp.Or(s.consider(ctx, rows), failure); err != nil {
			return err
		}
		// A page may be empty, and still have a next.
		if len(rows) > 0 && s.timeOf(rows[len(rows)-1]).Before(s.from) {
			break
		}
		address = next
	}
	return nil
}

// setBounds needs an answer, for the sender's clock.
func (s *scan) setBounds(began time.Time) {
	skew := s.client.skew
	s.began, s.since = began.Add(skew), s.state.Since
	if s.first {
		s.since = s.since.Add(skew)
	}
	s.from = s.since.Truncate(time.Second)
	switch {
	case !s.order.Since.IsZero():
		s.from = s.order.Since.Add(skew).Truncate(time.Second)
	case !s.first:
		s.from = timeutil.Latest(s.from, s.state.Marks[len(s.state.Marks)-1].At.Add(-overlap))
	}
	s.from = timeutil.Latest(s.from, s.forgottenBefore().Add(skew))
}

// forgottenBefore returns the time before which the spool may have had an id, and
// forgotten it.
func (t *turn) forgottenBefore() time.Time {
	if t.keepIDs == 0 {
		return time.Time{}
	}
	return time.Now().Add(-t.keepIDs + t.keepIDs/10)
}

// timeOf returns when a row was made, or else the latest time that it is known to be
// newer than.
func (s *scan) timeOf(r row) time.Time {
	if !r.at.IsZero() {
		return r.at
	}
	var after time.Time
	for _, m := range s.state.Marks {
		if r.id > m.Top {
			after = m.At
		}
	}
	switch {
	case s.order.Since.IsZero():
		return after
	case r.answeredAt.IsZero() && !r.succeeded:
		// Nothing has answered it, so no app has it, however old it is.
		return timeutil.Latest(after, s.from)
	}
	return timeutil.Latest(after, r.answeredAt)
}

// old reports that a row is from before catch-up's first start. GitHub's times are
// whole seconds, so within the second of that start the floor decides.
func (s *scan) old(r row) bool {
	switch {
	case !r.at.IsZero() && !r.at.Before(s.since):
		return false
	case !r.at.IsZero() && r.at.Before(s.since.Truncate(time.Second)):
		return true
	case s.first:
		// If this scan comes late, the row may well be newer. Unless it succeeded, no app has it.
		interrupted := slices.ContainsFunc(s.gaps, func(g gap.Gap) bool { return g.End.After(s.state.Since) })
		late := interrupted || s.began.Sub(s.since) > 5*time.Second
		return r.at.IsZero() || r.succeeded || !late
	}
	return r.id <= s.state.Floor
}

func (s *scan) consider(ctx context.Context, rows []row) error {
	if len(rows) > 0 && s.hook.api.traits().lookUpScope && s.state.Scope == "" && s.client.wait == 0 {
		var err error
		if s.state.Scope, err = s.client.scopeOf(ctx, rows[0].id); err != nil {
			return err
		}
	}
	for _, r := range rows {
		s.top = max(s.top, r.id)
		old, at := s.old(r), s.timeOf(r)
		if old {
			s.floor = max(s.floor, r.id)
		}
		if s.first && r.at.IsZero() {
			s.since = s.began // nothing tells which rows are newer than the first start
		}
		if old && s.order.Since.IsZero() || at.Before(s.from) {
			continue
		}
		s.result.Listed++
		who := s.hook.Route.Sender.Identify(r.request)
		if who.ID == "" {
			return errors.New("a delivery is listed without its id; GitLab must be 17.4 or later")
		}
		s.succeeded[who.ID] = s.succeeded[who.ID] || r.succeeded
		// A repeat would make an event look younger than it is. Its first row is listed too.
		if r.repeat || s.hook.Route.PassesThrough(who.Type) {
			continue
		}
		known, err := s.known(ctx, who.ID, s.succeeded[who.ID])
		if err != nil {
			return storeError{err}
		}
		if !known {
			at = at.Add(-s.client.skew).UTC()
			s.found[who.ID] = &missing{ID: who.ID, Row: r.id, At: at, BodyLost: r.bodyLost, Gap: gapOf(s.gaps, at, r.at.IsZero())}
		}
	}
	return nil
}

// gapOf returns the ID of the gap in which an event was sent, or zero. orLater tells
// that at is only a time before that.
func gapOf(gaps []gap.Gap, at time.Time, orLater bool) (id int) {
	nearest := nearGap
	for _, g := range gaps {
		if orLater && g.End.After(at) {
			return g.ID
		}
		if distance := max(g.Start.Truncate(time.Second).Sub(at), at.Sub(g.End), 0); !orLater && distance <= nearest {
			id, nearest = g.ID, distance
		}
	}
	return id
}

// merge reports whether there was room for all that was found.
func (s *scan) merge() (fits bool) {
	for _, m := range s.state.Missing {
		m.Succeeded = m.Succeeded || s.succeeded[m.ID]
		delete(s.found, m.ID)
	}
	var fresh []*missing
	for _, m := range s.found {
		m.Succeeded = s.succeeded[m.ID]
		fresh = append(fresh, m)
	}
	oldestFirst := func(a, b *missing) int { return cmp.Or(a.At.Compare(b.At), cmp.Compare(a.Row, b.Row)) }
	slices.SortFunc(fresh, oldestFirst)
	room := max(maxMissing-len(s.state.Missing), 0)
	s.state.Missing = append(s.state.Missing, fresh[:min(len(fresh), room)]...)
	slices.SortFunc(s.state.Missing, oldestFirst)
	return len(fresh) <= room
}

// complete moves the checkpoint, and notes which gaps the scan has covered.
func (s *scan) complete() {
	st := s.state
	traits := s.hook.api.traits()
	now := time.Now().UTC()
	if s.first {
		st.Since, st.Floor = s.since, s.floor
	}
	// An operator's --since may be later than the checkpoint, and then leaves a hole.
	checkpoint := st.Since
	if !s.first {
		checkpoint = st.Marks[len(st.Marks)-1].At
		s.top = max(s.top, st.Marks[len(st.Marks)-1].Top)
	}
	if s.order.Since.Add(s.client.skew).After(checkpoint) {
		if s.first {
			st.Marks = []mark{{st.Since, st.Floor}}
		}
		return
	}
	st.Marks = append(st.Marks, mark{s.began, s.top})
	// Rows without times need one mark from before the overlap.
	for len(st.Marks) > 1 && (st.Marks[1].At.Before(s.began.Add(-overlap)) || len(st.Marks) > 64) {
		st.Marks = st.Marks[1:]
	}

	seesFrom := timeutil.Latest(s.forgottenBefore(), now.Add(-traits.keeps))
	for _, g := range s.gaps {
		tally := st.tally(g.ID)
		switch {
		case tally.Scanned:
		case g.BeganBefore(st.Since.Add(-s.client.skew)):
			tally.Blind = g.End // which was plain at once
		case g.Start.Before(seesFrom):
			tally.Blind = now
		}
		tally.Scanned = true
		if traits.suspendsAfter > 0 && tally.Blind.IsZero() && g.Cause != gap.Restored && st.failuresIn(g) >= traits.suspendsAfter {
			tally.Blind = now
		}
	}
}

func (s *state) failuresIn(g gap.Gap) int {
	n := s.tally(g.ID).Recovered
	for _, m := range s.Missing {
		if m.Gap == g.ID && !m.Succeeded {
			n++
		}
	}
	return n
}
