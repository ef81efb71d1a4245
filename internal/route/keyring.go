package route

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/internal/textfile"
)

// Keyring holds a route's secrets: those of its config, then those of its file.
// It is safe for concurrent use.
type Keyring struct {
	sender  *sender.Sender
	fixed   []string
	file    string
	current atomic.Pointer[keys]
}

type keys struct {
	secrets []string
	keys    []sender.Key
}

// NewKeyring reads file, unless that is empty. Its errors never quote a secret.
func NewKeyring(s *sender.Sender, secrets []string, file string) (*Keyring, error) {
	k := &Keyring{sender: s, fixed: secrets, file: file}
	k.current.Store(new(keys))
	if _, err := k.Refresh(); err != nil {
		return nil, err
	}
	return k, nil
}

// Keys returns the keys that the secrets stand for. The caller must not change them.
func (k *Keyring) Keys() []sender.Key { return k.current.Load().keys }

// Secrets returns the secrets as they were given, for explaining a rejection.
func (k *Keyring) Secrets() []string { return k.current.Load().secrets }

// Refresh reads the file again, by its path, so that a rename or a swapped
// symlink counts. After an error the keys stay as they were.
func (k *Keyring) Refresh() (changed bool, err error) {
	lines, err := readLines(k.file)
	if err != nil {
		return false, fmt.Errorf("secret_file: %w", err)
	}
	var next keys
	for i, secret := range slices.Concat(k.fixed, lines) {
		where := fmt.Sprintf("secret number %d", i+1)
		if line := i - len(k.fixed) + 1; line > 0 {
			if where = fmt.Sprintf("secret_file %s, line %d", k.file, line); secret == "" {
				continue
			}
		}
		derived, err := k.sender.Keys(secret)
		if err != nil {
			return false, fmt.Errorf("%s: %w", where, err)
		}
		next.secrets, next.keys = append(next.secrets, secret), append(next.keys, derived...)
	}
	if k.file != "" && len(next.secrets) == len(k.fixed) {
		return false, fmt.Errorf("secret_file %s is empty; put one secret on each line", k.file)
	}
	if len(next.secrets) == 0 {
		return false, errors.New("no secret; add `secret {env.NAME}` or `secret_file <path>`")
	}
	if slices.Equal(next.secrets, k.Secrets()) {
		return false, nil
	}
	k.current.Store(&next)
	return true, nil
}

// readLines returns a file's lines without what editors leave around them.
func readLines(path string) ([]string, error) {
	if path == "" {
		return nil, nil
	}
	// Opening a named pipe would wait for its writer.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return textfile.Secrets(f, path)
}
