package route

import (
	"bytes"
	"fmt"
	"net/url"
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
	targets := make([]spool.Target, 0, len(r.Destinations))
	for _, d := range r.Destinations {
		if d.Refusal(e) == "" {
			targets = append(targets, d.Target(e))
		}
	}
	return targets
}

// Refusal returns the first of d's filters that e fails, as the config writes
// it, or "" if d takes e.
func (d *Destination) Refusal(e *spool.Envelope) string {
	if len(d.Types) > 0 && !anyMatches(d.Types, e.Type) {
		return "types " + strings.Join(d.Types, " ")
	}
	for _, c := range d.Where {
		if value, ok := valueAt(e, c.Path); !ok || !slices.Contains(c.Values, value) {
			return fmt.Sprintf("where %s %s", c.Path, strings.Join(c.Values, " "))
		}
	}
	return ""
}

// Target returns the target for delivering e to d, whether or not d's filters
// would take it.
func (d *Destination) Target(e *spool.Envelope) spool.Target {
	target := spool.Target{Name: d.Name}
	if d.OrderBy != nil {
		target.Order, target.NotBefore = d.OrderBy.place(e)
	}
	return target
}

// valueAt reads a JSON path in e's body. GitHub by default, Gitea and Slack send
// their JSON as the form field payload, so it looks there too.
func valueAt(e *spool.Envelope, path string) (string, bool) {
	body := e.Body
	if field, ok := bytes.CutPrefix(body, []byte("payload=")); ok {
		field, _, _ = bytes.Cut(field, []byte("&"))
		decoded, _ := url.QueryUnescape(string(field)) // if it fails, there is no value
		body = []byte(decoded)
	}
	return sender.JSONValue(body, path)
}

func anyMatches(globs []string, text string) bool {
	return slices.ContainsFunc(globs, func(glob string) bool { return match.Match(text, glob) })
}
