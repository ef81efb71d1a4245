package model

import (
	"cmp"
	"fmt"
	"time"
)

// Limits bound what a store keeps. A zero field means no bound.
type Limits struct {
	// MaxSize bounds the bytes of events and remembered ids.
	MaxSize int64
	// KeepDelivered counts from an event's last delivery, KeepSkipped from
	// when it was skipped, and KeepIDs from its arrival.
	KeepDelivered time.Duration
	KeepSkipped   time.Duration
	KeepIDs       time.Duration
	// MaxRejected bounds the bytes of each route's rejected requests, apart
	// from MaxSize, and KeepRejected their age.
	MaxRejected  int64
	KeepRejected time.Duration
	// Compress lets a spool file of the first format compress large bodies, as a
	// newer one does anyway. The first release then refuses to open it.
	Compress bool
}

// SweepStep bounds the events or ids that one commit removes.
const SweepStep = 256

// EndOfTime is a cutoff that everything is older than.
var EndOfTime = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// Expendable lists the states in which an event may be removed, in the order in
// which they give way when room is short.
var Expendable = [...]State{Delivered, Skipped}

// KeepFor returns how long an event stays in one of the Expendable states. Zero
// means until its room is needed.
func KeepFor(limits *Limits, state State) time.Duration {
	if state == Delivered {
		return limits.KeepDelivered
	}
	return limits.KeepSkipped
}

// Settled reports whether nothing more is to happen to d, so that retention
// should look at its event in time.
func Settled(d *Delivery) bool { return d.State == Delivered || d.State == Skipped && !d.Held }

// SettledSince reports whether d has been settled in state since cutoff.
// Retention removes an event when that holds for all its deliveries.
func SettledSince(d *Delivery, state State, cutoff time.Time) bool {
	return Settled(d) && d.State == state && d.Changed.UnixMicro() <= cutoff.UnixMicro()
}

// Excess returns how many bytes a sweep should free, if that is above zero.
// Staying a little under the limit spares new events from making room.
func Excess(limits *Limits, used int64) int64 {
	if limits.MaxSize == 0 {
		return 0
	}
	return used - (limits.MaxSize - limits.MaxSize/32)
}

// Expired reports whether an id is forgotten, even if no sweep has removed it
// yet. stored tells whether its event is still there.
func Expired(n Name, now time.Time, limits *Limits, stored func() bool) bool {
	age := now.Sub(n.At)
	if n.For != 0 {
		return age > n.For
	}
	return limits.KeepIDs != 0 && age > limits.KeepIDs && !stored()
}

// IDSweepPeriod returns how often to look for expired ids. They have no
// index by time, which would double their cost. An expired id is ignored
// anyway, so it is enough to read them all 30 times in their life: once a day,
// by default.
func IDSweepPeriod(limits *Limits) time.Duration { return limits.KeepIDs / 30 }

// WithRoom calls try, a change of about size bytes, until it does not report that
// it lacks room. Between the calls, evict drops expendable events, and reports
// whether it found any.
func WithRoom(size int64, limits *Limits, try func() (lacksRoom bool, err error), evict func() (found bool, err error)) error {
	// When nothing is left to drop, another caller may have just dropped it, so
	// there is one more try.
	for found := true; ; {
		lacksRoom, err := try()
		switch {
		case !lacksRoom:
			return err
		case limits.MaxSize != 0 && size > limits.MaxSize:
			return fmt.Errorf("%w: max_size is smaller than this one event", ErrFull)
		case !found:
			return cmp.Or(err, ErrFull)
		}
		found, err = evict()
		if err != nil {
			return err
		}
	}
}
