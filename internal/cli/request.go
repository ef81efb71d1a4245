package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/internal/textfile"
)

var requestLine = regexp.MustCompile(`^([A-Z]+) +(/\S*|https?://\S+)(?: +HTTP/[0-9.]+)?$`)

// readRequest reads a request that someone saved. It is more forgiving than
// http.ReadRequest, since such files come from logs, tunnels and editors: the
// request line and Content-Length may be missing, and lines may end in LF. Its
// errors quote nothing, as any line may hold a token.
func readRequest(file io.Reader) (*sender.Request, error) {
	in := bufio.NewReader(textfile.NewReader(file))
	r := &sender.Request{Method: http.MethodPost, URL: "/", Header: make(http.Header)}
	for number, begun := 1, false; ; number++ {
		line, err := in.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		line = strings.TrimSpace(line)
		if line == "" && (begun || err != nil) {
			break
		}
		name, value, isHeader := strings.Cut(line, ":")
		switch m := requestLine.FindStringSubmatch(line); {
		case line == "":
			continue
		case m != nil && !begun:
			r.Method, r.URL = m[1], m[2]
		case isHeader && httpguts.ValidHeaderFieldName(name):
			r.Header.Add(name, strings.TrimSpace(value))
		default:
			return nil, fmt.Errorf("line %d is not a header; the file must hold a line such as POST /path, the headers, an empty line, and the body", number)
		}
		begun = true
	}
	if len(r.Header) == 0 {
		return nil, errors.New("it has no headers")
	}
	if strings.HasPrefix(r.URL, "/") {
		r.URL = "https://" + r.Header.Get("Host") + r.URL
	}
	rest, err := io.ReadAll(in)
	r.Body = unframe(r.Header, rest)
	return r, err
}

// unframe returns the body that the headers describe, or else all of rest.
func unframe(h http.Header, rest []byte) []byte {
	if strings.EqualFold(h.Get("Transfer-Encoding"), "chunked") {
		// Some tools keep the header, but have joined the chunks.
		if body, err := io.ReadAll(httputil.NewChunkedReader(bytes.NewReader(rest))); err == nil {
			return body
		}
	}
	// An editor adds a line ending.
	if n, err := strconv.Atoi(h.Get("Content-Length")); err == nil && n >= 0 && n < len(rest) && len(bytes.TrimSpace(rest[n:])) == 0 {
		return rest[:n]
	}
	return rest
}
