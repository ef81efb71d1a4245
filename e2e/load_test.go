package e2e

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hookhold/hookhold/internal/rig"
)

// bodyFor makes each event's bytes from its id. Most are about 1 KiB, and some
// are large enough to be stored in many pieces. Half of those can be compressed.
func bodyFor(id string) []byte {
	sum := crc32.ChecksumIEEE([]byte(id))
	body := make([]byte, 200+sum%1600)
	if sum%97 == 0 {
		body = make([]byte, sum%200_000)
	}
	var seed [32]byte
	copy(seed[:], id)
	_, _ = rand.NewChaCha8(seed).Read(body)
	if sum%2 == 0 {
		copy(body[len(body)/2:], bytes.Repeat([]byte(id), len(body)/len(id)))
	}
	return body
}

// load is several senders at work.
type load struct {
	stopped atomic.Bool
	senders sync.WaitGroup

	mu    sync.Mutex
	acked []string
	// refused counts replies other than 200 by status, and 0 for no reply.
	refused map[int]int
}

// startLoad sends up to limit events with ids that begin with prefix. With
// persist, a request that gets no reply is sent again.
func startLoad(t testing.TB, from rig.Sender, prefix string, senders, limit int, persist bool) *load {
	l := &load{refused: make(map[int]int)}
	var next atomic.Int64
	for range senders {
		l.senders.Go(func() {
			for n := next.Add(1); n <= int64(limit) && !l.stopped.Load(); n = next.Add(1) {
				id := fmt.Sprint(prefix, n)
				for tries := 0; !l.send(from, id) && persist && tries < 100; {
					tries++
				}
			}
		})
	}
	t.Cleanup(func() { l.stop() })
	return l
}

func (l *load) send(from rig.Sender, id string) (answered bool) {
	reply, _ := from.Send(id, bodyFor(id))
	l.mu.Lock()
	defer l.mu.Unlock()
	if reply.Status == http.StatusOK {
		l.acked = append(l.acked, id)
	} else {
		l.refused[reply.Status]++
	}
	return reply.Status != 0
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acked)
}

// stop returns the ids that were acknowledged.
func (l *load) stop() []string {
	l.stopped.Store(true)
	l.senders.Wait()
	return l.acked
}

// audit checks that every acknowledged event has reached one of the apps with
// its exact bytes, and returns how many arrived more than once.
func audit(t testing.TB, acked []string, apps ...*rig.App) (twice int) {
	t.Helper()
	counts := make(map[string]int)
	for _, app := range apps {
		for _, got := range app.Received() {
			if counts[got.ID()]++; !bytes.Equal(got.Body, bodyFor(got.ID())) {
				t.Fatalf("%s arrived with other bytes", got.ID())
			}
		}
	}
	for _, id := range acked {
		if counts[id] == 0 {
			t.Fatalf("%s was acknowledged, and is lost", id)
		}
		twice += min(counts[id]-1, 1)
	}
	return twice
}
