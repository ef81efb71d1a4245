package gap

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/hookhold/hookhold/internal/problem"
	"github.com/hookhold/hookhold/internal/sender"
	"github.com/hookhold/hookhold/internal/timeutil"
)

// Verdict says what a gap means for a route. Programs rely on the names.
type Verdict string

// The verdicts.
const (
	Retried    Verdict = "retried"     // the sender's own retries outlast the gap
	CatchingUp Verdict = "catching_up" // catch-up has yet to finish
	Recovered  Verdict = "recovered"   // catch-up has got all that the sender lists
	MaybeLost  Verdict = "maybe_lost"
)

// alarmFor is how long a gap that may have lost events is a problem.
const alarmFor = time.Hour

// Mending is what catch-up has made of one gap, for all of a route's hooks.
type Mending struct {
	Recovered, Unrecovered int
	// Pending reports that it has yet to look, or is still asking.
	Pending bool
	// Blind is when it found that it cannot see all of the gap, if it did.
	Blind time.Time
}

// Report is a gap as operators see it.
type Report struct {
	Start time.Time `json:"start_at"`
	// End is absent while the gap goes on.
	End   time.Time `json:"end_at,omitzero"`
	Cause Cause     `json:"cause"`
	// Seconds is its length so far, or absent if the clock was set back.
	Seconds float64   `json:"seconds,omitempty"`
	Routes  []Finding `json:"routes"`
}

// Finding is what follows from a gap for one route.
type Finding struct {
	Route     string  `json:"route"`
	Sender    string  `json:"sender"`
	Verdict   Verdict `json:"verdict"`
	Recovered int     `json:"recovered,omitempty"`
	Text      string  `json:"text"`
	// Support is for the sender's support, if events may be lost.
	Support string `json:"support,omitempty"`

	// alarm is when the loss became known, unless catch-up reports it itself.
	alarm time.Time
}

// Judge reports on each gap, newest first. mended is asked for routes that have hooks.
func (r *Record) Judge(now time.Time, mended func(route string, hooks []string, g Gap) Mending) []Report {
	reports := make([]Report, 0, len(r.Gaps))
	var run Gap
	for _, g := range r.Gaps {
		if g.hidden(now) {
			continue
		}
		report := Report{Start: g.Start, End: g.End, Cause: g.Cause, Routes: []Finding{}}
		if g.End.IsZero() {
			g.End = timeutil.Latest(now, g.Start)
		}
		report.Seconds = g.End.Sub(g.Start).Round(time.Millisecond).Seconds()
		run = run.followedBy(g)
		for _, name := range slices.Sorted(maps.Keys(r.Routes)) {
			rt := r.Routes[name]
			if !rt.affectedBy(g) {
				continue
			}
			f := Finding{Route: name, Sender: rt.Sender}
			if len(rt.Hooks) > 0 {
				f.byCatchUp(g, mended(name, rt.Hooks, g))
			} else {
				f.byRetries(run)
			}
			report.Routes = append(report.Routes, f)
		}
		reports = append(reports, report)
	}
	slices.Reverse(reports)
	return reports
}

// followedBy returns next as a sender's retries meet it. Their delays grow, so they
// can miss a respite that is shorter than the gap before it, as in a crash loop.
func (g Gap) followedBy(next Gap) Gap {
	if respite := next.Start.Sub(g.End); respite >= 0 && respite < min(g.End.Sub(g.Start), flapping) {
		next.Start = g.Start
	}
	return next
}

func (f *Finding) byRetries(g Gap) {
	retries, known := sender.RetriesOf(f.Sender)
	switch {
	case g.Cause == Restored:
		f.lose(g, "What was accepted after the backup is gone, and the sender will not repeat it.")
	case !known:
		f.lose(g, "It is not known for how long the sender retries.")
	case retries == 0:
		f.lose(g, "The sender does not retry.")
	case g.Unmeasured:
		f.lose(g, "The clock was set back, so the gap's length is not known.")
	case g.End.Sub(g.Start) >= retries-retries/10: // senders add jitter
		f.lose(g, fmt.Sprintf("The sender retries for only %s.", about(retries)))
	default:
		f.Verdict, f.Text = Retried, fmt.Sprintf("The sender retries for %s, so it will have tried again.", about(retries))
	}
}

func (f *Finding) byCatchUp(g Gap, m Mending) {
	f.Recovered = m.Recovered
	recovered := "Catch-up recovered " + events(m.Recovered)
	switch {
	case !m.Blind.IsZero():
		f.lose(g, recovered+", but could not see all of this time.")
		f.alarm = m.Blind
	case m.Unrecovered > 0:
		f.lose(g, fmt.Sprintf("%s, and could not get back %s.", recovered, events(m.Unrecovered)))
		f.alarm = time.Time{}
	case m.Pending:
		f.Verdict, f.Text = CatchingUp, recovered+" so far, and has not finished."
	default:
		f.Verdict, f.Text = Recovered, recovered+", and the sender lists no other that is missing."
	}
}

func (f *Finding) lose(g Gap, why string) {
	f.Verdict = MaybeLost
	f.Text = "Events may be lost. " + why
	f.alarm = g.End
	f.Support = fmt.Sprintf("Our webhook endpoint could not accept events %s. Please resend all that failed in that time.", g.between())
	if g.Cause == Restored {
		f.Support = fmt.Sprintf("We have lost the webhooks that you sent %s. Please resend them all, even those that we acknowledged.", g.between())
	}
}

// between rounds outward, to whole seconds.
func (g Gap) between() string {
	const layout = time.DateTime + " UTC"
	end := g.End.Add(time.Second - 1).UTC().Format(layout)
	if g.Unmeasured {
		return "for some time before " + end
	}
	return fmt.Sprintf("between %s and %s", g.Start.UTC().Format(layout), end)
}

func events(n int) string {
	if n == 1 {
		return "1 event"
	}
	return humanize.Comma(int64(n)) + " events"
}

// about rounds down.
func about(d time.Duration) string {
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%d seconds", d/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d minutes", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d hours", d/time.Hour)
	}
	return fmt.Sprintf("%d days", d/(24*time.Hour))
}

// Problems has one for each gap that has just ended and may have lost events.
func Problems(reports []Report, now time.Time) (found []problem.Problem) {
	for _, report := range reports {
		var routes []string
		var since time.Time
		for _, f := range report.Routes {
			if !report.End.IsZero() && now.Sub(f.alarm).Abs() < alarmFor {
				routes, since = append(routes, f.Route), timeutil.Latest(since, f.alarm)
			}
		}
		if len(routes) == 0 {
			continue
		}
		g := Gap{Start: report.Start, End: report.End, Unmeasured: report.Start.Equal(report.End)}
		what := "No gateway could accept events"
		if report.Cause == Restored {
			what = "The spool was restored, and lacks the events"
		}
		found = append(found, problem.Problem{
			Kind: problem.Gap, Subject: report.Start.UTC().Format(time.RFC3339Nano), Since: since, Next: "hookhold gaps", Link: "#/gaps",
			Text: fmt.Sprintf("%s %s. Events for %s may be lost.", what, g.between(), strings.Join(routes, ", ")),
		})
	}
	return found
}
