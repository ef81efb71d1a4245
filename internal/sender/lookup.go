package sender

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

var registry = func() []*Sender {
	var all []*Sender
	for _, s := range presets() {
		all = append(all, s.withDefaults())
	}
	slices.SortFunc(all, func(a, b *Sender) int { return strings.Compare(a.name, b.name) })
	return all
}()

// All returns the presets, sorted by name.
func All() []*Sender { return slices.Clone(registry) }

// Lookup returns the preset with the given name.
func Lookup(name string) (*Sender, error) {
	if i := slices.IndexFunc(registry, func(s *Sender) bool { return s.name == name }); i >= 0 {
		return registry[i], nil
	}
	if name == customName {
		return nil, errors.New("the sender custom has no preset: describe it in the route's scheme block")
	}
	var near []string
	for _, s := range registry {
		if resembles(strings.ToLower(name), s.name) {
			near = append(near, s.name)
		}
	}
	hint := ""
	if near != nil {
		hint = "did you mean " + strings.Join(near, " or ") + "? "
	}
	return nil, fmt.Errorf("unknown sender %q: %s`hookhold senders` lists the presets, and custom describes any other", name, hint)
}

// resembles reports whether typed is likely to be a slip for name: one starts
// with the other, or they differ only in one short stretch.
func resembles(typed, name string) bool {
	if len(typed) >= 3 && (strings.HasPrefix(name, typed) || strings.HasPrefix(typed, name)) {
		return true
	}
	slack := min(2, len(name)/3)
	for typed != "" && name != "" && typed[0] == name[0] {
		typed, name = typed[1:], name[1:]
	}
	for typed != "" && name != "" && typed[len(typed)-1] == name[len(name)-1] {
		typed, name = typed[:len(typed)-1], name[:len(name)-1]
	}
	return len(typed) <= slack && len(name) <= slack
}

// Guess returns the names of the presets whose signature headers are all in h.
// Senders that sign inside the body, or use Authorization, are never named.
func Guess(h http.Header) []string {
	var names []string
	r := &Request{Header: h}
	for _, s := range registry {
		if slices.ContainsFunc(s.schemes, func(sc scheme) bool { return sc.recognizes(r) }) {
			names = append(names, s.name)
		}
	}
	return names
}
