package sender

import (
	"strconv"
	"time"
)

// A clock is how a sender writes its timestamp.
type clock struct {
	name  string
	parse func(string) (time.Time, bool)
	// format writes now. was is the timestamp that it replaces, or "".
	format func(now time.Time, was string) string
}

var (
	seconds      = unixClock("seconds", func(int64) bool { return false })
	milliseconds = unixClock("milliseconds", func(int64) bool { return true })
	// 1e11 is in 1973 as milliseconds, and in 5138 as seconds.
	eitherUnit = unixClock("seconds or milliseconds", func(n int64) bool { return n >= 1e11 })

	rfc3339     = textClock(time.RFC3339)
	rfc3339Nano = textClock("2006-01-02T15:04:05.000000000Z07:00")
)

func unixClock(name string, isMilli func(int64) bool) *clock {
	return &clock{
		name: name,
		parse: func(text string) (time.Time, bool) {
			// One spelling for each number: the Standard Webhooks library signs
			// a reprint of it, and all others sign the text. The length keeps
			// time.Time from overflowing.
			if text == "" || len(text) > 16 || text[0] == '0' && text != "0" || !isDigits(text) {
				return time.Time{}, false
			}
			n, _ := strconv.ParseInt(text, 10, 64)
			if isMilli(n) {
				return time.UnixMilli(n), true
			}
			return time.Unix(n, 0), true
		},
		format: func(now time.Time, was string) string {
			if n, _ := strconv.ParseInt(was, 10, 64); isMilli(n) {
				return strconv.FormatInt(now.UnixMilli(), 10)
			}
			return strconv.FormatInt(now.Unix(), 10)
		},
	}
}

func textClock(layout string) *clock {
	return &clock{
		name: "RFC 3339",
		parse: func(text string) (time.Time, bool) {
			t, err := time.Parse(time.RFC3339, text)
			return t, err == nil
		},
		format: func(now time.Time, _ string) string { return now.UTC().Format(layout) },
	}
}

func isDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return text != ""
}
