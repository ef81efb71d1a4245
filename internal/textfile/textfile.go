// Package textfile reads text as editors and shells save it.
package textfile

import (
	"bufio"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewReader returns r's text as UTF-8 without a byte-order mark. It recognizes
// UTF-16, as Windows PowerShell writes it, by its mark, or by the zero byte
// beside a first character that is ASCII. Anything else passes unchanged.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(3) // Read reports any error again
	var order unicode.Endianness
	switch {
	case string(start) == "\xef\xbb\xbf":
		_, _ = buffered.Discard(3)
		return buffered
	case len(start) < 2:
		return buffered
	case string(start[:2]) == "\xff\xfe", start[0] != 0 && start[1] == 0:
		order = unicode.LittleEndian
	case string(start[:2]) == "\xfe\xff", start[0] == 0 && start[1] != 0:
		order = unicode.BigEndian
	default:
		return buffered
	}
	return transform.NewReader(buffered, unicode.UTF16(order, unicode.UseBOM).NewDecoder())
}
