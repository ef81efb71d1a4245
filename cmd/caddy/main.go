// Command caddy is Caddy with its standard modules and Hookhold. It is what
// xcaddy would generate, kept here so that "go build" and "go install" work.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"

	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/hookhold/hookhold"
)

func main() {
	caddycmd.Main()
}
