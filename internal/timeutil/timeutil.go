// Package timeutil has what package time lacks.
package timeutil

import (
	"context"
	"slices"
	"time"
)

// Earliest needs at least one time. Of equal ones it returns the first.
func Earliest(times ...time.Time) time.Time { return slices.MinFunc(times, time.Time.Compare) }

// Latest needs at least one time. Of equal ones it returns the first.
func Latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// Sleep reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
