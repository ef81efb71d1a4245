package cli

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func TestMisuseChangesNothing(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	for want, args := range map[string][]string{
		"did you mean discard?":       {"dicard", "new"},
		"unknown flag: --stat":        {"discard", "--stat", "dead"},
		`"--type" flag: it is empty`:  {"discard", "--route", "shop", "--type", ""},
		`"--spool" flag: it is empty`: {"discard", "--route", "shop", "--spool", ""},
		"an argument is empty":        {"discard", "", "--route", "shop"},
		"it can be given only once":   {"discard", "--state", "dead", "--state", "pending"},
		"use pending, delivered":      {"discard", "--state", "failed"},
		"write it like 2h, 3d":        {"discard", "--until", "01/02/2026"},
		"is not a number above 0":     {"discard", "--seq", "0", "--route", "shop"},
		"not both":                    {"discard", "new", "--spool", g.path},
		"an argument is missing":      {"pause"},
		"too many arguments":          {"list", "dead"},
		"give an event's id":          {"show"},
	} {
		g.fails(want, append(args, "--yes")...)
	}
	g.lists("", stocked...)
}

func TestAddressComesFromTheEnvironment(t *testing.T) {
	g := newGateway(t)
	t.Setenv("CADDY_ADMIN", g.where[1])
	says(t, shell{T: t}.run("status"), g.path)
	g.stop()
	says(t, shell{T: t}.fails("cannot reach Caddy's admin endpoint at "+g.where[1], "status"), "--address", "`admin off`", "--spool")
}

func TestBelowAnotherRoot(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	for args, want := range map[string]string{
		"hookhold status --address " + g.where[1]: "shop audit flowing",
		"hookhold nonsense":                       "Error: unknown command \"nonsense\"; see `caddy hookhold --help`",
	} {
		root, sub, out := &cobra.Command{Use: "caddy", SilenceUsage: true}, new(cobra.Command), new(bytes.Buffer)
		Configure(sub)
		root.AddCommand(sub)
		root.SetArgs(strings.Fields(args))
		root.SetOut(out)
		root.SetErr(out)
		err := root.Execute()
		says(t, out.String(), want)
		equal(t, args+" fails", err != nil, strings.HasPrefix(want, "Error"))
	}
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	g, s := newGateway(t), shell{T: t}
	says(t, s.run("completion", "bash"), "__start_hookhold")
	says(t, s.run("__complete", "pause", "--address", g.where[1], ""), "blog shop :4")
	says(t, s.run("__complete", "replay", "--address", g.where[1], "--to-destination", ""), "app audit default :4")
	says(t, s.run("__complete", "list", "--state", ""), "pending delivered dead skipped")
	says(t, s.run("__complete", "send", ""), "github")
}

func TestEveryCommandAndFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	check(t, err)
	root := new(cobra.Command)
	Configure(root)
	for _, cmd := range append(root.Commands(), root) {
		if cmd.Name() == "ui" {
			continue // it has a page of its own
		}
		if !bytes.Contains(page, []byte("`"+cmd.Name())) || cmd.Example == "" && cmd.Name() != "version" {
			t.Errorf("%s lacks an entry in docs/cli.md, or an example in its help", cmd.Name())
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if !bytes.Contains(page, []byte("--"+f.Name)) {
				t.Errorf("docs/cli.md lacks %s --%s", cmd.Name(), f.Name)
			}
		})
	}
}
