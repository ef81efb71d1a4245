package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/hookhold/hookhold/internal/operator"
)

func (o *options) statusCommand() *cobra.Command {
	var maxAge time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show whether webhooks are flowing",
		Long: `Shows each route and destination: its state, its counts, the age of its oldest
pending event, its rejected requests, and the space that the spool uses.

With --check the exit code is 1 if the spool is full, a destination is down, an
event is dead, a backlog has lost its destination or its spool, or an event has
been pending for too long.`,
		Example: `  hookhold status
  hookhold status --check       # as a health check; 15 minutes is too long
  hookhold status --check=2h`,
	}
	cmd.Flags().Var(parsed(&maxAge, operator.ParseSpan), "check", "fail if there is a problem, or a pending event is older than this `age`")
	cmd.Flags().Lookup("check").NoOptDefVal = "15m"
	cmd.RunE = o.connected(reading, func(s *session, _ []string) error {
		status, err := s.client.Status(s.ctx)
		if err != nil {
			return err
		}
		check := cmd.Flags().Changed("check")
		if check {
			status.Problems = append(status.Problems, overdue(&status, maxAge)...)
		}
		if s.json {
			s.out.json(status)
		} else {
			printStatus(s.out, &status)
		}
		if check && len(status.Problems) > 0 {
			return fmt.Errorf("the check found %s", count(len(status.Problems), "problem", "problems"))
		}
		return nil
	})
	return cmd
}

func overdue(status *operator.Status, maxAge time.Duration) (problems []string) {
	for _, r := range status.Routes {
		for _, d := range r.Destinations {
			if waited := status.Time.Sub(d.OldestPending); d.Pending > 0 && waited > maxAge {
				problems = append(problems, fmt.Sprintf("%s/%s has a pending event that arrived %s ago.", r.Name, d.Name, age(waited)))
			}
		}
	}
	return problems
}

func printStatus(p *printer, status *operator.Status) {
	head := p.table()
	if status.Running {
		head.field("Gateway", "running Hookhold "+status.Version)
	}
	head.field("Spool", status.Spool)
	space := size(status.Used)
	if status.MaxSize > 0 {
		space += fmt.Sprintf(" of %s (%.0f%%)", size(status.MaxSize), 100*float64(status.Used)/float64(status.MaxSize))
	}
	head.field("Space", space+" used, "+size(status.FileSize)+" on disk")
	head.flush()
	p.linef("")

	if len(status.Routes) == 0 {
		p.linef("The spool is empty.")
	} else {
		printDestinations(p, status)
	}
	printAsides(p, status)
	if len(status.Problems) > 0 {
		p.linef("")
	}
	for _, problem := range status.Problems {
		p.linef("%s %s", red.of("!"), problem)
	}
}

func printDestinations(p *printer, status *operator.Status) {
	t := p.table("ROUTE", "DESTINATION", "STATE", "PENDING", "OLDEST", "DELIVERED", "DEAD")
	for _, r := range status.Routes {
		for _, d := range r.Destinations {
			state, oldest, dead := flowStyle(d.State), "-", plain.of(number(d.Dead))
			switch d.State {
			case operator.Down:
				state.text += fmt.Sprintf(" since %s (%s)", localTime(d.DownSince), age(status.Time.Sub(d.DownSince)))
			case operator.Throttled:
				state.text += " for " + age(d.ThrottledUntil.Sub(status.Time))
			}
			if !d.OldestPending.IsZero() {
				oldest = age(status.Time.Sub(d.OldestPending))
			}
			if d.Dead > 0 {
				dead.style = red
			}
			t.add(r.Name, d.Name, state, number(d.Pending), oldest, number(d.Delivered), dead)
		}
		if len(r.Destinations) == 0 {
			t.add(r.Name, "-", "-", 0, "-", 0, 0)
		}
	}
	t.flush()
}

// printAsides lists what the table of destinations has no room for.
func printAsides(p *printer, status *operator.Status) {
	t := p.table()
	hint := func(command string) styled {
		if !status.Running {
			command += " --spool ..."
		}
		return dim.of("hookhold " + command)
	}
	for _, r := range status.Routes {
		for _, d := range r.Destinations {
			if d.State == operator.Retrying {
				t.add(r.Name+"/"+d.Name, yellow.of("attempts fail: "+d.RetryReason), hint("list --state pending"))
			}
		}
		if r.Skipped > 0 {
			t.add(r.Name, count(r.Skipped, "event", "events")+" skipped", hint("list --state skipped"))
		}
		if r.Rejected > 0 {
			text := fmt.Sprintf("%s rejected, the latest %s ago", count(r.Rejected, "request", "requests"), age(status.Time.Sub(r.LastRejected)))
			if r.Evicted > 0 {
				text += fmt.Sprintf("; %s more not kept", number(r.Evicted))
			}
			t.add(r.Name, yellow.of(text), hint("rejected"))
		}
	}
	if len(t.rows) > 0 {
		p.linef("")
	}
	t.flush()
}
