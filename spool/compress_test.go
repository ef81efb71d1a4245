package spool

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// noise cannot be compressed.
func noise(size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(body)
	return body
}

// invoice is JSON with random ids, cut to size.
func invoice(size int) (body []byte) {
	rng := rand.New(rand.NewPCG(1, uint64(size)))
	for len(body) < size {
		body = fmt.Appendf(body, `{"id":"il_%x","object":"line_item","amount":%d,"currency":"usd","tax_rates":[]},`, rng.Uint64(), rng.IntN(1e5))
	}
	return body[:size]
}

func withBody(id string, body []byte) *Envelope {
	e := envelope(id, 0)
	e.Body = body
	return e
}

// stored returns the file's format, and the bytes that envelopes take in it.
func stored(t *testing.T, s *Spool) (format uint32, size int) {
	check(t, s.view(func(tx *txn) {
		format = tx.format()
		for _, piece := range tx.scan(envelopes, nil, nil) {
			size += len(piece)
		}
	}))
	return format, size
}

func used(t *testing.T, s *Spool) int64 {
	status, err := s.Status(ctx)
	check(t, err)
	return status.Used
}

func wantBody(t *testing.T, s *Spool, id string, want []byte) {
	t.Helper()
	seq, err := s.Lookup(ctx, "r", id)
	check(t, err)
	event, err := s.Get(ctx, seq)
	if check(t, err); event.Damaged || !bytes.Equal(event.Body, want) {
		t.Errorf("%s came back with another body, of %d bytes", id, len(event.Body))
	}
}

func TestCompressedBodiesComeBackAndCountAsTheyWereSent(t *testing.T) {
	for name, c := range map[string]struct {
		body    []byte
		shrinks bool
	}{
		"one piece":     {invoice(pieceSize), false},
		"a byte more":   {invoice(pieceSize + 1), true},
		"the largest":   {invoice(maxCompressed), true},
		"too large":     {invoice(maxCompressed + 1), false},
		"all the same":  {make([]byte, maxCompressed), true},
		"noise":         {noise(20_000), false},
		"an S2 block":   {compressBody(invoice(100_000)), false},
		"noise in part": {append(noise(20_000), invoice(60_000)...), true},
	} {
		t.Run(name, func(t *testing.T) {
			s := open(t, tempPath(t), atSomeDay)
			add(t, s, Stored, withBody("a", c.body))
			add(t, s, Duplicate, withBody("a", c.body))
			wantBody(t, s, "a", c.body)
			if _, size := stored(t, s); (size < len(c.body)) != c.shrinks {
				t.Errorf("%d bytes are stored for %d", size, len(c.body))
			}
			if got, sent := used(t, s), int64(len(c.body)); got < sent || got > sent*101/100+500 {
				t.Errorf("%d bytes count for %d", got, sent)
			}
			wantSound(t, s)

			_, err := s.Discard(ctx, []Ref{{Seq: 1, Destination: app}})
			if check(t, err); used(t, s) > 2*idSize {
				t.Errorf("%d bytes still count when only the id is left", used(t, s))
			}
			wantSound(t, s)
		})
	}
}

func TestNoDamageToACompressedRecordGivesOtherBytes(t *testing.T) {
	e := withBody("a", invoice(5000))
	record := recordOf(e)
	if !isCompressed(record) {
		t.Fatal("the body is not compressed")
	}
	for i := range 8 * len(record) {
		damaged := bytes.Clone(record)
		damaged[i/8] ^= 1 << (i % 8)
		got, err := decodeEnvelope(1, damaged)
		if err == nil && (!bytes.Equal(got.Body, e.Body) || got.ID != e.ID) || err != nil && !errors.Is(err, ErrDamaged) {
			t.Fatalf("with bit %d flipped, the error is %v", i, err)
		}
	}
}

func TestSalvageFindsCompressedBodies(t *testing.T) {
	s := open(t, tempPath(t), atSomeDay)
	body := invoice(40_000)
	add(t, s, Stored, withBody("a", body))
	found := false
	check(t, s.salvage(ctx, func(uint64) bool { return true }, func(item Item) error {
		found = bytes.Equal(item.Event.Body, body)
		return nil
	}))
	if !found {
		t.Error("the body was not found")
	}
}

func TestTheFirstFormatStaysUntilTheOperatorSaysSo(t *testing.T) {
	path, body := unpackFixture(t, fixturePath(1)), invoice(24<<10)
	s := open(t, path, atSomeDay)
	// grows adds an event, and checks the format and whether the event was compressed.
	grows := func(id string, wantFormat uint32) {
		t.Helper()
		_, before := stored(t, s)
		add(t, s, Stored, withBody(id, body))
		wantBody(t, s, id, body)
		if format, after := stored(t, s); format != wantFormat || (after-before < len(body)) != (format == 2) {
			t.Errorf("%s took %d bytes, in format %d", id, after-before, format)
		}
	}
	grows("plain", 1)
	check(t, s.Close())
	_, _, err := Compact(path)
	check(t, err)
	s = open(t, path, atSomeDay)
	grows("after compacting", 1)

	s.SetLimits(Limits{Compress: true})
	s.commit = func(tx *bolt.Tx) error { return errors.Join(tx.Rollback(), errors.New("the disk failed")) }
	if _, err := s.Add(ctx, withBody("failed", body), toApp); err == nil {
		t.Fatal("the commit did not fail")
	}
	s.commit = (*bolt.Tx).Commit
	s.SetLimits(Limits{})
	grows("after a failed commit", 1)

	s.SetLimits(Limits{Compress: true})
	grows("compressed", 2)
	s.SetLimits(Limits{})
	grows("without the option", 2)
	check(t, s.Close())
	s = open(t, path, atSomeDay)
	grows("after a restart", 2)
	wantBody(t, s, "plain", body)
	wantBody(t, s, "large", fixtureEnvelope("large").Body)
	wantSound(t, s)
}

func TestAFullSpoolTakesTheSecondFormat(t *testing.T) {
	s, body := open(t, unpackFixture(t, fixturePath(1)), atSomeDay), invoice(24<<10)
	limits := Limits{MaxSize: 1 << 20}
	s.SetLimits(limits)
	for i := 0; ; i++ {
		if _, err := s.Add(ctx, withBody(fmt.Sprint("e", i), body), toApp); errors.Is(err, ErrFull) {
			break
		} else if err != nil || i > 50 {
			t.Fatalf("event %d gave %v", i, err)
		}
	}
	limits.Compress = true
	s.SetLimits(limits)
	if _, err := s.Add(ctx, withBody("next", body), toApp); !errors.Is(err, ErrFull) {
		t.Fatalf("the full spool gave %v", err)
	}

	// One delivery makes room for the event that raises the format.
	batch, err := s.Claim(ctx, app, Want{Lane: Newest, Count: 1, Bytes: 1 << 20})
	check(t, err)
	check(t, s.Finish(ctx, batch.Claims[0], Result{State: Delivered}))
	add(t, s, Stored, withBody("next", body))
	if format, _ := stored(t, s); format != 2 {
		t.Errorf("the format is %d", format)
	}
	wantBody(t, s, "e0", body)
	wantSound(t, s)
}
