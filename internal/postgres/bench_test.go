package postgres

import (
	"bytes"
	"context"
	"flag"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hookhold/hookhold/internal/postgres/pgtest"
	"github.com/hookhold/hookhold/internal/store"
	"github.com/hookhold/hookhold/spool"
)

var backlog = flag.Int("backlog", 100_000, "events that BenchmarkStore stores beforehand")

// BenchmarkStore adds, claims and finishes events as a gateway does with 64
// connections, with sync on and no HTTP.
func BenchmarkStore(b *testing.B) {
	file, err := spool.Open(filepath.Join(b.TempDir(), "spool.db"), spool.Options{})
	check(b, err)
	defer file.Close()
	b.Run("bbolt", func(b *testing.B) { flow(b, file, b.N, false) })

	s := openWith(b, pgtest.New(b).DSN(""), Options{})
	s.SetLimits(spool.Limits{MaxSize: 1 << 40})
	flow(b, s, 1, false)
	b.Run("empty", func(b *testing.B) { flow(b, s, b.N, false) })
	b.Run("ordered", func(b *testing.B) { flow(b, s, b.N, true) })
	fill(b, s, *backlog)
	b.Run("backlog", func(b *testing.B) { flow(b, s, b.N, false) })
}

var kibibyte = bytes.Repeat([]byte("x"), 1024)

// flow passes n events through s.
func flow(b *testing.B, s store.Store, n int, ordered bool) {
	ctx, fail := context.WithCancelCause(b.Context())
	defer fail(nil)
	var wg sync.WaitGroup
	var added atomic.Int64
	for range 64 {
		wg.Go(func() {
			for i := added.Add(1); i <= int64(n); i = added.Add(1) {
				e, target := envelope(""), spool.Target{Name: app.Name}
				if e.Body = kibibyte; ordered {
					target.Order = spool.Order{Key: spool.Hash{1, byte(i), byte(i>>8) & 3}, Time: e.ReceivedAt, Stated: true}
				}
				if _, err := s.Add(ctx, e, []spool.Target{target}); err != nil {
					fail(err)
				}
			}
		})
	}
	for watch, claimed := s.Watch(app), 0; claimed < n && ctx.Err() == nil; {
		batch, err := s.Claim(ctx, app, spool.Want{Count: 256, Bytes: 1 << 20})
		if err != nil {
			fail(err)
		}
		for _, c := range batch.Claims {
			wg.Go(func() {
				if err := s.Finish(ctx, c, delivered); err != nil {
					fail(err)
				}
			})
		}
		if claimed += len(batch.Claims); len(batch.Claims) < 256 && claimed < n {
			<-watch
		}
	}
	wg.Wait()
	check(b, context.Cause(ctx))
	b.ReportMetric(float64(n)/b.Elapsed().Seconds(), "events/s")
}
