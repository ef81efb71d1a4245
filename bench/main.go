// Command bench measures the real binary over loopback, against baselines that
// alternate with it in the same run. docs/performance.md explains the figures.
//
//	go run ./bench [-only intake,delivery] [-rounds 5] [-scale 0.1]
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/hookhold/hookhold/internal/rig"
)

// suites are in the order in which they run.
var suites = []struct {
	name string
	run  func(*bench)
}{
	{"intake", (*bench).intake},
	{"delivery", (*bench).delivery},
	{"latency", (*bench).latency},
	{"backlog", (*bench).backlog},
	{"chores", (*bench).chores},
	{"scans", (*bench).scans},
	{"bodies", (*bench).bodies},
	{"order", (*bench).order},
	{"listener", (*bench).listener},
	{"tenants", (*bench).tenants},
	{"slowdisk", (*bench).slowDisk},
	{"restart", (*bench).restart},
	{"postgres", (*bench).postgres},
	{"pgscans", (*bench).postgresScans},
}

// bench is one run.
type bench struct {
	binary, dir string
	rounds      int
	scale       float64
	profile     string
	sink        *sink
	// open has the servers that are running, to be stopped after a failure.
	open []*server
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() (err error) {
	var names []string
	for _, suite := range suites {
		names = append(names, suite.name)
	}
	b := new(bench)
	var other peer
	only := flag.String("only", strings.Join(names, ","), "the `suites` to run")
	flag.IntVar(&b.rounds, "rounds", 5, "how often each measure is taken; the quick ones are taken twice as often")
	flag.Float64Var(&b.scale, "scale", 1, "multiplies the numbers of events")
	flag.StringVar(&b.binary, "caddy", "", "a Caddy with the module (default: build one)")
	flag.StringVar(&b.dir, "dir", "", "where the spools go, with 5 GB free and on a real disk (default: the temporary directory)")
	flag.StringVar(&b.profile, "profile", "", "write a CPU profile of the latest Hookhold under load to this `file`")
	flag.StringVar(&other.url, "peer", "", "compare only with the gateway at this loopback `URL`, which takes GitHub's scheme with the secret "+githubSecret)
	flag.StringVar(&other.app, "peer-app", "", "the loopback `address` that the peer delivers to")
	flag.Parse()
	if b.rounds < 1 || b.scale <= 0 {
		return errors.New("-rounds and -scale must be more than zero")
	}
	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			return fmt.Errorf("no suite is named %q; they are %s", name, strings.Join(names, ", "))
		}
	}

	if b.dir, err = os.MkdirTemp(b.dir, "hookhold-bench"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	defer b.cleanUp(&err)
	if b.binary == "" {
		b.binary = must(rig.Build(b.dir, "cmd/caddy"))
	}
	b.sink = must(newSink(cmp.Or(other.app, must(rig.FreeAddr()))))
	defer b.sink.close()

	fmt.Printf("%s/%s, %d cores, %d rounds. Each figure is a median, with the lowest and highest.\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), b.rounds)
	if other.url != "" {
		b.against(other)
		return nil
	}
	for _, suite := range suites {
		if slices.Contains(chosen, suite.name) {
			fmt.Printf("\n%s\n", suite.name)
			suite.run(b)
		}
	}
	return nil
}

// Any failure voids the run, so check ends it, by way of cleanUp.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) cleanUp(err *error) {
	for _, s := range b.open {
		s.Kill()
	}
	switch cause := recover().(type) {
	case nil:
	case failure:
		*err = cause.error
	default:
		panic(cause)
	}
}

// events scales a number of events.
func (b *bench) events(n int) int { return max(int(float64(n)*b.scale), connections) }
