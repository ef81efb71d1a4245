//go:build !linux

package spool

import "os"

// allocate sets nothing aside here, so a failed commit is the first sign of a
// full disk.
func allocate(*os.File, int64, int64) bool { return true }
