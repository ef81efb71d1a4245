package cli

import (
	"cmp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/hookhold/hookhold/internal/operator"
)

func (o *options) listCommand() *cobra.Command {
	var f operator.Filter
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List deliveries, newest first",
		Long:  "Lists deliveries, newest first: one row for each event and destination.",
		Example: `  hookhold list --state dead
  hookhold list --route listo --type 'order.*' --since 2h
  hookhold list --search ORD-20417
  hookhold list --since 2026-01-30 --until 2026-02-01 --json`,
	}
	o.filterFlags(cmd, &f)
	limit := o.pageFlags(cmd, &f)
	cmd.RunE = o.connected(reading, func(s *session, _ []string) error {
		t := s.deliveryTable()
		return s.pageThrough(f, limit(), "deliveries", func(f operator.Filter) (func(), int, uint64, error) {
			page, err := s.client.Deliveries(s.ctx, f)
			return func() { s.printDeliveries(t, page.Deliveries) }, len(page.Deliveries), page.Next, err
		})
	})
	return cmd
}

// pageThrough prints pages as they come, until limit rows are printed, unless
// that is zero. fetch returns a way to print a page, its length, and its next.
func (s *session) pageThrough(f operator.Filter, limit int, what string, fetch func(operator.Filter) (show func(), rows int, next uint64, err error)) error {
	searching := s.progress("Searching", 0, nil)
	defer searching.stop()
	for printed := 0; ; {
		f.Limit = pageSize(limit, printed)
		show, rows, next, err := fetch(f)
		if err != nil {
			return err
		}
		if printed, f.Past = printed+rows, next; rows > 0 || next == 0 {
			searching.stop()
		}
		if rows > 0 {
			show()
		}
		switch err := s.out.flush(); {
		case err != nil:
			return err
		case next != 0 && (limit == 0 || printed < limit):
			continue
		case s.json:
		case next != 0:
			s.note("%s", dim.of("There may be more: go on with --past "+strconv.FormatUint(next, 10)+", or list all with --limit 0."))
		case printed == 0:
			s.note("No %s match.", what)
		}
		return nil
	}
}

func (s *session) deliveryTable() *table {
	return s.out.table("RECEIVED", "ROUTE", "DESTINATION", "ID", "TYPE", "STATE", "ATTEMPTS", "LAST")
}

// printDeliveries uses t unless JSON is wanted.
func (s *session) printDeliveries(t *table, rows []operator.Delivery) {
	for _, d := range rows {
		if s.json {
			s.out.json(d)
		} else {
			t.add(localTime(d.ReceivedAt), d.Route, orDash(d.Destination), d.ID, orDash(d.Type), stateStyle(d.State), d.Attempts, lastOutcome(&d))
		}
	}
	if !s.json {
		t.flush()
	}
}

func lastOutcome(d *operator.Delivery) string {
	if d.LastStatus != 0 && d.LastError == "" {
		return strconv.Itoa(d.LastStatus)
	}
	return clip(cmp.Or(d.LastError, d.Reason), 60)
}
