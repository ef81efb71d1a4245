package spool

import "github.com/hookhold/hookhold/internal/model"

// go doc shows no fields for an alias, so these comments do. A test holds them to
// the types.

// Envelope is a verified request as stored.
//
//	Seq        uint64        // its number, which the store assigns in ascending order
//	Route      string
//	Tenant     string        // if set, the customer whose key verified it
//	ID         string        // names the event within its route and tenant
//	Type       string
//	Scope      string        // if set, the same ID in another scope is another event
//	OnConflict Conflict      // what this is if its ID is known with another body
//	Alias      string        // if set, a second name for repeats; it admits one body
//	AliasFor   time.Duration // how long Alias lasts; zero means as long as ids
//	ReceivedAt time.Time     // stores keep microseconds
//	Source     string        // the address that the request came from
//	KeyID      string        // which of the route's keys verified it
//	Method     string
//	URL        string        // absolute, with the path and query as they were sent
//	Header     http.Header
//	Body       []byte
//
// Names returns what a store remembers of it. Deliveries returns its new
// deliveries for a list of targets. Variant returns the skipped event as which it
// is kept when its id belongs to another body.
type Envelope = model.Envelope

// Conflict says what a second body under a known id is.
type Conflict = model.Conflict

// The ways to take a second body.
const (
	Hold    = model.Hold    // ids are unique: it is skipped, and held for an operator
	Skip    = model.Skip    // retries change their bodies: it is skipped
	Deliver = model.Deliver // it is another event
)

// Outcome is what a store made of an envelope that it was asked to add.
type Outcome = model.Outcome

// The outcomes.
const (
	Stored    = model.Stored    // it is new; if its id is taken, it gets a suffix
	Duplicate = model.Duplicate // it is known, and nothing changed
	Revived   = model.Revived   // it is known, and its dead deliveries are pending again
	Differs   = model.Differs   // its id is known with another body; it is kept as its Variant
	Refused   = model.Refused   // its alias is known with another body; nothing changed
)

// Name is an id or an alias as it is remembered, also after its event is gone.
//
//	Hash   Hash
//	Digest [8]byte       // tells the event's body, and its scope, from another
//	At     time.Time     // when the event arrived
//	For    time.Duration // zero means for Limits.KeepIDs, or while its event is stored
type Name = model.Name

// Known is what a store remembers under an id.
//
//	Seq    uint64  // zero for an id that was imported without its event
//	Digest [8]byte // as in Name
//
// InScope reports whether the id came with a given scope.
type Known = model.Known

// Hash stands for a sender's text wherever a key of fixed size is needed.
type Hash = model.Hash

// HashOf hashes a list of strings so that their boundaries count.
func HashOf(parts ...string) Hash { return model.HashOf(parts...) }

// Event is an envelope with all its deliveries.
//
//	Envelope
//	Deliveries []Delivery
//	Damaged    bool // the envelope is unreadable, and has only what a Delivery repeats
//
// Imported returns its deliveries as a store imports them, or says why it cannot.
type Event = model.Event

// Destination names one of a route's destinations, by Route and Name. An envelope
// that no destination takes has one Skipped delivery, whose Name is empty.
type Destination = model.Destination

// Target asks for a delivery to one of the destinations of an envelope's route.
//
//	Name      string
//	Order     Order
//	NotBefore time.Time // delays the first attempt, so that earlier events can catch up
type Target = model.Target

// Order is a delivery's place in an order queue. Of a destination's pending deliveries
// with the same Key, only the first by Time and then by Seq can be claimed, and
// only while none of the others is claimed.
//
//	Key    Hash // zero means no order queue
//	Time   time.Time
//	Stated bool // Time comes from the event, so it can be late or make others late
type Order = model.Order

// Ref identifies a delivery, by its envelope's Seq and its Destination.
type Ref = model.Ref

// State is where a delivery stands.
type State = model.State

// The states. Retention never removes an event with a Pending, Dead or held
// delivery.
const (
	Pending   = model.Pending
	Delivered = model.Delivered
	Dead      = model.Dead
	Skipped   = model.Skipped
)

// Delivery is one envelope's progress toward one destination.
//
//	Ref
//	Tenant     string    // these five repeat the envelope's
//	ID, Type   string
//	ReceivedAt time.Time
//	Size       int       // the length of the body
//	State      State
//	Reason     string    // why it is Dead or Skipped
//	Held       bool      // it was skipped as a second body, and waits for an operator
//	Changed    time.Time // when it took its State
//	Attempts   int       // counts all attempts
//	History    []Attempt // the first and the latest
//	Retry      Retry
//	Order      Order
//	Blocked    bool      // another delivery is ahead in its order queue
//	BlockedBy  string    // the id of the first in that order queue; only Get sets it
//
// Apply records a Result in it. Restart makes it pending and due at once.
type Delivery = model.Delivery

// Retry is a pending delivery's position in its schedule.
//
//	Due       time.Time     // the earliest time for the next attempt; zero means at once
//	Failures  int           // the steps of the schedule that are used up
//	Spent     time.Duration // the time that counts against the schedule's limit
//	Since     time.Time     // when the wait for Due began; zero if it is not to count
//	Expedited bool          // ExpediteOnce has cut one of its delays short
type Retry = model.Retry

// Attempt is one request to a destination.
//
//	Number   int
//	At       time.Time
//	Duration time.Duration
//	URL      string // the one that was called, without credentials
//	Status   int    // zero if there was no reply
//	Error    string // why there was no complete reply
//	Location string // the reply's header, without credentials
//	Reply    []byte // the start of the reply's body
type Attempt = model.Attempt

// Result is what came of a claimed delivery.
//
//	Attempt Attempt
//	State   State  // Pending, Delivered or Dead
//	Reason  string // goes with Dead
//	Retry   Retry  // goes with Pending
type Result = model.Result

// Lane is a way to choose among a destination's pending deliveries.
type Lane = model.Lane

// The lanes.
const (
	Oldest  = model.Oldest  // those that wait out no retry delay, by ascending Seq
	Newest  = model.Newest  // the same ones, by descending Seq
	Retries = model.Retries // those whose retry delay is over, the longest overdue first
)

// Want says what to claim.
//
//	Lane  Lane
//	Past  uint64 // if not zero, starts Oldest or Newest beyond that Seq
//	Count int    // claiming stops at this many deliveries,
//	Bytes int    // or once their bodies reach this size
type Want = model.Want

// Claim is a pending delivery that its holder alone may attempt, until it calls
// Finish or Release with the same pointer, or its process ends.
//
//	Delivery
//	Envelope *Envelope // belongs to the holder
//	Late     bool      // a later event in the same order queue was delivered already
type Claim = model.Claim

// Batch is the answer to a Want. A zero time means never, unless Watch signals.
//
//	Claims    []*Claim
//	Flow      Flow
//	NextRetry time.Time  // when the Retries lane next has something unclaimed
//	NextFirst time.Time  // if Oldest gave less than was wanted, when it has more
//	Damaged   []Delivery // made dead instead of handed out; more may be behind them
type Batch = model.Batch

// Flow is what holds a destination's deliveries back. Claim heeds Paused; the
// rest is kept for the caller.
//
//	Paused         bool
//	DownSince      time.Time // zero unless the destination is in an outage
//	DownReason     string
//	ThrottledUntil time.Time // no attempt should start before it
//	Since          time.Time // when the latest pause or outage ended
type Flow = model.Flow

// Replay asks for a delivery to be made again.
//
//	Ref
//	To []Target // if not empty, these replace the delivery; a skipped one needs them
type Replay = model.Replay

// Limits bound what a store keeps. A zero field means no bound.
//
//	MaxSize       int64         // the bytes of events and remembered ids
//	KeepDelivered time.Duration // from an event's last delivery
//	KeepSkipped   time.Duration // from when it was skipped
//	KeepIDs       time.Duration // from its arrival
//	MaxRejected   int64         // the bytes of each route's rejected requests
//	KeepRejected  time.Duration
//	Compress      bool          // lets a file of the first format compress large bodies, for good
type Limits = model.Limits

// Query selects deliveries. A zero field selects all.
//
//	Route, Destination string
//	Tenant             string
//	State              State
//	Type               string    // a glob, with * and ?
//	Since, Until       time.Time // of arrival: Since <= t < Until
//	Text               string    // must occur in the body
//	Matcher            Matcher   // if set, must accept the envelope
//	IDPrefix           string    // must begin the id
//	Ascending          bool      // by rising Seq, instead of newest first
//	Past               uint64    // starts the page beyond that Seq
//	Limit              int       // zero means 100; a page never ends within an event
type Query = model.Query

// Matcher selects events by their envelopes. It is called within a read
// transaction, once for each event that meets the rest of a query.
//
//	Match(*Envelope) bool
//	Spent() bool // the page is to end, because matching has taken long
type Matcher = model.Matcher

// Page is part of a query's result. The work for a page is bounded, so it can be
// short or empty and still have a next.
//
//	Deliveries []Delivery
//	Next       uint64 // the Past for the next page, or zero if this is the last
//	Scanned    int    // the deliveries that were looked at
type Page = model.Page

// Status describes a whole store. Its cost does not grow with the backlog.
//
//	Used         int64               // what counts against Limits.MaxSize
//	FileSize     int64               // on disk, free pages included
//	Destinations []DestinationStatus // those that have had a delivery or a Flow
//	Rejected     []RejectedStatus    // the routes that have had a rejected request
type Status = model.Status

// DestinationStatus describes one destination.
//
//	Destination                       Destination
//	Flow                              Flow
//	Pending, Delivered, Dead, Skipped int64     // the deliveries that are stored now
//	OldestPending                     time.Time // the arrival of the lowest pending Seq
//	Held                              int64     // of Skipped, up to 1000
//	FirstHeld                         string    // the id of the oldest of those
type DestinationStatus = model.DestinationStatus

// Rejected is a request that failed verification. It is kept apart from the
// envelopes, with numbers of its own, and never affects their ids or space.
//
//	Envelope
//	Reason  string
//	Size    int      // the length of the body as it was received
//	NoBody  bool     // only the headers were kept, so it can never become an event
//	Tried   []string // the ids of the keys that did not verify it
//	Account string   // whose share of Limits.MaxRejected it takes
//
// Cost returns what it counts against that limit. When a route has no room, the
// oldest request of its largest account is evicted.
type Rejected = model.Rejected

// RejectedStatus counts one route's rejected requests.
//
//	Route         string
//	Kept, Evicted int64     // those stored now, and those lost for lack of room
//	Latest        time.Time // when the last one arrived
type RejectedStatus = model.RejectedStatus

// Item is one part of a store's contents. Exactly one field is set.
//
//	Event  *Event
//	Name   *Name
//	Damage string // describes something that could not be read
type Item = model.Item
