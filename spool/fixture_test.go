package spool

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	ctx     = context.Background()
	app     = Destination{Route: "r", Name: "app"}
	toApp   = []Target{{Name: "app"}}
	someDay = time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC)
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "spool.db") }

func open(t testing.TB, path string, opts Options) *Spool {
	t.Helper()
	s, err := Open(path, opts)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

// OpenWithClock is for the contract suite, which runs from outside the package.
func OpenWithClock(path string, now func() time.Time) (*Spool, error) {
	return Open(path, Options{now: now})
}

func problems(t testing.TB, s *Spool) []string {
	t.Helper()
	found, err := s.Check(ctx)
	check(t, err)
	return found
}

func wantSound(t testing.TB, s *Spool) {
	t.Helper()
	if found := problems(t, s); len(found) > 0 {
		t.Fatalf("Check found %q", found)
	}
}

// envelope's body begins with "body of <id>;", and is at least size long.
func envelope(id string, size int) *Envelope {
	body := []byte("body of " + id + ";")
	return &Envelope{
		Route: "r", ID: id, Type: "type of " + id + ";", ReceivedAt: someDay, Method: http.MethodPost, URL: "https://hooks.example.com/in",
		Header: http.Header{"Content-Type": {"text/plain"}}, Body: append(body, bytes.Repeat([]byte{'.'}, max(size-len(body), 0))...),
	}
}

func add(t testing.TB, s *Spool, want Outcome, e *Envelope, targets ...Target) {
	t.Helper()
	if targets == nil {
		targets = toApp
	}
	if got, err := s.Add(ctx, e, targets); err != nil || got != want {
		t.Fatalf("adding %s gave outcome %d and error %v, want outcome %d", e.ID, got, err, want)
	}
}

// fill adds the events prefix0, prefix1 and so on, many in each commit.
func fill(t testing.TB, s *Spool, prefix string, n, size int, state State) {
	t.Helper()
	var items []Item
	for i := range n {
		e := envelope(fmt.Sprint(prefix, i), size)
		e.ReceivedAt = s.now()
		deliveries := e.Deliveries(toApp, s.now())
		deliveries[0].State = state
		if items = append(items, Item{Event: &Event{Envelope: *e, Deliveries: deliveries}}); len(items) == 2000 || i == n-1 {
			added, err := s.Import(ctx, items)
			if err != nil || added != len(items) {
				t.Fatalf("imported %d of %d: %v", added, len(items), err)
			}
			items = nil
		}
	}
}

// drain delivers all that is due, and returns the ids, and those found damaged.
func drain(t testing.TB, s *Spool) (delivered, damaged []string) {
	t.Helper()
	for {
		batch, err := s.Claim(ctx, app, Want{Count: 200, Bytes: 1 << 30})
		check(t, err)
		if len(batch.Claims)+len(batch.Damaged) == 0 {
			return delivered, damaged
		}
		for _, d := range batch.Damaged {
			damaged = append(damaged, d.ID)
		}
		errs := make(chan error)
		for _, c := range batch.Claims {
			if delivered = append(delivered, c.ID); !bytes.HasPrefix(c.Envelope.Body, []byte("body of "+c.ID+";")) {
				t.Errorf("%s has a wrong body", c.ID)
			}
			go func() { errs <- s.Finish(ctx, c, Result{State: Delivered, Attempt: Attempt{At: s.now(), Status: 200}}) }()
		}
		var failure error
		for range batch.Claims {
			if err := <-errs; err != nil {
				failure = err
			}
		}
		check(t, failure)
	}
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

// shrink closes a spool and compacts it, so that the file has each record once.
func shrink(t testing.TB, s *Spool) {
	t.Helper()
	check(t, s.Close())
	_, _, err := Compact(s.path)
	check(t, err)
}

// reach returns how far into its file a spool's pages go. The file itself
// grows in steps of 16 MiB.
func reach(t testing.TB, s *Spool) (size int64) {
	t.Helper()
	check(t, s.view(func(t *txn) { size = t.tx.Size() }))
	return size
}
