package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hookhold/hookhold/internal/testenv"
)

// terminal is a command that runs on a pseudo-terminal.
type terminal struct {
	screen
	keyboard io.Writer
	// wait returns when the command has ended and all its output is on the screen.
	wait func() error
}

func (s shell) onTerminal(args ...string) *terminal {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		testenv.Missing(s.T, "there is no pseudo-terminal: "+err.Error())
	}
	check(s.T, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	check(s.T, err)
	tty, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	check(s.T, err)

	term, ended := &terminal{keyboard: master}, make(chan error, 1)
	go func() {
		defer tty.Close()
		ended <- execute(s.Context(), tty, tty, tty, append(args, s.where...)...)
	}()
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		defer master.Close()
		_, _ = io.Copy(term, master) // ends with EIO
	}()
	term.wait = func() error { <-drained; return <-ended }
	return term
}

func (s shell) seenOnTerminal(args ...string) string {
	term := s.onTerminal(args...)
	check(s.T, term.wait())
	return term.String()
}

func TestColour(t *testing.T) {
	g := newGateway(t)
	g.stock()
	says(t, g.seenOnTerminal("list"), "\x1b[31mdead\x1b[0m")
	t.Setenv("NO_COLOR", "1")
	lacks(t, g.seenOnTerminal("list"), "\x1b[31m", "\x1b[0m")
}

func TestExactBytesDoNotReachATerminal(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.add(hostile())
	out := g.seenOnTerminal("show", "--seq", "1", "--body")
	says(t, out, `\x1b]0;x\a`, "Redirect the output")
	lacks(t, out, "\x1b]", "\a", "\u009b")
	if g.onTerminal("backup", "-").wait() == nil {
		t.Error("a backup was printed")
	}
}

func TestConfirmation(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	answer := func(question, keys string, args ...string) error {
		term := g.onTerminal(args...)
		term.await(t, question+"? [y/N] ")
		fmt.Fprint(term.keyboard, keys)
		return term.wait()
	}
	for _, keys := range []string{"\n", "n\n", "yikes\n", "\x04"} {
		if answer("Discard 1 pending delivery", keys, "discard", "new") == nil {
			t.Errorf("%q was taken for yes", keys)
		}
	}
	g.lists("", stocked...)
	check(t, answer("Discard 2 delivered deliveries", "Y\n", "discard", "--state", "delivered"))
	g.lists("", stocked[:3]...)
}

func TestProgressBar(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(2 * changeBatch)
	posts, proceed := 0, make(chan struct{})
	g.with(func() {
		g.before = func(r *http.Request) {
			if r.Method == http.MethodPost {
				if posts++; posts == 3 {
					<-proceed
				}
			}
		}
	})
	term := g.onTerminal("replay", "--state", "dead", "--yes")
	term.await(t, "\rReplaying ███████████████░░░░░░░░░░░░░░░ 1,000 of 2,000")
	close(proceed)
	check(t, term.wait())
	says(t, term.String(), "\x1b[KReplayed 2,000 deliveries.")
}
