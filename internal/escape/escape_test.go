package escape

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/hookhold/hookhold/internal/testenv"
)

var texts = map[string]struct{ raw, line string }{
	"plain":             {`order "42" \ é 漢 😀`, `order "42" \ é 漢 😀`},
	"escape sequence":   {"\x1b]0;title\a", `\x1b]0;title\a`},
	"line endings":      {"a\r\nb\tc", `a\r\nb\tc`},
	"delete and C1":     {"\x7f\u009b", `\x7f\u009b`},
	"not UTF-8":         {"\x9b\xff\xc3", `\x9b\xff\xc3`},
	"reverses the text": {"a\u202eb\u200b", `a\u202eb\u200b`},
	"a real U+FFFD":     {"\ufffd", "\ufffd"},
	"shell syntax":      {"-n '$(id)' `id` %s !! \\n \x011", "-n '$(id)' `id` %s !! \\n \\x011"},
	"empty":             {"", ""},
}

func TestLine(t *testing.T) {
	for name, c := range texts {
		if got := Line(c.raw); got != c.line {
			t.Errorf("%s: got %q, want %q", name, got, c.line)
		}
	}
	if got, want := Lines("a\n\tb\r\x00"), "a\n\tb\\r\\x00"; got != want {
		t.Errorf("Lines: got %q, want %q", got, want)
	}
}

func TestShellReadsTheSameBytes(t *testing.T) {
	sh := testenv.Tool(t, "sh")
	var every []byte
	for b := range 256 {
		every = append(every, byte(b), '7')
	}
	script, want := Printf(string(every)+"\n"), string(every)+"\n"
	for _, c := range texts {
		script += "\n" + Printf(c.raw) + "\nprintf '<%s>' " + Word(c.raw)
		want += c.raw + "<" + c.raw + ">"
	}
	got, err := exec.Command(sh, "-c", script).Output()
	if err != nil || string(got) != want {
		t.Errorf("%s\nprinted %q, %v\nwant %q", script, got, err, want)
	}
}

func TestNoHistoryIsExpanded(t *testing.T) {
	if got, want := Word("!!\x01"), `"$(printf '\041\041\001')"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzEscape(f *testing.F) {
	for _, c := range texts {
		f.Add(c.raw)
	}
	f.Fuzz(func(t *testing.T, s string) {
		encoded, _ := json.Marshal(s)
		ascii := JSON(encoded)
		for _, out := range []string{Line(s), Word(s), Printf(s), string(ascii)} {
			if !utf8.ValidString(out) || strings.ContainsFunc(out, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }) {
				t.Errorf("%q became %q, which is not safe", s, out)
			}
		}
		var back string
		if err := json.Unmarshal(ascii, &back); err != nil || utf8.ValidString(s) && back != s {
			t.Errorf("%q became %s, which reads as %q, %v", s, ascii, back, err)
		}
	})
}
