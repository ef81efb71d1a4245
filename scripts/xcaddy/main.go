// Command xcaddy builds the Caddy that xcaddy.json describes, which xcaddy itself
// cannot: it reads no manifest. From the root of the checkout:
//
//	go run -C scripts/xcaddy . [-o <file>]
//
// It is a module of its own so that xcaddy is no dependency of Hookhold.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"

	"github.com/caddyserver/xcaddy"
)

const (
	// checkout is relative to this module, where `go run -C` starts the program.
	checkout = "../.."
	manifest = "xcaddy.json"
	// unreleased is the version that stands for whatever a directory holds.
	unreleased = "v0.0.0"
)

func main() {
	output := flag.String("o", "caddy", "the `file` to write, relative to the checkout")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := build(*output); err != nil {
		log.Fatal(err)
	}
}

func build(output string) error {
	if err := os.Chdir(checkout); err != nil {
		return err
	}
	builder, err := load()
	if err != nil {
		return fmt.Errorf("reading %s: %w", manifest, err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	return builder.Build(ctx, output)
}

func load() (builder xcaddy.Builder, err error) {
	text, err := os.ReadFile(manifest)
	if err != nil {
		return builder, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&builder); err != nil {
		return builder, err
	}
	for i, r := range builder.Replacements {
		if !strings.HasPrefix(r.New.String(), ".") {
			continue
		}
		// The build happens in a temporary directory.
		dir, err := filepath.Abs(r.New.String())
		if err != nil {
			return builder, err
		}
		builder.Replacements[i] = xcaddy.NewReplace(r.Old.String(), dir)
		for j, p := range builder.Plugins {
			if p.PackagePath == r.Old.String() && p.Version == unreleased {
				builder.Plugins[j].Version = versionOf(dir)
			}
		}
	}
	return builder, nil
}

// versionOf names the commit that dir holds, for `hookhold version`. Go records
// none for a dependency that a directory replaces.
func versionOf(dir string) string {
	commit, err := exec.Command("git", "-C", dir, "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*").Output()
	if err != nil {
		return unreleased // not a git checkout
	}
	return unreleased + "-g" + strings.TrimSpace(string(commit))
}
