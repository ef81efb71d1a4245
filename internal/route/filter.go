package route

import (
	"slices"
	"strings"

	"github.com/tidwall/match"

	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/spool"
)

// Condition holds for a JSON body that has one of Values at Path.
type Condition struct {
	Path   string
	Values []string
}

// Targets returns a target for each destination that takes e.
func (r *Route) Targets(e *spool.Envelope) []spool.Target {
	c := content{Envelope: e}
	targets := make([]spool.Target, 0, len(r.Destinations))
	for _, d := range r.Destinations {
		if d.refusal(&c) == "" {
			targets = append(targets, d.target(&c))
		}
	}
	return targets
}

// Refusal returns the first of d's filters that e fails, as the config writes
// it, or "" if d takes e.
func (d *Destination) Refusal(e *spool.Envelope) string { return d.refusal(&content{Envelope: e}) }

func (d *Destination) refusal(c *content) string {
	if len(d.Types) > 0 && !anyMatches(d.Types, c.Type) {
		return "types " + strings.Join(d.Types, " ")
	}
	for _, where := range d.Where {
		if value, ok := c.valueAt(where.Path); !ok || !slices.Contains(where.Values, value) {
			return "where " + where.Path + " " + strings.Join(where.Values, " ")
		}
	}
	return ""
}

// Target returns the target for delivering e to d, whether or not d's filters
// would take it.
func (d *Destination) Target(e *spool.Envelope) spool.Target { return d.target(&content{Envelope: e}) }

func (d *Destination) target(c *content) spool.Target {
	target := spool.Target{Name: d.Name}
	if d.OrderBy != nil {
		target.Order, target.NotBefore = d.OrderBy.place(c)
	}
	return target
}

// content is an envelope whose JSON is decoded when a path first needs it, since
// that can take a copy of the body.
type content struct {
	*spool.Envelope
	json    []byte
	decoded bool
}

func (c *content) valueAt(path string) (string, bool) {
	if !c.decoded {
		c.json, c.decoded = sender.Payload(c.Body), true
	}
	return sender.JSONValue(c.json, path)
}

func anyMatches(globs []string, text string) bool {
	return slices.ContainsFunc(globs, func(glob string) bool { return match.Match(text, glob) })
}
