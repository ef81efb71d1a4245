package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// series has one figure for each round.
type series []float64

func (s *series) add(v float64) { *s = append(*s, v) }

func (s series) String() string {
	sorted := slices.Sorted(slices.Values(s))
	median := (sorted[len(s)/2] + sorted[(len(s)-1)/2]) / 2
	if len(s) == 1 {
		return figure(median)
	}
	return fmt.Sprintf("%s (%s to %s)", figure(median), figure(sorted[0]), figure(sorted[len(s)-1]))
}

// figure gives about three digits.
func figure(v float64) string {
	decimals := 2 - int(math.Floor(math.Log10(max(v, 0.1))))
	return strconv.FormatFloat(v, 'f', max(decimals, 0), 64)
}

func report(what string, s series) { fmt.Printf("  %-64s %s\n", what, s) }

// compare reports two series, and their ratio round by round.
func compare(what string, s series, baseline string, base series) {
	var ratios series
	for i := range s {
		ratios.add(s[i] / base[i])
	}
	report(what, s)
	report("  "+baseline, base)
	report("  ratio", ratios)
}

// alternate takes each measure once in each round, so that a machine that slows
// down affects all alike.
func (b *bench) alternate(measures ...func()) { takeTurns(b.rounds, measures) }

// alternateLonger has twice the rounds. It is for quick measures whose ratio must be
// known more closely than one round gives it.
func (b *bench) alternateLonger(measures ...func()) { takeTurns(2*b.rounds, measures) }

func takeTurns(rounds int, measures []func()) {
	for range rounds {
		for _, measure := range measures {
			measure()
		}
	}
}

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

func timed(fn func()) time.Duration {
	began := time.Now()
	fn()
	return time.Since(began)
}
