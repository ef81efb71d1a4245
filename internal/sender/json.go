package sender

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"
)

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
