// Package redact takes credentials out of URLs, and out of text that may quote them.
package redact

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/hookhold/hookhold/internal/sender"
)

// Mark is shown in place of a credential.
const Mark = "[redacted]"

// credentialParams are the names that hold a credential in a URL, though not in a
// header: code is an Azure function's key, and sig that of a Logic App.
var credentialParams = []string{"code", "sig", "signature", "hmac", "pass", "pwd", "accesskey", "authkey", "x-amz-signature", "x-goog-signature"}

func sensitiveParam(written string) bool {
	name, _ := url.QueryUnescape(written)
	return sender.Sensitive(name) || sender.Sensitive(written) || slices.Contains(credentialParams, strings.ToLower(name))
}

// URL replaces a URL's user and password, and the values of parameters that are
// named like credentials. It keeps the rest as it is written. The URL may be
// relative, or not valid.
func URL(raw string) string {
	return replaceIn(raw, func(string) string { return Mark })
}

var userinfo = regexp.MustCompile(`^((?:[A-Za-z][\w+.-]*:)?//)([^/?#]*)@`)

// replaceIn calls replace with each credential of a URL, as it is written.
func replaceIn(raw string, replace func(credential string) string) string {
	if !strings.ContainsAny(raw, "?#@") {
		return raw
	}
	if m := userinfo.FindStringSubmatch(raw); m != nil {
		raw = m[1] + replace(m[2]) + "@" + raw[len(m[0]):]
	}
	start := strings.IndexAny(raw, "?#") + 1
	if start == 0 {
		return raw
	}
	params := strings.Split(raw[start:], "&")
	for i, param := range params {
		name, value, hasValue := strings.Cut(param, "=")
		if hasValue && (sensitiveParam(name) || quotesCredential(value)) {
			params[i] = name + "=" + replace(value)
		}
	}
	return raw[:start] + strings.Join(params, "&")
}

// quotesCredential reports whether a parameter's value is itself a URL with a
// credential, as the "next" of a redirect to a login is.
func quotesCredential(value string) bool {
	const deepest = 3 // a login can lead to another
	for range deepest {
		if decoded, err := url.QueryUnescape(value); err == nil {
			value = decoded
		}
		for _, m := range anyParam.FindAllStringSubmatch(value, -1) {
			if sensitiveParam(m[1]) {
				return true
			}
		}
	}
	return false
}

var anyParam = regexp.MustCompile(`[?#&]([\w.-]+)=`)

var (
	word = regexp.MustCompile(`[\w%+~.-]{16,}`)
	// A random string has a long run without a separator, unless it is a UUID.
	randomRun = regexp.MustCompile(`[A-Za-z0-9]{16,}|[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}`)
)

// Random reports whether text holds something that looks like a generated token.
func Random(text string) bool {
	return slices.ContainsFunc(randomRun.FindAllString(text, -1), func(run string) bool {
		return strings.ContainsAny(run, "0123456789") && strings.Trim(run, "0123456789") != ""
	})
}

// Path is like URL, for a path and query that may come from the config. Such an
// address is often a credential by itself, so whatever looks like a token is
// replaced too, unless it is part of known, a URL that is shown anyway.
func Path(raw, known string) string {
	return replaceTokens(URL(raw), known, func(string) string { return Mark })
}

func replaceTokens(raw, known string, replace func(token string) string) string {
	if strings.HasSuffix(known, raw) {
		return raw
	}
	return word.ReplaceAllStringFunc(raw, func(w string) string {
		if Random(w) && !strings.Contains(known, w) {
			return replace(w)
		}
		return w
	})
}

// shortestCredential keeps a value such as "1" from being taken out of a text
// wherever it occurs.
const shortestCredential = 6

// Echoes returns a function that takes a request's credentials out of a text.
// Error pages and redirects often quote the URL and the headers that they got.
// path and known are as for [Path]. tokens are credentials whatever their names.
func Echoes(path, known string, header http.Header, tokens ...string) func(text string) string {
	credentials := slices.Clone(tokens)
	collect := func(credential string) string {
		credentials = append(credentials, credential)
		return Mark
	}
	replaceTokens(replaceIn(path, collect), known, collect)
	for name, values := range header {
		if !sender.Sensitive(name) {
			continue
		}
		for _, value := range values {
			collect(value[strings.LastIndexByte(value, ' ')+1:]) // without a "Bearer"
		}
	}

	var spellings []string
	for _, written := range credentials {
		decoded, _ := url.QueryUnescape(written)
		spellings = append(spellings, written, decoded, url.QueryEscape(written), url.QueryEscape(decoded))
	}
	// One may be part of another.
	slices.SortFunc(spellings, func(a, b string) int { return len(b) - len(a) })
	return func(text string) string {
		for _, spelling := range spellings {
			if len(spelling) >= shortestCredential {
				text = strings.ReplaceAll(text, spelling, Mark)
			}
		}
		return text
	}
}
