package e2e

import (
	"os/exec"
	"regexp"
	"testing"

	"github.com/hookhold/hookhold/internal/rig"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	demo := must(rig.Build(t.TempDir(), "examples/demo"))(t)
	out, err := exec.Command(demo, "-caddy", must(caddyBinary())(t)).CombinedOutput()
	if err != nil || !regexp.MustCompile(`(?s)"duplicate":true.*401.*arrived twice +0 .*lost for good +0 +20\n`).Match(out) {
		t.Errorf("%v:\n%s", err, out)
	}
}
