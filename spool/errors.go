package spool

import "errors"

// Errors that callers branch on. They may come wrapped.
var (
	// ErrFull means that there is no room for a new event, under the size
	// limit or on the disk, even after dropping all that may be dropped.
	ErrFull = errors.New("the spool is full")
	// ErrLocked means that another process has the file open.
	ErrLocked = errors.New("another process has the spool open")
	// ErrDamaged means that stored data is not what was written.
	ErrDamaged = errors.New("the spool is damaged")
	// ErrNotFound means that the spool knows nothing by that id or number.
	ErrNotFound = errors.New("not found")
	// ErrGone means that an id is remembered, but its event was removed by
	// retention or by an operator.
	ErrGone = errors.New("the id is remembered, but its event has been removed")
)

var (
	errClosed   = errors.New("the spool is closed")
	errReadOnly = errors.New("the spool is open for reading only")
)
