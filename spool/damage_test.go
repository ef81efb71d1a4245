package spool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/model"

	bolt "go.etcd.io/bbolt"
)

// spoil changes a byte at the nth place in the file that holds text, from 0.
func spoil(t *testing.T, path, text string, nth int) {
	t.Helper()
	data := readFile(t, path)
	parts := bytes.SplitN(data, []byte(text), nth+2)
	if len(parts) != nth+2 {
		t.Fatalf("the file holds %q only %d times", text, len(parts)-1)
	}
	data[len(data)-len(parts[nth+1])-1] ^= 1
	check(t, os.WriteFile(path, data, 0o600))
}

// spoilBucket changes a byte of each value in a bucket for which which holds.
func spoilBucket(t *testing.T, path string, b bucket, which func(key, value []byte) bool) {
	t.Helper()
	db, err := bolt.Open(path, 0o600, nil)
	check(t, err)
	defer db.Close()
	check(t, db.Update(func(tx *bolt.Tx) error {
		spoiled, bucket := map[string][]byte{}, tx.Bucket(buckets[b].name)
		_ = bucket.ForEach(func(key, value []byte) error {
			if which(key, value) {
				spoiled[string(key)] = append(bytes.Clone(value[:len(value)-1]), value[len(value)-1]^1)
			}
			return nil
		})
		if len(spoiled) == 0 {
			return errors.New("nothing to spoil")
		}
		for key, value := range spoiled {
			check(t, bucket.Put([]byte(key), value))
		}
		return nil
	}))
}

// SpoilEvent is for the contract suite. It spoils an envelope, or its deliveries.
func SpoilEvent(t *testing.T, path string, seq uint64, envelope bool) {
	number := binary.BigEndian.AppendUint64(nil, seq)
	if envelope {
		spoilBucket(t, path, envelopes, func(key, _ []byte) bool { return bytes.HasPrefix(key, number) })
	} else {
		spoilBucket(t, path, deliveries, func(key, _ []byte) bool { return bytes.HasSuffix(key, number) })
	}
}

func exported(t *testing.T, s *Spool) (ids, damage []string) {
	t.Helper()
	check(t, s.Export(ctx, func(item Item) error {
		if e := item.Event; e != nil {
			if ids = append(ids, e.ID); !bytes.HasPrefix(e.Body, []byte("body of "+e.ID+";")) {
				t.Errorf("%s was exported with a wrong body", e.ID)
			}
		} else if item.Damage != "" {
			damage = append(damage, item.Damage)
		}
		return nil
	}))
	return ids, damage
}

func TestDamagedEnvelopeIsDeadAndTheRestFlows(t *testing.T) {
	for _, size := range []int{0, 100_000} {
		t.Run(fmt.Sprint(size, " bytes"), func(t *testing.T) {
			path := tempPath(t)
			s := open(t, path, Options{})
			fill(t, s, "e", 3, size, Pending)
			shrink(t, s)
			spoil(t, path, "body of e1;", 0)

			s = open(t, path, Options{})
			if found := problems(t, s); len(found) != 1 || !strings.Contains(found[0], `"e1"`) {
				t.Errorf("Check found %q", found)
			}
			if ids, damage := exported(t, s); !slices.Equal(ids, []string{"e0", "e2"}) || len(damage) != 1 {
				t.Errorf("exported %q, with damage %q", ids, damage)
			}
			if delivered, damaged := drain(t, s); !slices.Equal(delivered, []string{"e0", "e2"}) || !slices.Equal(damaged, []string{"e1"}) {
				t.Errorf("delivered %q, and found %q damaged", delivered, damaged)
			}
			event, err := s.Get(ctx, 2)
			if check(t, err); !event.Damaged || event.ID != "e1" || event.Deliveries[0].State != Dead || event.Deliveries[0].Reason != model.DamagedReason {
				t.Errorf("the event is %+v", event)
			}

			add(t, s, Revived, envelope("e1", size))
			if delivered, _ := drain(t, s); !slices.Equal(delivered, []string{"e1"}) {
				t.Errorf("after the sender sent it again, delivered %q", delivered)
			}
			wantSound(t, s)
		})
	}
}

func TestDamagedBookkeepingLosesNoEvent(t *testing.T) {
	for _, b := range []bucket{idLog, settled, meta, destinations} {
		t.Run(string(buckets[b].name), func(t *testing.T) {
			path := tempPath(t)
			s := open(t, path, Options{})
			fill(t, s, "done", 2, 0, Delivered)
			fill(t, s, "e", 3, 0, Pending)
			check(t, s.Close())
			spoilBucket(t, path, b, func(key, _ []byte) bool { return !bytes.Equal(key, formatKey) })

			s = open(t, path, Options{})
			s.SetLimits(Limits{KeepDelivered: time.Nanosecond, KeepIDs: time.Hour})
			check(t, s.Sweep(ctx))
			if delivered, _ := drain(t, s); len(delivered) != 3 {
				t.Errorf("delivered %q", delivered)
			}
			wantSound(t, s)
		})
	}
}

func TestRefusedFilesStayUntouched(t *testing.T) {
	spool := func(t *testing.T, path string) {
		s := open(t, path, Options{})
		fill(t, s, "e", 200, 1000, Pending)
		shrink(t, s)
	}
	edit := func(t *testing.T, path string, opts *bolt.Options, fn func(*bolt.Tx) error) {
		db, err := bolt.Open(path, 0o600, opts)
		check(t, err)
		check(t, errors.Join(db.Update(fn), db.Close()))
	}
	truncated := func(size int64) func(*testing.T, string) {
		return func(t *testing.T, path string) { spool(t, path); check(t, os.Truncate(path, size)) }
	}
	tests := map[string]struct {
		make func(*testing.T, string)
		want string
	}{
		"empty":              {truncated(0), "restore a backup"},
		"cut within a page":  {truncated(100), "move this file away"},
		"cut after one page": {truncated(pageSize), "restore a backup"},
		"cut in half":        {truncated(20 * pageSize), "truncated"},
		"text": {func(t *testing.T, path string) {
			check(t, os.WriteFile(path, bytes.Repeat([]byte("text\n"), 9000), 0o600))
		}, "not a Hookhold spool"},
		"another's bbolt file": {func(t *testing.T, path string) {
			edit(t, path, &bolt.Options{NoFreelistSync: true}, func(*bolt.Tx) error { return nil })
		}, "not a Hookhold spool"},
		"newer format": {func(t *testing.T, path string) {
			spool(t, path)
			edit(t, path, nil, func(tx *bolt.Tx) error {
				return tx.Bucket(buckets[meta].name).Put(formatKey, binary.BigEndian.AppendUint32(nil, formatVersion+1))
			})
		}, "upgrade Hookhold"},
		"zeroed pages": {func(t *testing.T, path string) {
			spool(t, path)
			data := readFile(t, path)
			clear(data[2*pageSize:])
			check(t, os.WriteFile(path, data, 0o600))
		}, "restore a backup"},
	}
	for name, tt := range tests {
		t.Run(name, func(t *testing.T) {
			path := tempPath(t)
			tt.make(t, path)
			before := readFile(t, path)
			_, _, compactErr := Compact(path)
			_, err := Open(path, Options{})
			if err == nil || compactErr == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), tt.want) || strings.Contains(err.Error(), "goroutine") {
				t.Errorf("Open gave %v, and Compact %v; want the path and %q", err, compactErr, tt.want)
			}
			if !bytes.Equal(before, readFile(t, path)) {
				t.Error("the file has changed")
			}
		})
	}
}

// TestRuinedPages overwrites each page of a spool in turn. Whatever that hits,
// nothing may panic, hang or hand out a wrong body, and if any event is lost,
// both Check and Export must say so.
func TestRuinedPages(t *testing.T) {
	const events = 120
	path := tempPath(t)
	s := open(t, path, Options{})
	fill(t, s, "e", events, 1000, Pending)
	shrink(t, s)
	whole, noise, salvaged := readFile(t, path), rand.NewChaCha8([32]byte{}), 0
	for page := 2; page < len(whole)/pageSize; page++ {
		data := bytes.Clone(whole)
		_, _ = noise.Read(data[page*pageSize:][:pageSize])
		check(t, os.WriteFile(path, data, 0o600))

		if s, err := Open(path, Options{Salvage: true}); err == nil {
			ids, damage := exported(t, s)
			if len(ids) < events && (len(damage) == 0 || len(problems(t, s)) == 0) {
				t.Errorf("page %d: %d events were exported, with damage %q and problems %q", page, len(ids), damage, problems(t, s))
			}
			if len(ids) < events && len(ids) > events-10 {
				salvaged++
			}
			check(t, s.Close())
		}
		if s, err := Open(path, Options{LockWait: time.Millisecond}); err == nil {
			_, _ = s.Claim(ctx, app, Want{Count: events, Bytes: 1 << 30})
			_, _ = s.Add(ctx, envelope("new", 0), toApp)
			_, _ = s.Status(ctx)
			check(t, s.Close())
		} else if errors.Is(err, ErrLocked) {
			t.Fatalf("page %d: an earlier failure left the file locked", page)
		}
	}
	if salvaged < 15 {
		t.Errorf("only %d ruined pages cost just their own events", salvaged)
	}
}

func TestExportSavesWhatATruncatedFileStillHas(t *testing.T) {
	const events = 400
	path := tempPath(t)
	s := open(t, path, Options{})
	check(t, s.Reject(ctx, &Rejected{Envelope: *envelope("forged", 1000)}, 0))
	for i := range events {
		// Bodies that cannot be compressed fill the file, so a share of it has that share of them.
		e := envelope(fmt.Sprint("e", i), 0)
		e.Body = append(e.Body, noise(1000+i%3*9000)...)
		add(t, s, Stored, e, Target{Name: "default"})
	}
	size := reach(t, s)
	check(t, s.Close())

	for _, percent := range []int64{90, 50, 20} {
		check(t, os.Truncate(path, size*percent/100))
		s := open(t, path, Options{Salvage: true})
		ids, damage := exported(t, s)
		if want := events * int(percent) / 100; len(ids) < want*8/10 || len(damage) == 0 || len(problems(t, s)) == 0 {
			t.Errorf("%d%% of the file gave %d events and damage %q, want about %d", percent, len(ids), damage, want)
		}
		if slices.Sort(ids); slices.Contains(ids, "forged") || len(slices.Compact(slices.Clone(ids))) != len(ids) {
			t.Errorf("a rejected request became an event, or an event came twice: %q", ids)
		}
		check(t, s.Close())
	}
}

func TestSalvagedEventsAreNeverPending(t *testing.T) {
	path := tempPath(t)
	s := open(t, path, Options{})
	fill(t, s, "done", 100, 1000, Delivered)
	fill(t, s, "waiting", 100, 1000, Pending)
	shrink(t, s)
	states := map[string]int{}
	check(t, open(t, path, Options{Salvage: true}).salvage(ctx, func(uint64) bool { return true }, func(item Item) error {
		states[fmt.Sprint(item.Event.ID[:4], " ", item.Event.Deliveries[0].State)]++
		return nil
	}))
	if got := fmt.Sprint(states); got != "map[done delivered:100 wait dead:100]" {
		t.Errorf("got %s", got)
	}
}

func FuzzLeaves(f *testing.F) {
	path := tempPath(f)
	s := open(f, path, Options{})
	fill(f, s, "e", 2, 10, Delivered)
	shrink(f, s)
	for page := range slices.Chunk(readFile(f, path), pageSize) {
		f.Add(page[8:600])
	}
	f.Fuzz(func(t *testing.T, page []byte) {
		data := append(binary.NativeEndian.AppendUint64(make([]byte, 2*pageSize), 2), page...)
		check(t, os.WriteFile(path, data, 0o600))
		file, err := os.Open(path)
		check(t, err)
		defer file.Close()
		for _, value := range leafEntries(ctx, file) {
			if value.offset+value.size > int64(len(data)) {
				t.Errorf("%+v is beyond the file", value)
			}
		}
	})
}

func recordOf(e *Envelope) []byte {
	record := encodeEnvelope(e, true)
	return slices.Concat(record.head, record.body)
}

func FuzzRecords(f *testing.F) {
	e := envelope("a", 10)
	d := e.Deliveries([]Target{{Name: "app", Order: Order{Key: HashOf("k"), Time: someDay}}}, someDay)[0]
	d.Apply(Result{State: Pending, Attempt: Attempt{Status: 500, Reply: []byte("no")}}, someDay)
	f.Add(recordOf(e)[checksumSize:])
	f.Add(recordOf(fixtureEnvelope("large"))[checksumSize:])
	f.Add(encodeDelivery(nil, &d)[checksumSize:])
	f.Add(encodeRejected(nil, &Rejected{Envelope: *e, Tried: []string{"k"}}, 1)[checksumSize:])
	f.Fuzz(func(t *testing.T, fields []byte) {
		// With a good checksum, so that the fields are reached.
		sealed := func(key []byte) []byte {
			w := newEncoder(len(fields))
			w.raw(fields)
			return w.seal(key)
		}
		key := seqKey(1)
		decodeLog(nil, key, sealed(key))
		decodeRejectedStatus(key, sealed(key))
		_, _, _ = decodeRejected(key, sealed(key))
		if e, err := decodeEnvelope(1, sealed(nil)); err == nil {
			again, err := decodeEnvelope(1, recordOf(e))
			if err != nil || again.ID != e.ID || !bytes.Equal(again.Body, e.Body) || len(again.Header) != len(e.Header) {
				t.Errorf("an envelope did not survive encoding again: %v", err)
			}
		}
		s := slot{to: newDestination(app), key: key, record: sealed(key)}
		if d, err := s.decode(); err == nil {
			s.record = encodeDelivery(key, &d)
			if again, err := s.decode(); err != nil || again.ID != d.ID || len(again.History) != len(d.History) {
				t.Errorf("a delivery did not survive encoding again: %v", err)
			}
		}
	})
}
