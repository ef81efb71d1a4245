package archive

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/hookhold/hookhold/spool"
)

// These types fix the format, whatever becomes of the spool's own.

type event struct {
	Route      text       `json:"route"`
	ID         text       `json:"id"`
	Type       text       `json:"type,omitempty"`
	Alias      text       `json:"alias,omitempty"`
	AliasFor   duration   `json:"alias_for,omitempty"`
	ReceivedAt time.Time  `json:"received_at"`
	Source     text       `json:"source,omitempty"`
	KeyID      text       `json:"key_id,omitempty"`
	Method     text       `json:"method"`
	URL        text       `json:"url"`
	Headers    [][]text   `json:"headers,omitempty"`
	Body       *text      `json:"body"`
	Deliveries []delivery `json:"deliveries"`
}

type delivery struct {
	Destination text        `json:"destination,omitempty"`
	State       spool.State `json:"state"`
	Reason      text        `json:"reason,omitempty"`
	ChangedAt   time.Time   `json:"changed_at,omitzero"`
	Attempts    int         `json:"attempts,omitempty"`
	History     []attempt   `json:"history,omitempty"`
	Retry       retry       `json:"retry,omitzero"`
	Order       order       `json:"order,omitzero"`
}

type attempt struct {
	Number   int       `json:"number"`
	At       time.Time `json:"at"`
	Duration duration  `json:"duration,omitempty"`
	Status   int       `json:"status,omitempty"`
	Error    text      `json:"error,omitempty"`
	Reply    text      `json:"reply,omitempty"`
}

type retry struct {
	Due      time.Time `json:"due_at,omitzero"`
	Failures int       `json:"failures,omitempty"`
	Spent    duration  `json:"spent,omitempty"`
	Since    time.Time `json:"since,omitzero"`
}

type order struct {
	Key    hash      `json:"key"`
	Time   time.Time `json:"time,omitzero"`
	Stated bool      `json:"stated,omitempty"`
}

type remembered struct {
	Hash   hash      `json:"hash"`
	Digest digest    `json:"digest"`
	At     time.Time `json:"at"`
	For    duration  `json:"for,omitempty"`
}

func newEvent(e *spool.Event) *event {
	if e == nil {
		return nil
	}
	out := &event{
		Route: text(e.Route), ID: text(e.ID), Type: text(e.Type), Alias: text(e.Alias), AliasFor: duration(e.AliasFor),
		ReceivedAt: writable(e.ReceivedAt), Source: text(e.Source), KeyID: text(e.KeyID),
		Method: text(e.Method), URL: text(e.URL), Body: new(text(e.Body)),
	}
	for _, name := range slices.Sorted(maps.Keys(e.Header)) {
		for _, value := range e.Header[name] {
			out.Headers = append(out.Headers, []text{text(name), text(value)})
		}
	}
	for _, d := range e.Deliveries {
		progress := delivery{
			Destination: text(d.Destination.Name), State: d.State, Reason: text(d.Reason), ChangedAt: writable(d.Changed), Attempts: d.Attempts,
			Retry: retry{writable(d.Retry.Due), d.Retry.Failures, duration(d.Retry.Spent), writable(d.Retry.Since)},
			Order: order{hash(d.Order.Key), writable(d.Order.Time), d.Order.Stated},
		}
		for _, a := range d.History {
			progress.History = append(progress.History, attempt{a.Number, writable(a.At), duration(a.Duration), a.Status, text(a.Error), text(a.Reply)})
		}
		out.Deliveries = append(out.Deliveries, progress)
	}
	return out
}

// writable keeps a time that a sender chose from stopping an export: RFC 3339
// has no year beyond 9999.
func writable(t time.Time) time.Time {
	if last := time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC); t.After(last) {
		return last
	} else if !t.After(time.Time{}) {
		return time.Time{}
	}
	return t.UTC()
}

func (e *event) stored() (*spool.Event, error) {
	for _, field := range []struct {
		name    string
		missing bool
	}{
		{"route", e.Route == ""}, {"id", e.ID == ""}, {"received_at", e.ReceivedAt.IsZero()}, {"method", e.Method == ""},
		{"url", e.URL == ""}, {"body", e.Body == nil}, {"deliveries", len(e.Deliveries) == 0},
	} {
		if field.missing {
			return nil, fmt.Errorf("the event has no %s", field.name)
		}
	}
	out := &spool.Event{Envelope: spool.Envelope{
		Route: string(e.Route), ID: string(e.ID), Type: string(e.Type), Alias: string(e.Alias), AliasFor: time.Duration(e.AliasFor),
		ReceivedAt: e.ReceivedAt, Source: string(e.Source), KeyID: string(e.KeyID),
		Method: string(e.Method), URL: string(e.URL), Header: make(http.Header), Body: []byte(*e.Body),
	}}
	for _, pair := range e.Headers {
		if len(pair) != 2 {
			return nil, errors.New("each of headers must be a list of a name and a value")
		}
		out.Header.Add(string(pair[0]), string(pair[1]))
	}
	for i, d := range e.Deliveries {
		switch {
		case !slices.Contains([]spool.State{spool.Pending, spool.Delivered, spool.Dead, spool.Skipped}, d.State):
			return nil, fmt.Errorf("%.40q is not a state; use pending, delivered, dead or skipped", d.State)
		case (d.State == spool.Skipped) != (d.Destination == ""), d.State == spool.Skipped && len(e.Deliveries) > 1:
			return nil, errors.New("a skipped delivery stands alone and has no destination, and every other needs one")
		case slices.ContainsFunc(e.Deliveries[:i], func(other delivery) bool { return other.Destination == d.Destination }):
			return nil, fmt.Errorf("the event has two deliveries to %.40q", d.Destination)
		case d.Attempts < 0 || d.Retry.Failures < 0:
			return nil, errors.New("attempts and failures cannot be negative")
		}
		out.Deliveries = append(out.Deliveries, d.stored(&out.Envelope))
	}
	return out, nil
}

func (d *delivery) stored(e *spool.Envelope) spool.Delivery {
	out := e.Deliveries([]spool.Target{{Name: string(d.Destination)}}, e.ReceivedAt)[0]
	out.State, out.Reason, out.Attempts = d.State, string(d.Reason), d.Attempts
	out.Retry = spool.Retry{Due: d.Retry.Due, Failures: d.Retry.Failures, Spent: time.Duration(d.Retry.Spent), Since: d.Retry.Since}
	out.Order = spool.Order{Key: spool.Hash(d.Order.Key), Time: d.Order.Time, Stated: d.Order.Stated}
	if !d.ChangedAt.IsZero() {
		out.Changed = d.ChangedAt
	}
	for _, a := range d.History {
		out.History = append(out.History, spool.Attempt{
			Number: a.Number, At: a.At, Duration: time.Duration(a.Duration), Status: a.Status, Error: string(a.Error), Reply: []byte(a.Reply),
		})
	}
	return out
}

func newRemembered(n *spool.Name) *remembered {
	if n == nil {
		return nil
	}
	return &remembered{hash(n.Hash), digest(n.Digest), writable(n.At), duration(n.For)}
}

func (r *remembered) stored() (*spool.Name, error) {
	if r.Hash == (hash{}) || r.At.IsZero() {
		return nil, errors.New("a remembered id needs hash and at")
	}
	return &spool.Name{Hash: spool.Hash(r.Hash), Digest: r.Digest, At: r.At, For: time.Duration(r.For)}, nil
}

// text is any bytes: a JSON string if they are UTF-8, and else {"base64":"..."}.
type text string

type binary struct {
	Base64 *[]byte `json:"base64"`
}

func (t text) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(t)) {
		return marshal(string(t))
	}
	return marshal(binary{new([]byte(t))})
}

func (t *text) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return json.Unmarshal(data, (*string)(t))
	}
	var b binary
	if err := json.Unmarshal(data, &b); err != nil || b.Base64 == nil {
		return errors.New(`text must be a JSON string, or {"base64":"..."} with valid base64`)
	}
	*t = text(*b.Base64)
	return nil
}

type duration time.Duration

func (d duration) MarshalText() ([]byte, error) {
	return []byte(time.Duration(d).String()), nil
}

func (d *duration) UnmarshalText(data []byte) error {
	parsed, err := time.ParseDuration(string(data))
	if err != nil {
		return fmt.Errorf("%.40q is not a duration such as 1m30s", data)
	}
	*d = duration(parsed)
	return nil
}

type (
	hash   spool.Hash
	digest [8]byte
)

func (h hash) MarshalText() ([]byte, error)       { return hex.AppendEncode(nil, h[:]), nil }
func (h *hash) UnmarshalText(data []byte) error   { return decodeHex(h[:], data) }
func (d digest) MarshalText() ([]byte, error)     { return hex.AppendEncode(nil, d[:]), nil }
func (d *digest) UnmarshalText(data []byte) error { return decodeHex(d[:], data) }

func decodeHex(into, data []byte) error {
	if len(data) == 2*len(into) {
		if _, err := hex.Decode(into, data); err == nil {
			return nil
		}
	}
	return fmt.Errorf("%.40q is not %d hexadecimal digits", data, 2*len(into))
}
