// Package store defines what a gateway needs of a spool, so that the bbolt file
// and PostgreSQL can stand in for each other. The methods of [spool.Spool]
// document the contract, and package storetest checks it.
package store

import (
	"context"

	"github.com/hookhold/hookhold/spool"
)

// Store is a spool of either kind.
type Store interface {
	Intake
	Dispatch
	Operator

	SetLimits(spool.Limits)
	Sweep(context.Context) error
	Close() error
}

// Intake is what receiving needs.
type Intake interface {
	Reader
	Add(context.Context, *spool.Envelope, []spool.Target) (spool.Outcome, error)
	Reject(ctx context.Context, r *spool.Rejected, missed int64) error
	DeleteRejected(ctx context.Context, seq uint64) error
}

// Dispatch is what delivering needs.
type Dispatch interface {
	Watch(spool.Destination) <-chan struct{}
	Claim(context.Context, spool.Destination, spool.Want) (spool.Batch, error)
	Finish(context.Context, *spool.Claim, spool.Result) error
	Release(...*spool.Claim)
	Expedite(context.Context, spool.Destination) error
	Steer(context.Context, spool.Destination, func(*spool.Flow)) error
}

// Operator is what the operator's API needs, beside Add and Steer.
type Operator interface {
	Reader
	Status(context.Context) (spool.Status, error)
	List(context.Context, spool.Query) (spool.Page, error)
	Replay(context.Context, []spool.Replay) (int, error)
	Discard(context.Context, []spool.Ref) (int, error)
	Export(context.Context, func(spool.Item) error) error
	Import(context.Context, []spool.Item) (int, error)
	Check(context.Context) ([]string, error)
}

// Reader finds single events and rejected requests.
type Reader interface {
	Lookup(ctx context.Context, route, id string) (uint64, error)
	Get(ctx context.Context, seq uint64) (*spool.Event, error)
	ListRejected(ctx context.Context, route string, past uint64, limit int) ([]spool.Rejected, error)
	GetRejected(ctx context.Context, seq uint64) (*spool.Rejected, error)
}

var _ Store = (*spool.Spool)(nil)
