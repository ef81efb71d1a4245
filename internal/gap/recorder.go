package gap

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/internal/timeutil"
)

const (
	// A beat reads the notes. In a cluster it also commits, since the others cannot
	// see a pulse. On a file it commits only to date a backup.
	beatEvery       = 3 * time.Second
	fileCommitEvery = time.Hour
	storeTimeout    = 5 * time.Second
	// frozenAfter is as long as the least patient senders wait for an answer.
	frozenAfter = 10 * time.Second
	// hideFor lets every other gateway have two beats, and goneAfter is when one
	// that has had none is forgotten.
	hideFor   = 2*beatEvery + time.Second
	goneAfter = 30 * time.Second
)

// Recorder keeps the record for one gateway. Step and Close must not be called
// at once; the rest is safe for concurrent use.
type Recorder struct {
	notes     store.Notes
	shared    bool
	pulsePath string
	gateway   string
	// wall turns a reading of the clock into the time of day. Durations come from
	// the readings themselves, so setting the clock neither makes nor changes a gap.
	wall func(time.Time) time.Time

	mu sync.Mutex
	// joined is set from the first time that this gateway accepts.
	joined bool
	// outage is set while it does not.
	outage *outage

	file *pulseFile
	// accepted is the latest step in which it did.
	accepted, beaten, committed time.Time
	// leaving and left report that leave was tried in this outage, and that it worked.
	leaving, left bool
	// lastEvent, lastID and routes are as the spool had them at the latest beat.
	lastEvent time.Time
	lastID    int
	routes    map[string]Route
}

// outage is a time in which this one gateway cannot accept.
type outage struct {
	since time.Time
	cause Cause
	// refused reports that a sender has felt it.
	refused bool
}

// NewRecorder returns a recorder that has touched nothing yet. shared tells that
// other gateways may have the same notes.
func NewRecorder(notes store.Notes, shared bool, pulsePath string) *Recorder {
	return &Recorder{notes: notes, shared: shared, pulsePath: pulsePath, gateway: rand.Text()[:gatewayIDSize], wall: time.Time.UTC}
}

// Refused notes that the spool has not taken an event. It does no I/O.
func (r *Recorder) Refused(cause Cause) { r.interrupt(outage{time.Now(), cause, true}) }

func (r *Recorder) interrupt(o outage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.outage == nil {
		r.outage = &o
	}
	r.outage.refused = r.outage.refused || o.refused
}

func (r *Recorder) state() (joined bool, _ *outage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.outage == nil {
		return r.joined, nil
	}
	return r.joined, new(*r.outage)
}

// Joined reports that the gap before this gateway's start is on record.
func (r *Recorder) Joined() bool {
	joined, _ := r.state()
	return joined
}

// Accepting reports that this gateway accepts events, and has recorded its last gap.
func (r *Recorder) Accepting() bool {
	joined, o := r.state()
	return joined && o == nil
}

// Ongoing returns the gap that has not ended, if this gateway knows of one.
func (r *Recorder) Ongoing() (_ Gap, ok bool) {
	_, o := r.state()
	if o == nil || r.shared && o.cause != Full {
		return Gap{}, false
	}
	return Gap{Start: r.dated(o.since), Cause: o.cause}, true
}

// dated returns when an earlier reading was, by the clock as it is set now.
func (r *Recorder) dated(reading time.Time) time.Time {
	now := time.Now()
	return r.wall(now).Add(reading.Sub(now))
}

// Step is to be called a few times a second. trouble is why the gateway cannot
// accept events, or empty. It reports whether a gap may just have ended.
func (r *Recorder) Step(ctx context.Context, trouble Cause, routes map[string]Route) (resumed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if !r.accepted.IsZero() && time.Since(r.accepted) > frozenAfter {
		trouble := cmp.Or(trouble, Frozen)
		r.interrupt(outage{since: r.accepted, cause: trouble})
	}
	joined, current := r.state()
	switch {
	case trouble != "" && !joined:
		return false, nil
	case trouble != "":
		r.interrupt(outage{since: r.accepted, cause: trouble})
		if r.leaving {
			return false, nil
		}
		r.leaving = true // if the spool cannot take that now, Close tries again
		return false, r.leave(ctx)
	case !joined || current != nil:
		err = r.join(ctx, joined, current, routes)
		resumed = err == nil
	case time.Since(r.beaten) >= beatEvery || !reflect.DeepEqual(routes, r.routes):
		err = r.beat(ctx, routes)
	}
	if err != nil {
		if joined {
			r.interrupt(outage{since: r.accepted, cause: Failing})
		}
		return false, err
	}
	r.accepted = time.Now()
	return resumed, r.pulse(r.accepted)
}

// Close records that the gateway has stopped.
func (r *Recorder) Close(ctx context.Context) (err error) {
	if r.Joined() {
		r.interrupt(outage{since: time.Now(), cause: Stopped})
		err = r.leave(ctx)
	}
	if r.file != nil {
		err = errors.Join(err, r.file.close())
		r.file = nil
	}
	return err
}

func (r *Recorder) pulse(accepted time.Time) (err error) {
	p := pulse{gateway: r.gateway, at: r.dated(accepted), lastEvent: r.lastEvent}
	if r.file == nil {
		r.file, err = createPulseFile(r.pulsePath, p)
		return err
	}
	return r.file.write(p)
}

// join records the gap that ends as this gateway begins to accept, or does so
// again after an outage.
func (r *Recorder) join(ctx context.Context, again bool, o *outage, routes map[string]Route) error {
	s, err := load(ctx, r.notes)
	if err != nil {
		return err
	}
	now := r.wall(time.Now())
	var g Gap
	switch {
	case !again:
		g = s.unended(readPulse(r.pulsePath), r.shared, now)
	case s.lost(r.lastEvent):
		g = s.unended(&pulse{lastEvent: r.lastEvent}, r.shared, now)
	default:
		g = r.afterOutage(o, &s.presence)
	}
	g.End, g.Firm = now, g.Firm || g.Cause == Restored
	if g.Start.After(now) {
		g.Start, g.Unmeasured = now, true
	}
	for other, beat := range s.presence.Gateways {
		if r.shared && !g.Firm && other != r.gateway && now.Sub(beat) < goneAfter {
			g.HiddenUntil = now.Add(hideFor)
		}
	}
	// A crash between these two commits has the next gateway find the same gap, and join them.
	err = update(ctx, r.notes, recordKey, func(record *Record) {
		if !g.Start.IsZero() { // or else the spool is new
			record.add(g)
		}
		record.configure(routes)
		r.lastID = record.LastID
	})
	if err != nil {
		return err
	}
	if err := r.present(ctx); err != nil {
		return err
	}
	r.lastEvent = s.lastEvent
	r.routes = routes
	r.beaten = time.Now()
	r.leaving, r.left = false, false
	r.mu.Lock()
	defer r.mu.Unlock()
	r.joined, r.outage = true, nil
	return nil
}

// afterOutage returns the part of an outage in which no other gateway is known to
// have accepted. The spool's room is the same for all, whether they have noticed or not.
func (r *Recorder) afterOutage(o *outage, p *presence) Gap {
	// A short one can fall between two beats of a gateway that had it too.
	unwitnessed := o.refused && time.Since(o.since) < hideFor
	g := Gap{Start: r.dated(o.since), Cause: o.cause, Firm: unwitnessed || o.cause == Full}
	if o.cause != Full && p.By != r.gateway && p.At.After(g.Start) {
		return Gap{Start: p.At, Cause: cmp.Or(p.Cause, o.cause)}
	}
	return g
}

// beat follows a time in which this gateway has accepted without a break.
func (r *Recorder) beat(ctx context.Context, routes map[string]Route) error {
	s, err := load(ctx, r.notes)
	if err != nil {
		return err
	}
	if s.lost(r.lastEvent) {
		return r.join(ctx, true, nil, routes)
	}
	if err := r.dispute(ctx, &s.record); err != nil {
		return err
	}
	if !reflect.DeepEqual(routes, r.routes) {
		if err := update(ctx, r.notes, recordKey, func(record *Record) { record.configure(routes) }); err != nil {
			return err
		}
	}
	r.lastEvent = s.lastEvent
	r.routes = routes
	r.beaten = time.Now()
	if r.shared || time.Since(r.committed) >= fileCommitEvery {
		return r.present(ctx)
	}
	return nil
}

// dispute deletes the gaps that other gateways have recorded since the last beat, while
// this one accepted. That needs no agreement between their clocks.
func (r *Recorder) dispute(ctx context.Context, seen *Record) error {
	disputed := func(g Gap) bool { return g.ID > r.lastID && g.ID <= seen.LastID && !g.Firm }
	if slices.ContainsFunc(seen.Gaps, disputed) {
		err := update(ctx, r.notes, recordKey, func(record *Record) { record.Gaps = slices.DeleteFunc(record.Gaps, disputed) })
		if err != nil {
			return err
		}
	}
	r.lastID = seen.LastID
	return nil
}

// present commits that this gateway accepts.
func (r *Recorder) present(ctx context.Context) error {
	r.committed = time.Now()
	now := r.wall(r.committed)
	return update(ctx, r.notes, presenceKey, func(p *presence) {
		others := p.Gateways
		maps.DeleteFunc(others, func(_ string, beat time.Time) bool { return !r.shared || now.Sub(beat).Abs() > goneAfter })
		*p = presence{At: now, By: r.gateway, Gateways: map[string]time.Time{r.gateway: now}}
		delete(others, r.gateway)
		maps.Copy(p.Gateways, others)
	})
}

// leave commits, once for each outage, when and why it began. That is for the next
// gateway, in case this one does not see the end.
func (r *Recorder) leave(ctx context.Context) error {
	_, o := r.state()
	s, err := load(ctx, r.notes)
	r.lastEvent = timeutil.Latest(r.lastEvent, s.lastEvent)
	pulseErr := r.pulse(o.since)
	if err != nil || r.left || s.lost(r.lastEvent) {
		return errors.Join(err, pulseErr)
	}
	if o.cause == Stopped {
		err = r.dispute(ctx, &s.record)
	}
	since := r.dated(o.since)
	err = errors.Join(err, update(ctx, r.notes, presenceKey, func(p *presence) {
		delete(p.Gateways, r.gateway)
		if p.By == r.gateway || since.After(p.At) {
			p.At = since
			p.By = r.gateway
			p.Cause = o.cause
		}
	}))
	r.left = err == nil
	return errors.Join(err, pulseErr)
}
