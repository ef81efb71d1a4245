package route

import (
	"strconv"
	"strings"
	"time"

	"github.com/hookhold/hookhold/spool"
)

// OrderBy delivers events with the same value at the JSON path Key one at a
// time: by the instant at the path Time if that is set, or else as they arrived.
type OrderBy struct {
	Key  string
	Time string
	// Wait is how long each event gives earlier ones to arrive.
	Wait time.Duration
}

// place puts an event without a key in no line, and one without a time at the
// time of its arrival.
func (o *OrderBy) place(c *content) (_ spool.Order, notBefore time.Time) {
	key, _ := c.valueAt(o.Key)
	if key == "" {
		return spool.Order{}, time.Time{}
	}
	order := spool.Order{Key: spool.HashOf(key)}
	if o.Time == "" {
		return order, time.Time{}
	}
	text, _ := c.valueAt(o.Time)
	if order.Time, order.Stated = parseInstant(text); !order.Stated {
		order.Time = c.ReceivedAt
	} else if o.Wait > 0 {
		notBefore = c.ReceivedAt.Add(o.Wait)
	}
	return order, notBefore
}

// Lacking returns the path at which e has no key or no readable time, or "".
func (o *OrderBy) Lacking(e *spool.Envelope) string {
	switch order, _ := o.place(&content{Envelope: e}); {
	case order == spool.Order{}:
		return o.Key
	case !order.Stated:
		return o.Time
	}
	return ""
}

// parseInstant reads RFC 3339, or a Unix time whose unit it tells by its size.
func parseInstant(text string) (time.Time, bool) {
	const longest = 64
	if len(text) > longest {
		return time.Time{}, false
	}
	// RFC 3339 allows a space and lower case, which Go's layout does not.
	if t, err := time.Parse(time.RFC3339Nano, strings.ToUpper(strings.Replace(text, " ", "T", 1))); err == nil {
		return t, t.Year() > 1
	}
	// Below 1e11 a number of seconds reaches to the year 5138, and a number of
	// milliseconds only to 1973.
	const limit = 1e11
	if n, err := strconv.ParseInt(text, 10, 64); err == nil && n >= limit*1e6 {
		return time.Unix(0, n), true // too many digits for a float
	}
	n, err := strconv.ParseFloat(text, 64)
	for _, micros := range []float64{1e6, 1e3, 1} {
		if err == nil && n >= 0 && n*micros < limit*1e6 {
			return time.UnixMicro(int64(n*micros + 0.5)), true
		}
	}
	return time.Time{}, false
}
