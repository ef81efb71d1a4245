package caddymodule

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"

	"github.com/hookhold/hookhold/internal/cli"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:      "hookhold",
		Short:     "Inspects and operates Hookhold's spool of webhooks",
		CobraFunc: cli.Configure,
	})
}
