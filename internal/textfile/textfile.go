// Package textfile reads text as editors and shells save it.
package textfile

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"unicode"

	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewReader returns r's text as UTF-8 without a byte-order mark. It recognizes
// UTF-16, as Windows PowerShell writes it, by its mark, or by the zero byte
// beside a first character that is ASCII. Anything else passes unchanged.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(3) // Read reports any error again
	var order utf.Endianness
	switch {
	case string(start) == "\xef\xbb\xbf":
		_, _ = buffered.Discard(3)
		return buffered
	case len(start) < 2:
		return buffered
	case string(start[:2]) == "\xff\xfe", start[0] != 0 && start[1] == 0:
		order = utf.LittleEndian
	case string(start[:2]) == "\xfe\xff", start[0] == 0 && start[1] != 0:
		order = utf.BigEndian
	default:
		return buffered
	}
	return transform.NewReader(buffered, utf.UTF16(order, utf.UseBOM).NewDecoder())
}

// maxSecrets is far more than any list of secrets, and guards against a path that
// names something else.
const maxSecrets = 64 << 10

// Secrets returns the lines of a file of secrets, empty ones included, without
// what editors leave around them. name is for errors.
func Secrets(r io.Reader, name string) ([]string, error) {
	text, err := io.ReadAll(io.LimitReader(NewReader(r), maxSecrets+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxSecrets {
		return nil, fmt.Errorf("%s is over %d KiB, too large for a list of secrets", name, maxSecrets>>10)
	}
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), "\n")
	for i, line := range lines {
		// Format characters are marks and zero-width spaces, from joining
		// files or copying from a web page.
		lines[i] = strings.TrimFunc(line, func(r rune) bool {
			return unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Cc)
		})
	}
	return lines, nil
}
