// Package shelf sorts deliveries by what they wait for. Both stores keep each
// shelf together, which makes the deliveries their own index: the next to
// attempt, the oldest pending and a page of the dead are each one seek away.
//
// Package spool imports this one, so a state is a plain string here.
package shelf

import "time"

// Shelf is where a delivery is kept.
type Shelf uint8

// The numbers are part of the file's format. Delivered comes just before Ready,
// so that the two ends where work happens tend to share a page.
const (
	Delivered Shelf = iota
	Ready           // pending, and due at once
	Waiting         // pending, with its first attempt delayed
	Retrying        // pending after a failure
	Blocked         // pending behind another in its line
	Dead
	Skipped
	Count
)

// The names are part of PostgreSQL's schema.
var names = [Count]string{"delivered", "ready", "waiting", "retrying", "blocked", "dead", "skipped"}

func (s Shelf) String() string { return names[s] }

// State returns the state of the deliveries on s.
func (s Shelf) State() string {
	if s >= Ready && s <= Blocked {
		return "pending"
	}
	return names[s]
}

// Of returns the shelf for a delivery with these fields.
func Of(state string, blocked bool, due time.Time, failures int) Shelf {
	switch {
	case state == "delivered":
		return Delivered
	case state == "dead":
		return Dead
	case state == "skipped":
		return Skipped
	case blocked:
		return Blocked
	case due.IsZero():
		return Ready
	case failures == 0:
		return Waiting
	default:
		return Retrying
	}
}

// ByState lists each state's shelves, and under "" all, the busiest first.
var ByState = map[string][]Shelf{
	"":          {Ready, Waiting, Retrying, Blocked, Delivered, Dead, Skipped},
	"pending":   {Ready, Waiting, Retrying, Blocked},
	"delivered": {Delivered},
	"dead":      {Dead},
	"skipped":   {Skipped},
}
