package spool

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"net/http"
	"time"
)

// Envelope is a verified request as stored.
type Envelope struct {
	// Seq is the envelope's number in its spool. The store assigns it, in
	// ascending order, and never uses a number twice.
	Seq   uint64
	Route string
	// ID names the event within its route. It is the sender's text, like Type.
	ID   string
	Type string
	// Alias, if set, is a second name by which a repeat is recognized. It is
	// remembered for AliasFor, or as long as ids if that is zero, and admits
	// only one body.
	Alias    string
	AliasFor time.Duration
	// ReceivedAt is the time of arrival. Stores keep microseconds.
	ReceivedAt time.Time
	// Source is the address that the request came from.
	Source string
	// KeyID tells which of the route's keys verified the request.
	KeyID  string
	Method string
	// URL is absolute, with the path and query as they were sent.
	URL    string
	Header http.Header
	Body   []byte
}

// Names returns what a store remembers of e: its id, then its alias if it has
// one. Their hashes do not depend on the body.
func (e *Envelope) Names() []Name {
	id := Name{Hash: idHash(e.Route, e.ID), Digest: digestOf(e.Body), At: e.ReceivedAt}
	if e.Alias == "" {
		return []Name{id}
	}
	return []Name{id, {Hash: HashOf("alias", e.Route, e.Alias), Digest: id.Digest, At: id.At, For: e.AliasFor}}
}

// Variant returns the skipped event as which e is kept when its id already
// belongs to another body. Its id is e's, with a "~" and a digest of the body.
func (e *Envelope) Variant(now time.Time) *Event {
	v, digest := &Event{Envelope: *e}, digestOf(e.Body)
	v.ID += "~" + hex.EncodeToString(digest[:6])
	v.Deliveries = v.Envelope.Deliveries(nil, now)
	v.Deliveries[0].Reason = "an earlier event has the same id and a different body"
	return v
}

// Name is an id or an alias as it is remembered, also after its event is gone.
type Name struct {
	Hash Hash
	// Digest tells the event's body from another.
	Digest [8]byte
	// At is when the event arrived.
	At time.Time
	// For is how long the name lasts from At. Zero means for Limits.KeepIDs,
	// and beyond that while its event is stored.
	For time.Duration
}

func digestOf(body []byte) [8]byte {
	sum := sha256.Sum256(body)
	return [8]byte(sum[:8])
}

// Hash stands for a sender's text wherever a key of fixed size is needed.
type Hash [16]byte

// HashOf hashes a list of strings so that their boundaries count.
func HashOf(parts ...string) Hash {
	buf := make([]byte, 0, 128)
	for _, part := range parts {
		buf = append(binary.AppendUvarint(buf, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(buf)
	return Hash(sum[:16])
}

func idHash(route, id string) Hash { return HashOf("id", route, id) }

// Outcome is what a store made of an envelope that it was asked to add.
type Outcome int

const (
	// Stored means that the event is new.
	Stored Outcome = iota
	// Duplicate means that the event is known, and nothing changed.
	Duplicate
	// Revived means that the event is known, and its dead deliveries are
	// pending again.
	Revived
	// Differs means that the id is known with another body. The first copy
	// stands, revived if it was dead, and this one is kept as its
	// [Envelope.Variant].
	Differs
	// Refused means that the alias is known with another body. Nothing changed.
	Refused
)

// Event is an envelope with all its deliveries.
type Event struct {
	Envelope
	Deliveries []Delivery
	// Damaged reports that the envelope is unreadable. Of its fields, only
	// those that a Delivery repeats are set.
	Damaged bool
}
