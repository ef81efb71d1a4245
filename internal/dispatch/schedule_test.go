package dispatch

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hookhold/hookhold/internal/route"
	"github.com/hookhold/hookhold/spool"
)

func TestDeliveryStartsWithoutDelay(t *testing.T) {
	run(t, nil, func(t *testing.T, f *fixture) {
		pass(time.Hour)
		f.add("a")
		pass(0)
		if d := f.delivery("a"); d.State != spool.Delivered || d.Attempts != 1 {
			t.Errorf("with no time passed, the delivery is %s after %d attempts", d.State, d.Attempts)
		}
	})
}

func TestRetriesFollowTheScheduleUntilDead(t *testing.T) {
	for _, status := range []int{http.StatusFound, http.StatusNotFound, http.StatusInternalServerError} {
		t.Run(strconv.Itoa(status), func(t *testing.T) {
			run(t, func(d *route.Destination) { d.RetryFor = 6 * time.Hour }, func(t *testing.T, f *fixture) {
				f.app.always(answer{status: status})
				f.add("a")
				pass(24 * time.Hour)

				calls, delays := f.app.seen(), f.route.Destinations[0].Retry
				var gaps []time.Duration
				for i, c := range calls[1:] {
					gap, want := c.at.Sub(calls[i].at), delays[min(i, len(delays)-1)]
					if gaps = append(gaps, gap); gap < want*8/10 || gap > want*12/10+time.Millisecond {
						t.Errorf("delay %d is %s, want about %s", i+1, gap, want)
					}
					if got := c.header.Get("Hookhold-Attempt"); got != strconv.Itoa(i+2) {
						t.Errorf("attempt %d is numbered %s", i+2, got)
					}
				}
				if gaps[5] == gaps[6] && gaps[6] == gaps[7] {
					t.Error("the delays have no jitter")
				}
				last, before := calls[len(calls)-1].at.Sub(calls[0].at), calls[len(calls)-2].at.Sub(calls[0].at)
				if before >= 6*time.Hour || last < 6*time.Hour {
					t.Errorf("the last two attempts came at %s and %s, want retry_for between them", before, last)
				}

				d := f.delivery("a")
				if d.State != spool.Dead || d.Attempts != len(calls) || !strings.Contains(d.Reason, strconv.Itoa(status)) {
					t.Errorf("the delivery is %s after %d of %d attempts, because %q", d.State, d.Attempts, len(calls), d.Reason)
				}
				if h := d.History; len(h) != 20 || h[0].Number != 1 || h[19].Number != len(calls) || len(h[0].Reply) != KeptReply || h[0].Status != status {
					t.Errorf("the history has %d attempts, beginning with %+v", len(h), h[0])
				}
				if got := f.announcements(); !slices.Equal(got, []string{"dead a"}) {
					t.Errorf("announced %q", got)
				}
			})
		})
	}
}

func TestWaitingDoesNotCountAgainstRetryFor(t *testing.T) {
	waits := map[string]func(*fixture){
		"pause":           func(f *fixture) { f.pause(true); pass(48 * time.Hour); f.pause(false) },
		"stopped gateway": func(f *fixture) { f.restart(48 * time.Hour) },
		"removed destination": func(f *fixture) {
			kept := f.route.Destinations
			f.reconfigure()
			pass(48 * time.Hour)
			f.reconfigure(kept...)
		},
	}
	for name, wait := range waits {
		t.Run(name, func(t *testing.T) {
			run(t, func(d *route.Destination) { d.RetryFor = time.Hour }, func(t *testing.T, f *fixture) {
				f.app.always(answer{status: http.StatusInternalServerError})
				f.add("a")
				pass(10 * time.Second)
				before := len(f.app.seen())
				wait(f)
				if made := len(f.app.seen()) - before; made > 1 {
					t.Errorf("%d attempts were made while waiting", made)
				}
				pass(50 * time.Minute)
				if d := f.delivery("a"); d.State != spool.Pending || d.Attempts <= before {
					t.Fatalf("before retry_for is used up, the delivery is %s after %d attempts", d.State, d.Attempts)
				}
				pass(25 * time.Minute)
				if d := f.delivery("a"); d.State != spool.Dead {
					t.Errorf("after retry_for the delivery is %s", d.State)
				}
			})
		})
	}
}

func TestClockSetBackKeepsTheDelays(t *testing.T) {
	run(t, nil, func(t *testing.T, f *fixture) {
		check(t, f.spool.Steer(t.Context(), here, func(flow *spool.Flow) { flow.Since = time.Now().Add(time.Hour) }))
		f.app.always(answer{status: http.StatusInternalServerError, after: time.Millisecond})
		f.add("a")
		if pass(2 * time.Second); len(f.app.seen()) != 2 {
			t.Errorf("%d attempts were made in 2 seconds", len(f.app.seen()))
		}
	})
}

func TestStopIsNotAFailedAttempt(t *testing.T) {
	run(t, nil, func(t *testing.T, f *fixture) {
		f.app.set(func(id string) answer {
			return map[string]answer{"stuck": hang, "brisk": {status: http.StatusOK, after: stopGrace / 2}}[id]
		})
		f.add("stuck", "brisk")
		pass(0)
		began := time.Now()
		f.Stop()
		if took := time.Since(began); took > stopGrace {
			t.Errorf("Stop took %s", took)
		}
		if d := f.delivery("stuck"); d.State != spool.Pending || d.Attempts != 0 {
			t.Errorf("the attempt that was cut off left its delivery %s after %d attempts", d.State, d.Attempts)
		}
		f.app.always(ok)
		f.restart(0)
		pass(0)
		if got := f.app.delivered(); !slices.Equal(slices.Sorted(slices.Values(got)), []string{"brisk", "stuck"}) {
			t.Errorf("delivered %q, want each once", got)
		}
	})
}

func TestTimeoutFailsAnAttempt(t *testing.T) {
	run(t, func(d *route.Destination) { d.Timeout = 7 * time.Second }, func(t *testing.T, f *fixture) {
		f.app.always(hang)
		f.add("a")
		pass(7 * time.Second)
		if h := f.delivery("a").History; len(h) != 1 || h[0].Duration != 7*time.Second || !strings.Contains(h[0].Error, "timeout of 7s") {
			t.Errorf("the history is %+v", h)
		}
	})
}

func TestPanicFailsAnAttempt(t *testing.T) {
	run(t, func(d *route.Destination) { d.App, d.RetryFor = panicky{}, time.Minute }, func(t *testing.T, f *fixture) {
		f.add(numbered("e", 5)...)
		pass(time.Hour)
		if s := f.status(); s.Dead != 5 || f.down() {
			t.Errorf("the status is %+v, want all dead and no outage", s)
		}
		if d := f.delivery("e0000"); strings.Contains(d.Reason, "payload") || !strings.Contains(d.Reason, "panicked") {
			t.Errorf("the reason is %q", d.Reason)
		}
	})
}

type panicky struct{}

func (panicky) Do(*http.Request, *spool.Envelope) (*http.Response, error) { panic("the payload") }
