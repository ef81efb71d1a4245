// Command hookhold looks after a Hookhold gateway or a stopped spool. It has the
// same commands as `caddy hookhold`, and does not link Caddy.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/hookhold/hookhold/internal/cli"
	"github.com/hookhold/hookhold/internal/operator"
)

func main() {
	root := &cobra.Command{Version: operator.Version()}
	cli.Configure(root)
	if root.Execute() != nil {
		os.Exit(1)
	}
}
