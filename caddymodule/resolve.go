package caddymodule

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/caddyserver/caddy/v2"
)

// resolve replaces the placeholders in an option's value, such as {env.NAME}.
// One that is unset or unknown is an error, so that a typing mistake cannot
// become a secret that anyone can guess. The value may be a secret, so errors
// quote nothing of it but the name of a placeholder that Caddy knows.
func resolve(option, value string) (string, error) {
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

func looksLikeDSN(path string) bool {
	return strings.HasPrefix(path, "postgres://") || strings.HasPrefix(path, "postgresql://")
}

// Names appear in commands, URLs and metric labels.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

func checkName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("the name %q is not valid; use up to 64 letters, digits, '_', '.' and '-', beginning with a letter or digit", name)
	}
	return nil
}
