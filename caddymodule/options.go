package caddymodule

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/dustin/go-humanize"
)

// option is one line of a Caddyfile block.
type option struct {
	// usage shows the arguments. It ends in repeatable if the option is.
	usage            string
	minArgs, maxArgs int
	// set may go on to read a block.
	set func(args []string) error
}

type options map[string]option

const (
	many       = math.MaxInt
	repeatable = " (repeatable)"
)

// errUsage makes parseBlock show the option's usage.
var errUsage = errors.New("wrong arguments")

// located is an error that already says where it is.
type located struct{ error }

func (l located) Unwrap() error { return l.error }

// parseBlock reads a block of options. Unlike Caddy's ArgErr, its errors never
// quote an argument, which may be a secret.
func parseBlock(d *caddyfile.Dispenser, known options) error {
	seen := make(map[string]bool)
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		name := d.Val()
		if err := parseOption(d, known, seen[name]); err != nil {
			if errors.As(err, new(located)) {
				return err
			}
			return located{d.WrapErr(err)}
		}
		seen[name] = true
	}
	return nil
}

func parseOption(d *caddyfile.Dispenser, known options, again bool) error {
	name := d.Val()
	opt, ok := known[name]
	switch {
	case name == "{":
		return errors.New("the option before this takes no block")
	case !ok:
		// A secret on a line of its own would be here, and is longer.
		const longestName = 18
		if len(name) > longestName {
			name = name[:4] + "..."
		}
		return fmt.Errorf("unknown option %q; the options here are %s", name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	case again && !strings.HasSuffix(opt.usage, repeatable):
		return fmt.Errorf("%s is given twice; it takes one line: `%s %s`", name, name, opt.usage)
	}
	args, err := d.RemainingArgs(), errUsage
	if len(args) >= opt.minArgs && len(args) <= opt.maxArgs && !slices.Contains(args, "") {
		err = opt.set(args)
	}
	switch {
	case errors.Is(err, errUsage) && opt.maxArgs == 0 && opt.usage == "":
		return fmt.Errorf("%s has the wrong arguments; write it alone to turn it on, or leave it out", name)
	case errors.Is(err, errUsage) && (len(args) == 0 || slices.Contains(args, "")):
		return fmt.Errorf("%s has no value; write `%s %s`, and if you use a {$VARIABLE}, check that it is set", name, name, strings.TrimSuffix(opt.usage, repeatable))
	case errors.Is(err, errUsage):
		return fmt.Errorf("%s has the wrong arguments; write `%s %s`", name, name, strings.TrimSuffix(opt.usage, repeatable))
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func text(usage string, into *string) option {
	return option{usage, 1, 1, func(args []string) error {
		*into = args[0]
		return nil
	}}
}

func enable(into *bool) option {
	return option{"", 0, 0, func([]string) error {
		*into = true
		return nil
	}}
}

func list(usage string, into *[]string) option {
	return option{usage + repeatable, 1, many, func(args []string) error {
		*into = append(*into, args...)
		return nil
	}}
}

func duration(into *caddy.Duration) option {
	return option{"<duration>", 1, 1, func(args []string) error { return parseDuration(args[0], into) }}
}

func size(into *int64) option {
	return option{"<size>", 1, 1, func(args []string) error {
		n, err := humanize.ParseBytes(args[0])
		// Less is a number whose unit was forgotten.
		if err != nil || n < 1000 || n > math.MaxInt64 {
			return fmt.Errorf("%q is not a size of 1kB or more, such as 512KiB, 32MiB or 10GiB", args[0])
		}
		*into = int64(n)
		return nil
	}}
}

// parseDuration refuses zero, like the other parsers, since in JSON that would
// mean the default.
func parseDuration(text string, into *caddy.Duration) error {
	d, err := caddy.ParseDuration(text)
	if err != nil || d <= 0 {
		return fmt.Errorf("%q is not a duration above zero, such as 1s, 5m, 72h or 7d", text)
	}
	*into = caddy.Duration(d)
	return nil
}

func parseCount(text string, into *int) (err error) {
	*into, err = strconv.Atoi(text)
	if err != nil || *into <= 0 {
		return fmt.Errorf("%q is not a whole number above zero", text)
	}
	return nil
}
