package spool_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/hookhold/hookhold/spool"
)

// An event is stored once, however often it is added, and is then claimed for
// an attempt.
func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	s, err := spool.Open(filepath.Join(dir, "spool.db"), spool.Options{})
	check(err)
	defer s.Close()

	ctx, app := context.Background(), spool.Destination{Route: "shop", Name: "default"}
	e := &spool.Envelope{Route: app.Route, ID: "evt_1", ReceivedAt: time.Now(), Body: []byte(`{"paid":true}`)}
	for range 2 {
		outcome, err := s.Add(ctx, e, []spool.Target{{Name: app.Name}})
		check(err)
		fmt.Println("new:", outcome == spool.Stored)
	}

	batch, err := s.Claim(ctx, app, spool.Want{Count: 16, Bytes: 1 << 20})
	check(err)
	for _, c := range batch.Claims {
		fmt.Printf("delivering %s: %s\n", c.ID, c.Envelope.Body)
		check(s.Finish(ctx, c, spool.Result{State: spool.Delivered, Attempt: spool.Attempt{At: time.Now(), Status: 200}}))
	}
	// Output:
	// new: true
	// new: false
	// delivering evt_1: {"paid":true}
}
