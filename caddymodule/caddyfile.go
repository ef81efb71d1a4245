package caddymodule

import (
	"cmp"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/hookhold/hookhold/internal/sender"
)

func init() {
	httpcaddyfile.RegisterGlobalOption("hookhold", parseGlobalOption)
	httpcaddyfile.RegisterHandlerDirective("hookhold", parseDirective)
	// That is after rewrites and authentication, and before handle, route and
	// respond, where a catch-all would shadow it.
	httpcaddyfile.RegisterDirectiveOrder("hookhold", httpcaddyfile.Before, "invoke")
}

// parseGlobalOption parses:
//
//	hookhold {
//		spool <path> | postgres <dsn>
//		max_size <size>
//		compress
//		keep_delivered <duration>
//		keep_skipped <duration>
//		keep_ids <duration>
//		notify <url> { ... }
//		heartbeat <url> [<interval>]
//	}
func parseGlobalOption(d *caddyfile.Dispenser, existing any) (any, error) {
	d.Next()
	if existing != nil {
		return nil, d.Err("the global option hookhold is given twice; put its options in one block")
	}
	if d.CountRemainingArgs() > 0 {
		return nil, d.Err("the global option hookhold takes only a block; a hookhold directive with a sender belongs in a site")
	}
	app := new(App)
	err := parseBlock(d, options{
		"spool": {"<path> | postgres <dsn>", 1, 2, func(args []string) error {
			switch {
			case (args[0] == "postgres") != (len(args) == 2):
				return errUsage
			case len(args) == 2:
				app.Postgres = args[1]
			default:
				app.Spool = args[0]
			}
			return nil
		}},
		"max_size":       size(&app.MaxSize),
		"compress":       enable(&app.Compress),
		"keep_delivered": duration(&app.KeepDelivered),
		"keep_skipped":   duration(&app.KeepSkipped),
		"keep_ids":       duration(&app.KeepIDs),
		"notify":         notifyOption(d, app),
		"heartbeat":      heartbeatOption(app),
	})
	return httpcaddyfile.App{Name: "hookhold", Value: caddyconfig.JSON(app, nil)}, err
}

// parseDirective parses:
//
//	hookhold [<matcher>] <sender> {
//		name <name>
//		secret <value>
//		secret_file <path>
//		tenant <placeholder>
//		secret_dir <path>
//		key_form <form>
//		verify_token <value>
//		endpoint_id <id>
//		<account options>
//		scheme { ... }
//		tolerance <duration>
//		max_body <size>
//		public_url <url>
//		id header <name> | json <path> | body_hash | none
//		type header <name> | json <path>
//		passthrough <type glob>...
//		expect_every <duration>
//		catch_up <url> { ... }
//		<destination options>
//		destination <name> {
//			<destination options>
//		}
//	}
func parseDirective(helper httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	warnAtAdapt(helper)
	helper.Next()
	h := &Handler{DefinedAt: fmt.Sprintf("%s:%d", helper.File(), helper.Line())}
	args := helper.RemainingArgs()
	if len(args) != 1 {
		return nil, helper.Err("write `hookhold [<matcher>] <sender> { ... }`; a path matcher begins with /, and `hookhold senders` lists the senders")
	}
	h.Sender = args[0]
	if h.Sender != "custom" {
		if _, err := sender.Lookup(h.Sender); err != nil {
			return nil, helper.WrapErr(err)
		}
	}

	first := new(Destination)
	block := destinationOptions(helper, first)
	block["name"] = text("<name>", &h.Name)
	block["secret"] = option{"<value>" + repeatable, 1, 1, func(args []string) error {
		h.Secrets = append(h.Secrets, args[0])
		return nil
	}}
	block["secret_file"] = text("<path>", &h.SecretFile)
	block["tenant"] = text("<placeholder>", &h.Tenant)
	block["secret_dir"] = text("<path>", &h.SecretDir)
	block["key_form"] = text("<form>", &h.KeyForm)
	block["verify_token"] = text("<value>", &h.VerifyToken)
	block["endpoint_id"] = text("<id>", &h.EndpointID)
	h.addAccountOptions(block)
	block["scheme"] = option{"{ ... }", 0, 0, func([]string) (err error) {
		h.Scheme, err = parseScheme(helper.Dispenser)
		return err
	}}
	block["tolerance"] = duration(&h.Tolerance)
	block["max_body"] = size(&h.MaxBody)
	block["public_url"] = text("<url>", &h.PublicURL)
	block["id"] = source("header <name> | json <path> | body_hash | none", &h.ID)
	block["retries_vary"] = enable(&h.RetriesVary)
	block["type"] = source("header <name> | json <path>", &h.Type)
	block["passthrough"] = list("<type glob>...", &h.Passthrough)
	block["expect_every"] = duration(&h.ExpectEvery)
	block["catch_up"] = catchUpOption(helper.Dispenser, h)
	block["destination"] = option{"<name> { ... }" + repeatable, 1, 1, func(args []string) error {
		d := &Destination{Name: args[0]}
		h.Destinations = append(h.Destinations, d)
		return parseBlock(helper.Dispenser, destinationOptions(helper, d))
	}}
	if err := parseBlock(helper.Dispenser, block); err != nil {
		return nil, cmp.Or(misplacedProxyOptions(helper.Dispenser), err)
	}

	switch {
	case first.targets() > 0:
		h.Destinations = append([]*Destination{first}, h.Destinations...)
	case len(h.Destinations) == 0:
		return nil, fmt.Errorf("hookhold has no destination; say where the app is, as in `to localhost:3000`, at %s", h.DefinedAt)
	case !reflect.ValueOf(*first).IsZero():
		return nil, fmt.Errorf("options such as timeout and retry belong to one destination; add a `to` beside them, or move them into a `destination` block, at %s", h.DefinedAt)
	}
	return h, claimName(helper, h)
}

// claimName refuses a second directive with the same name. Provision could not
// tell a snippet that is imported twice from a site with two addresses.
func claimName(helper httpcaddyfile.Helper, h *Handler) error {
	key := "hookhold route " + h.Name
	if h.Name == "" {
		key += h.Sender
	}
	if first, taken := helper.State[key].(string); taken {
		return fmt.Errorf("%w, at %s", errNameTaken(first), h.DefinedAt)
	}
	helper.State[key] = h.DefinedAt
	return nil
}

// destinationOptions are:
//
//	to <address or URL> | { <handlers> } | listener <token>
//	sign_with <secret>
//	sign_for app
//	timeout <duration>
//	retry <duration>...
//	retry_for <duration>
//	on_reply <status>... delivered|failed|dead|down [{ ... }]
//	concurrency <n>
//	rate <n>/<unit>
//	types <glob>...
//	where <json path> <value>...
//	when `<expression>`
//	order_by <key json path> [<time json path> [<wait>]]
func destinationOptions(helper httpcaddyfile.Helper, d *Destination) options {
	return options{
		"to": {"<address or URL> | { <handlers> } | listener <token>", 0, 2, func(args []string) (err error) {
			switch {
			case len(args) == 0:
				d.HandlerRaw, err = parseHandlers(helper)
			case len(args) == 1 && args[0] != "listener":
				d.To = args[0]
			case len(args) == 2 && args[0] == "listener" && args[1] != "":
				d.ListenerToken = args[1]
			default:
				err = errUsage
			}
			return err
		}},
		"sign_with": text("<secret>", &d.SignWith),
		"sign_for":  text("app", &d.SignFor),
		"timeout":   duration(&d.Timeout),
		"retry": {"<duration>...", 1, many, func(args []string) error {
			d.Retry = make([]caddy.Duration, len(args))
			for i, arg := range args {
				if err := parseDuration(arg, &d.Retry[i]); err != nil {
					return err
				}
			}
			return nil
		}},
		"retry_for":   duration(&d.RetryFor),
		"on_reply":    onReply(helper.Dispenser, &d.OnReply),
		"concurrency": {"<n>", 1, 1, func(args []string) error { return parseCount(args[0], &d.Concurrency) }},
		"rate": {"<n>/<unit>, as in 10/s, 100/m or 5/10s", 1, 1, func(args []string) (err error) {
			d.Rate, err = parseRate(args[0])
			return err
		}},
		"types": list("<glob>...", &d.Types),
		"where": {"<json path> <value>..." + repeatable, 2, many, func(args []string) error {
			d.Where = append(d.Where, Condition{Path: args[0], Values: args[1:]})
			return nil
		}},
		"when": text("<expression, in backticks>", &d.When),
		"order_by": {"<key json path> [<time json path> [<wait>]]", 1, 3, func(args []string) error {
			args = append(args, "", "")
			d.OrderBy = (&OrderBy{Key: args[0], Time: args[1]})
			if args[2] == "" || args[2] == "0" || args[2] == "0s" {
				return nil
			}
			return parseDuration(args[2], &d.OrderBy.Wait)
		}},
	}
}

func parseHandlers(helper httpcaddyfile.Helper) ([]byte, error) {
	handler, err := httpcaddyfile.ParseSegmentAsSubroute(helper.WithDispenser(helper.NewFromNextSegment()))
	if err != nil {
		return nil, located{err}
	}
	if subroute, ok := handler.(*caddyhttp.Subroute); ok && len(subroute.Routes) == 0 {
		return nil, errUsage
	}
	return caddyconfig.JSONModuleObject(handler, "handler", "subroute", nil), nil
}

func parseScheme(d *caddyfile.Dispenser) (*Scheme, error) {
	scheme := new(sender.Custom)
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		if err := scheme.Set(d.Val(), d.RemainingArgs()); err != nil {
			return nil, err
		}
	}
	return (*Scheme)(scheme), nil
}

func source(usage string, into **Source) option {
	return option{usage, 1, 2, func(args []string) error {
		if named := args[0] == "header" || args[0] == "json"; named != (len(args) == 2) {
			return errUsage
		}
		*into = &Source{From: args[0], Name: strings.Join(args[1:], "")}
		return nil
	}}
}

var rateUnits = map[string]string{"sec": "s", "second": "s", "min": "m", "minute": "m", "hour": "h", "day": "d"}

func parseRate(text string) (*Rate, error) {
	events, per, ok := strings.Cut(text, "/")
	if !ok || per == "" {
		return nil, errUsage
	}
	if short, ok := rateUnits[per]; ok {
		per = short
	}
	if _, err := strconv.Atoi(per[:1]); err != nil {
		per = "1" + per
	}
	rate := new(Rate)
	if parseCount(events, &rate.Events) != nil || parseDuration(per, &rate.Per) != nil {
		return nil, errUsage
	}
	return rate, nil
}
