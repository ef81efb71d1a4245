package sender

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strings"

	"github.com/tidwall/gjson"
)

// A field says where a request keeps a value. Its places are tried in order,
// and the first that is not empty counts.
type field struct {
	headers []string // canonical
	paths   []string
	read    func(*Request) string // for what no name or path can say
	about   string                // describes read, or too many headers to list
}

func header(names ...string) field {
	var f field
	for _, name := range names {
		f.headers = append(f.headers, http.CanonicalHeaderKey(name))
	}
	return f
}

func jsonAt(paths ...string) field { return field{paths: paths} }

func (f *field) get(r *Request) string {
	for _, name := range f.headers {
		if v := first(r.Header, name); v != "" {
			return v
		}
	}
	for _, path := range f.paths {
		if v, _ := JSONValue(r.Body, path); v != "" {
			return v
		}
	}
	if f.read != nil {
		return f.read(r)
	}
	return ""
}

// setHeader replaces each of the field's headers that is present, or else adds
// the first.
func (f *field) setHeader(h http.Header, value string) {
	found := false
	for _, name := range f.headers {
		if _, ok := h[name]; ok {
			h[name], found = []string{value}, true
		}
	}
	if !found && f.inHeader() {
		h[f.headers[0]] = []string{value}
	}
}

func (f *field) inHeader() bool { return len(f.headers) > 0 }
func (f *field) inBody() bool   { return len(f.paths) > 0 }

// first is Header.Get for a name that is already canonical.
func first(h http.Header, name string) string {
	if v := h[name]; len(v) > 0 {
		return v[0]
	}
	return ""
}

func checkHeaderName(name string) error {
	illegal := func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, c) }
	if name == "" || strings.ContainsFunc(name, illegal) {
		return fmt.Errorf("%q is not a header name", name)
	}
	return nil
}

// JSONValue returns the string, number or boolean at a path that CheckPath
// accepts: a string without its quotes, a number with all its digits. It
// reports false for null, an object, an array, and a body that is not JSON.
//
// The cost is linear in the body and the stack grows only with the path, so
// the body may be a stranger's.
func JSONValue(body []byte, path string) (string, bool) {
	body = jsonText(body)
	if body == nil {
		return "", false
	}
	switch v := gjson.GetBytes(body, path); v.Type {
	case gjson.String:
		return v.Str, true
	case gjson.Number, gjson.True, gjson.False:
		return v.Raw, true
	default:
		return "", false
	}
}

// jsonText returns body from its opening bracket, or nil if it starts with
// something else. gjson alone would search on, into a form or an attachment.
func jsonText(body []byte) []byte {
	body = bytes.TrimLeft(bytes.TrimPrefix(body, []byte(byteOrderMark)), " \t\r\n")
	if len(body) == 0 || body[0] != '{' && body[0] != '[' {
		return nil
	}
	return body
}

const byteOrderMark = "\uFEFF"

// CheckPath accepts the plain part of gjson's syntax: keys and array indexes
// joined by dots, with a backslash before a special character. Wildcards,
// queries and modifiers are refused, since their cost is not linear.
func CheckPath(path string) error {
	_, err := splitPath(path)
	return err
}

func splitPath(path string) ([]string, error) {
	if path == "" {
		return nil, errors.New("the JSON path is empty: write one such as data.id")
	}
	if rest, ok := strings.CutPrefix(path, "$."); ok {
		return nil, fmt.Errorf("JSON path %q: leave out the \"$.\", as in %q", path, rest)
	}
	var keys []string
	var key []byte
	for i := 0; i <= len(path); i++ {
		switch {
		case i == len(path) || path[i] == '.':
			if len(key) == 0 {
				return nil, fmt.Errorf("JSON path %q has an empty key", path)
			}
			keys, key = append(keys, string(key)), nil
		case path[i] == '\\':
			if i++; i == len(path) {
				return nil, fmt.Errorf("JSON path %q ends in a backslash", path)
			}
			key = append(key, path[i])
		case strings.IndexByte("*?#|[]{}()", path[i]) >= 0, len(key) == 0 && (path[i] == '@' || path[i] == '!'):
			return nil, fmt.Errorf("JSON path %q: write keys and indexes joined by dots, as in items.0.id, or put a backslash before the %q", path, path[i])
		default:
			key = append(key, path[i])
		}
	}
	return keys, nil
}

const formType = "application/x-www-form-urlencoded"

func hasType(r *Request, mediaType string) bool {
	v := first(r.Header, "Content-Type")
	return len(v) >= len(mediaType) && strings.EqualFold(v[:len(mediaType)], mediaType)
}

// formFields yields the names and values of a form, still encoded, without
// allocating.
func formFields(form []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for pair := range bytes.SplitSeq(form, []byte("&")) {
			if name, value, _ := bytes.Cut(pair, []byte("=")); len(pair) > 0 && !yield(name, value) {
				return
			}
		}
	}
}

// formValue returns the first value of a form's field, or "".
func formValue(form []byte, name string) string {
	for n, v := range formFields(form) {
		if string(n) == name {
			value, _ := url.QueryUnescape(string(v))
			return value
		}
	}
	return ""
}

func queryValue(r *Request, name string) string {
	_, query, _ := strings.Cut(r.URL, "?")
	return formValue([]byte(query), name)
}
