package intake

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

type fakeUpload struct{ interrupted atomic.Bool }

func (u *fakeUpload) interrupt() { u.interrupted.Store(true) }

// holder gets room at once, or fails the test.
func holder(t *testing.T, b *budget, size int64) (*ticket, *fakeUpload) {
	t.Helper()
	upload := new(fakeUpload)
	tk, began := &ticket{size: size, upload: upload}, time.Now()
	if err := b.tierFor(size).acquire(context.Background(), tk, nil); err != nil || time.Since(began) > 0 {
		t.Fatalf("%d bytes gave %v after %s", size, err, time.Since(began))
	}
	tk.prepare(func() {})
	return tk, upload
}

func TestLargeUploadsLeaveRoomForSmall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		holder(t, b, 500*mib) // larger than its tier, which it has alone
		for range 32 {
			holder(t, b, mib)
		}
		for range 500 {
			holder(t, b, 64<<10)
		}
		holder(t, b, 1000)
	})
}

func TestOnlySlowUploadsAreCutAndOnlyWhenOthersWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		moving, movingUpload := holder(t, b, 20*mib)
		stalled, stalledUpload := holder(t, b, 20*mib)
		complete, completeUpload := holder(t, b, 20*mib)
		complete.finish()
		time.Sleep(time.Minute)
		if stalledUpload.interrupted.Load() {
			t.Fatal("an upload was cut while nobody waited")
		}

		moving.received.Add(120 * paceBytes)
		granted := make(chan error, 1)
		go func() {
			granted <- b.tierFor(30*mib).acquire(context.Background(), &ticket{size: 30 * mib, upload: new(fakeUpload)}, nil)
		}()
		for range 10 {
			moving.received.Add(paceBytes)
			time.Sleep(paceWindow / 2)
		}
		if !stalled.finish() || !stalledUpload.interrupted.Load() || movingUpload.interrupted.Load() || completeUpload.interrupted.Load() {
			t.Error("want only the stalled upload to be cut")
		}
		stalled.release()
		complete.release()
		if err := <-granted; err != nil {
			t.Error(err)
		}
	})
}

func TestTimeToAllocateIsNotTheSenders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		tk, upload := holder(t, b, 60*mib)
		granted := make(chan error, 1)
		go func() { granted <- b[2].acquire(context.Background(), &ticket{size: 30 * mib}, nil) }()

		tk.prepare(func() { time.Sleep(5 * paceWindow) })
		if time.Sleep(paceWindow - 1); upload.interrupted.Load() {
			t.Error("the upload was cut before it had had a whole window")
		}
		if time.Sleep(paceWindow); !upload.interrupted.Load() {
			t.Error("the upload was not cut, though it sent nothing")
		}
		tk.release()
		if err := <-granted; err != nil {
			t.Error(err)
		}
	})
}

func TestWhoGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		all, _ := holder(t, b, 64*mib)
		all.finish()
		var mu sync.Mutex
		var order []string
		var waiters sync.WaitGroup
		var turnedAway atomic.Int32
		wait := func(name, source string, size int64) {
			waiters.Go(func() {
				tk := &ticket{size: size, source: source, upload: new(fakeUpload)}
				if err := b.tierFor(size).acquire(context.Background(), tk, nil); err != nil {
					turnedAway.Add(1)
					return
				}
				mu.Lock()
				order = append(order, name)
				mu.Unlock()
				tk.release()
			})
			synctest.Wait()
		}
		for range 100 {
			wait("flood", "flooder", 60*mib)
		}
		wait("smaller", "flooder", 40*mib)
		wait("from elsewhere", "sender", 64*mib)
		if n := turnedAway.Load(); n != 102-64 {
			t.Errorf("%d were turned away at once, want all but 64", n)
		}
		all.release()
		waiters.Wait()
		if !slices.Equal(order[:3], []string{"from elsewhere", "smaller", "flood"}) || b[2].used != 0 {
			t.Errorf("the order began %q, and %d bytes are still in use", order[:3], b[2].used)
		}
	})
}

func TestWaitingIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		all, _ := holder(t, b, 64*mib)
		all.finish()
		began := time.Now()
		err := b[2].acquire(context.Background(), &ticket{size: 2 * mib}, nil)
		if !errors.Is(err, errBusy) || time.Since(began) != maxWait || len(b[2].waiting) != 0 {
			t.Errorf("got %v after %s", err, time.Since(began))
		}
	})
}
