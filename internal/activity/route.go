package activity

import (
	"time"

	"github.com/hookhold/hookhold/internal/timeutil"
)

// Route is what has happened to a route. It is stored as JSON.
type Route struct {
	// LastEvent is when a verified request last brought something new.
	// LastAccepted counts repeats too, which anyone who has captured one can send.
	LastEvent    time.Time `json:"last_event,omitzero"`
	LastAccepted time.Time `json:"last_accepted,omitzero"`
	// Expected is when a config first expected events of the route.
	Expected time.Time `json:"expected,omitzero"`
	// Refusals are those since LastAccepted.
	Refusals Refusals `json:"refusals,omitzero"`
}

// Refusals is a run of refused requests.
type Refusals struct {
	Count int64 `json:"count"`
	// Signed counts those that had a sender's signature, right or wrong.
	Signed int64     `json:"signed"`
	First  time.Time `json:"first"`
	Last   time.Time `json:"last"`
	// Reason is that of the last: the name of its result, or Unsigned.
	Reason string `json:"reason"`
}

// Unsigned is the Reason for a request that was rejected for having no signature.
const Unsigned = "unsigned"

// Refusal returns the activity of one refused request.
func Refusal(at time.Time, reason string, signed bool) Route {
	r := Refusals{Count: 1, First: at, Last: at, Reason: reason}
	if signed {
		r.Signed = 1
	}
	return Route{Refusals: r}
}

// Alarming reports whether the run is more than strangers' stray requests.
// Strangers seldom bring a sender's signature, so on a quiet route a few of those
// are enough, if they are further apart than one event's retries.
func (r Refusals) Alarming(now time.Time) bool {
	const many, few, apart = 10, 3, 10 * time.Minute
	return r.recent(now) && (r.Count >= many || r.Signed >= few && r.Last.Sub(r.First) >= apart)
}

// recent reports whether a refusal at the time now would belong to the same run.
// A run of signed requests lasts as long as they can be rescued.
func (r Refusals) recent(now time.Time) bool {
	if r.Signed > 0 {
		return now.Sub(r.Last) < 72*time.Hour
	}
	return now.Sub(r.Last) < time.Hour
}

func (r Route) latest() time.Time {
	return timeutil.Latest(r.LastAccepted, r.Expected, r.Refusals.Last)
}

// plus adds up two records, of one gateway or of two, in either order.
func (r Route) plus(more Route) Route {
	sum := Route{
		LastEvent:    timeutil.Latest(r.LastEvent, more.LastEvent),
		LastAccepted: timeutil.Latest(r.LastAccepted, more.LastAccepted, r.LastEvent, more.LastEvent),
		Expected:     r.Expected,
	}
	if sum.Expected.IsZero() {
		sum.Expected = more.Expected
	}
	for _, run := range [...]Refusals{r.Refusals, more.Refusals} {
		// An accepted request ends a run.
		if run.Count > 0 && !run.First.Before(sum.LastAccepted) {
			sum.Refusals = sum.Refusals.plus(run)
		}
	}
	return sum
}

func (r Refusals) plus(more Refusals) Refusals {
	if more.First.Before(r.First) {
		r, more = more, r
	}
	if r.Count == 0 || !r.recent(more.First) {
		return more
	}
	r.Count += more.Count
	r.Signed += more.Signed
	if !more.Last.Before(r.Last) {
		r.Last, r.Reason = more.Last, more.Reason
	}
	return r
}

// minus returns what r has gained since it was earlier.
func (r Refusals) minus(earlier Refusals) Refusals {
	if earlier.Count == 0 || !r.First.Equal(earlier.First) {
		return r // another run
	}
	r.Count -= earlier.Count
	r.Signed -= earlier.Signed
	r.First = earlier.Last
	return r
}

// spans reports whether r may have counted part already.
func (r Refusals) spans(part Refusals) bool {
	return r.Count >= part.Count && !r.First.After(part.First) && !r.Last.Before(part.Last)
}
