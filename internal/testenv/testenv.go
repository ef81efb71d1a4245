// Package testenv decides what a test does when the machine lacks something
// that it needs, and waits on conditions for tests that use real processes.
package testenv

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// Missing skips the test for the given reason. With HOOKHOLD_TEST_STRICT set,
// as .ci/run sets it, the test fails instead.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("HOOKHOLD_TEST_STRICT") != "" {
		t.Fatalf("HOOKHOLD_TEST_STRICT is set, and %s", reason)
	}
	t.Skip(reason)
}

// Tool returns the path of the first of names that is installed, and calls
// Missing if none is.
func Tool(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, names[0]+" is not installed")
	return ""
}

// patience is long because it only bounds a test that is already failing.
const patience = time.Minute

// Eventually returns once holds reports true, and fails the test if it never
// does. what completes the sentence "timed out waiting for".
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
		time.Sleep(pause)
	}
}
