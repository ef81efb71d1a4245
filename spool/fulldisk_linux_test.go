package spool

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/hookhold/hookhold/internal/testenv"
)

func TestADiskHoldsMoreThanItsSizeOfCompressedBodies(t *testing.T) {
	const disk = 24 << 20
	s := open(t, filepath.Join(testenv.SmallDisk(t, disk), "spool.db"), Options{})
	body := invoice(512 << 10)
	for i := range 3 * disk / 2 / len(body) {
		add(t, s, Stored, withBody(fmt.Sprint("e", i), body))
	}
	wantSound(t, s)
}

func TestFullDiskDrainsAndAcceptsAgain(t *testing.T) {
	large := func(id string) *Envelope { return withBody(id, append(envelope(id, 0).Body, noise(50_000)...)) }
	for _, filler := range []string{"the spool", "another program"} {
		t.Run(filler, func(t *testing.T) {
			dir := testenv.SmallDisk(t, 24<<20)
			s := open(t, filepath.Join(dir, "spool.db"), Options{})
			fill(t, s, "early", 3000, 1000, Pending)
			if filler == "another program" {
				if err := os.WriteFile(filepath.Join(dir, "hog"), make([]byte, 24<<20), 0o600); err == nil {
					t.Fatal("the disk is not full")
				}
			}
			accepted := 3000
			for ; ; accepted++ {
				if _, err := s.Add(ctx, large(fmt.Sprint("e", accepted)), toApp); errors.Is(err, ErrFull) {
					break
				} else if err != nil || accepted > 4000 {
					t.Fatalf("event %d gave %v", accepted, err)
				}
			}
			add(t, s, Duplicate, envelope("early0", 1000))
			// Not a block is left, and the process restarts.
			_ = os.WriteFile(filepath.Join(dir, "crumbs"), make([]byte, 24<<20), 0o600)
			check(t, s.Close())
			s = open(t, s.path, Options{})

			if delivered, _ := drain(t, s); len(delivered) != accepted {
				t.Errorf("delivered %d of %d", len(delivered), accepted)
			}
			for i := range 100 {
				add(t, s, Stored, large(fmt.Sprint("later", i)))
			}
			wantSound(t, s)
		})
	}
}
