package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/hookhold/hookhold/internal/route"
)

const secretVariable = "HOOKHOLD_SECRET"

var errNoSecret = errors.New("give the secret in " + secretVariable + ", or with --secret-file or --secret")

// secretFlags are the ways to give secrets, apart from secretVariable.
type secretFlags struct {
	// A plain flag, since an error about a value would quote it.
	literal []string
	file    string
}

func (f *secretFlags) add(cmd *cobra.Command) {
	cmd.Flags().Var(text(&f.file), "secret-file", "read secrets from this `file`, one on each line; - is standard input")
	cmd.Flags().StringArrayVar(&f.literal, "secret", nil, "the `secret` itself, which other users of this machine can see (default $"+secretVariable+")")
}

// given returns the secrets of the flags. Those of a file are read as a
// gateway reads its secret_file.
func (f *secretFlags) given(s *session) ([]string, error) {
	if f.file == "" {
		return f.literal, nil
	}
	r, err := s.open(f.file)
	if err != nil {
		return nil, fmt.Errorf("--secret-file: %w", route.HideSecretPath(err))
	}
	read, err := route.ReadSecrets(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.file, err)
	}
	secrets := slices.Clone(f.literal)
	for _, secret := range read {
		secrets = append(secrets, secret.Text)
	}
	return secrets, nil
}

// required falls back on the environment.
func (f *secretFlags) required(s *session) ([]string, error) {
	secrets, err := f.given(s)
	if err != nil || len(secrets) > 0 {
		return secrets, err
	}
	if secret := os.Getenv(secretVariable); secret != "" {
		return []string{secret}, nil
	}
	return nil, errNoSecret
}
