package caddymodule

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/internal/textfile"
)

// resolve replaces the placeholders in an option's value, such as {env.NAME}.
// One that is unset or unknown is an error, so that a typing mistake cannot
// become a secret that anyone can guess. The value may be a secret, so errors
// quote nothing of it but the name of a placeholder that Caddy knows.
func resolve(option, value string) (string, error) {
	if strings.Contains(value, "{http.request.uri.path.file.") {
		return "", fmt.Errorf("%s: the Caddyfile takes {file.name} for a part of a request's path; write {file../name}", option)
	}
	replacer := caddy.NewReplacer()
	if _, err := replacer.ReplaceOrErr(value, false, true); err != nil {
		return "", fmt.Errorf(`%s: unknown placeholder; use {env.NAME} or {file./path}, and write a literal brace as \{`, option)
	}
	resolved, err := replacer.ReplaceOrErr(value, true, true)
	if err != nil {
		return "", fmt.Errorf("%s: %w; set it in the environment of the Caddy process, or check that the file is readable", option, err)
	}
	return resolved, nil
}

// variableLike matches the ways in which shells and other programs name a variable.
var variableLike = regexp.MustCompile(`^(\$[A-Z_][A-Z0-9_]*|%[A-Z_][A-Z0-9_]*%|env[.:]\w+)$`)

// resolveSecret is resolve for a secret. It refuses a reference that is written
// wrongly, which would otherwise be a secret that anyone can guess.
func resolveSecret(option, value string) (string, error) {
	if variableLike.MatchString(value) {
		return "", fmt.Errorf("%s: this looks like the name of a variable, which would itself be the secret; write {env.NAME}", option)
	}
	if info, err := os.Stat(value); err == nil && !info.IsDir() || strings.HasPrefix(value, "./") || strings.HasSuffix(value, ".key") {
		return "", fmt.Errorf("%s: this looks like the path of a file, which would itself be the secret; write {file.<path>}", option)
	}
	secret, err := resolve(option, value)
	if err != nil || !strings.HasPrefix(value, "{file.") {
		return secret, err
	}
	text, err := io.ReadAll(textfile.NewReader(strings.NewReader(secret)))
	return textfile.Trim(string(text)), err
}

func looksLikeDSN(path string) bool {
	return strings.HasPrefix(path, "postgres://") || strings.HasPrefix(path, "postgresql://")
}

// checkGlobs refuses a list of types that could not match as it is meant to.
func checkGlobs(option string, globs []string, from *sender.Sender) error {
	if len(globs) > 0 && !from.HasType() {
		return fmt.Errorf("%s: events of the sender %s have no type; say where it is with the route's option `type`", option, from.Name())
	}
	if slices.ContainsFunc(globs, func(glob string) bool { return strings.Contains(glob, ",") }) {
		return fmt.Errorf("%s: separate the types with spaces, and write ? for a comma within one", option)
	}
	return nil
}

// Names appear in commands, URLs and metric labels.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

func checkName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("the name %q is not valid; use up to 64 letters, digits, '_', '.' and '-', beginning with a letter or digit", name)
	}
	return nil
}
