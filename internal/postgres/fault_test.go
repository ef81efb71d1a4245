package postgres

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/hookhold/hookhold/internal/postgres/pgtest"
	"github.com/hookhold/hookhold/internal/testenv"
	"github.com/hookhold/hookhold/spool"
)

// slack allows for a loaded machine, and is less than any longer timeout that
// could end a call instead.
const slack = 2 * time.Second

func TestAnAcknowledgedEventSurvivesACrashOfALazyServer(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "synchronous_commit=off", "wal_writer_delay=10s", "fsync=off")
	check(t, server.Crash())
	core, logs := observer.New(zap.InfoLevel)
	s, err := Open(server.DSN("")+"&synchronous_commit=off", Options{Logger: zap.New(core)})
	check(t, err)
	defer s.Close()
	s.Watch(app)
	_, downErr := s.Add(t.Context(), envelope("a"), toApp)
	if downErr == nil {
		t.Fatal("Add succeeded without a database")
	}
	logged := func(text string) func() bool {
		return func() bool { return logs.FilterMessageSnippet(text).Len() > 0 }
	}
	testenv.Eventually(t, "the outage to be logged", logged("cannot be used"))

	check(t, server.Start())
	testenv.Eventually(t, "the recovery to be logged", logged("used again"))
	testenv.Eventually(t, "a warning about fsync", logged("fsync off"))
	add(t, s, "a", toApp)
	check(t, server.Crash())
	check(t, server.Start())
	testenv.Eventually(t, "an answer", func() bool {
		_, err = s.Lookup(t.Context(), app.Route, "a")
		return err == nil || errors.Is(err, spool.ErrNotFound)
	})
	check(t, err)
	if all := fmt.Sprint(downErr, logs.All()); strings.Contains(all, server.Password) {
		t.Errorf("the password is in %s", all)
	}
}

func TestAddFailsInTimeWhileTheDatabaseHangs(t *testing.T) {
	t.Parallel()
	link := newLink(t, freshDSN(t))
	s := open(t, link.dsn)
	add(t, s, "before", toApp)
	thaw := link.freeze(t)
	var wg sync.WaitGroup
	for i := range 3 * groupCalls {
		wg.Go(func() {
			start := time.Now()
			if _, err := s.Add(t.Context(), envelope(fmt.Sprint(i)), toApp); err == nil || time.Since(start) > addTimeout+slack {
				t.Errorf("Add returned %v after %v", err, time.Since(start))
			}
		})
	}
	wg.Wait()
	thaw()
	testenv.Eventually(t, "Add to work again", func() bool {
		_, err := s.Add(t.Context(), envelope("after"), toApp)
		return err == nil
	})
	checkConsistent(t, s)
}

func TestTheNextHostTakesOverFromOneThatHangs(t *testing.T) {
	t.Parallel()
	first := newLink(t, freshDSN(t))
	s := open(t, strings.Replace(first.dsn, "/postgres?", ","+shared.server.Address+"/postgres?", 1))
	add(t, s, "before", toApp)
	first.freeze(t)
	testenv.Eventually(t, "Add to work again", func() bool {
		_, err := s.Add(t.Context(), envelope("after"), toApp)
		return err == nil
	})
}

func TestCloseReturnsWhileTheDatabaseHangs(t *testing.T) {
	t.Parallel()
	link := newLink(t, freshDSN(t))
	s := open(t, link.dsn)
	add(t, s, "a", toApp)
	held := claim(t, s)[0]
	link.freeze(t)
	start := time.Now()
	var wg sync.WaitGroup
	wg.Go(func() { _ = s.Finish(t.Context(), held, delivered) })
	wg.Go(func() { _, _ = s.Status(t.Context()) })
	testenv.Eventually(t, "a call to hang", func() bool { return s.pool.Stat().AcquiredConns() > 0 })
	check(t, s.Close())
	if wg.Wait(); time.Since(start) > closeTimeout+slack {
		t.Errorf("closing took %v", time.Since(start))
	}
}

func TestANewerSchemaIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	dsn := freshDSN(t)
	running, db := open(t, dsn), connect(t, dsn)
	add(t, running, "a", toApp)
	db.exec(`update spool set version = 99`)
	if _, err := open(t, dsn).Add(t.Context(), envelope("b"), toApp); !errors.Is(err, errNewer) {
		t.Errorf("a new gateway got %v", err)
	}
	testenv.Eventually(t, "the running gateway to notice", func() bool {
		_, err := running.Add(t.Context(), envelope("a"), toApp)
		return errors.Is(err, errNewer)
	})
	if version, events := db.number(`select version from spool`), db.number(`select count(*) from events`); version != 99 || events != 1 {
		t.Errorf("version %d with %d events, want 99 with 1", version, events)
	}
}

func TestARoleNeedsOnlyItsOwnSchema(t *testing.T) {
	t.Parallel()
	db, role := connect(t, freshDSN(t)), fmt.Sprint("role", shared.schemas.Add(1))
	db.exec(fmt.Sprintf(`create role %[1]s login password '%[2]s'; create schema authorization %[1]s`, role, shared.server.Password))
	s := open(t, strings.Replace(shared.server.DSN(role), "//hookhold:", "//"+role+":", 1))
	add(t, s, "a", toApp)
	_, err := s.Status(t.Context())
	check(t, err)
	page, err := s.List(t.Context(), spool.Query{Ascending: true})
	if err != nil || len(page.Deliveries) != 1 {
		t.Errorf("listed %d, %v", len(page.Deliveries), err)
	}
}

func TestCheckFindsEachKindOfFault(t *testing.T) {
	t.Parallel()
	dsn := freshDSN(t)
	s := open(t, dsn)
	for range 5 {
		add(t, s, "", inLine)
	}
	check(t, s.Reject(t.Context(), &spool.Rejected{Envelope: *envelope("")}, 0))
	connect(t, dsn).exec(`delete from deliveries where seq = 1; delete from events where seq = 2;
		update events set head = 'x' where seq = 3; update deliveries set record = 'x' where seq = 4;
		update deliveries set shelf = 'dead' where seq = 5; update rejected_routes set kept = 7`)
	problems, err := s.Check(t.Context())
	check(t, err)
	for _, want := range []string{
		"1 has no delivery", "2 has no envelope", "2 is blocked although first", "3 is malformed", "4 is malformed",
		"5 is filed under", "shop/app counts", "bytes as used", "miscounts its rejected",
	} {
		if !strings.Contains(strings.Join(problems, "\n"), want) {
			t.Errorf("%q is not in %q", want, problems)
		}
	}
}

// The statements are planned while the tables look empty, and again once their
// statistics are known.
func TestNoCallReadsTheBacklog(t *testing.T) {
	t.Parallel()
	const backlog = 3000
	dsn := freshDSN(t)
	name := dsn[strings.LastIndex(dsn, "=")+1:]
	db := connect(t, dsn)
	// A session reports what it has read by the time that it ends.
	rowsRead := func(use func(*Store)) int64 {
		s := open(t, dsn+"&application_name="+name)
		use(s)
		check(t, s.Close())
		testenv.Eventually(t, "the sessions to end", func() bool {
			return db.number(`select count(*) from pg_stat_activity where application_name = $1`, name) == 0
		})
		return db.number(`select (select sum(seq_tup_read) from pg_stat_user_tables where schemaname = $1)
			+ (select sum(idx_tup_read) from pg_stat_user_indexes where schemaname = $1)`, name)
	}
	everything := func(s *Store) {
		ctx := t.Context()
		s.SetLimits(spool.Limits{MaxSize: 1 << 30, KeepDelivered: time.Hour, KeepSkipped: time.Hour})
		add(t, s, "", []spool.Target{inLine[0], {Name: "down", Order: inLine[0].Order}})
		add(t, s, "", toApp)
		for _, to := range []spool.Destination{app, {Route: app.Route, Name: "down"}} {
			for _, lane := range []spool.Lane{spool.Oldest, spool.Newest, spool.Retries} {
				batch, err := s.Claim(ctx, to, spool.Want{Lane: lane, Count: 2, Bytes: 1 << 20})
				check(t, err)
				for _, c := range batch.Claims {
					_, getErr := s.Get(ctx, c.Seq)
					_, replayErr := s.Replay(ctx, []spool.Replay{{Ref: c.Ref}})
					finishErr := s.Finish(ctx, c, delivered)
					_, discardErr := s.Discard(ctx, []spool.Ref{c.Ref})
					check(t, errors.Join(getErr, replayErr, finishErr, discardErr))
				}
			}
		}
		_, statusErr := s.Status(ctx)
		_, deadErr := s.List(ctx, spool.Query{State: spool.Dead})
		_, listErr := s.List(ctx, spool.Query{Limit: 5, Ascending: true})
		check(t, errors.Join(statusErr, deadErr, listErr, s.Sweep(ctx), s.Expedite(ctx, app)))
	}
	const limit = backlog / 6
	before := rowsRead(func(s *Store) {
		add(t, s, "", nil)
		db.exec(`vacuum analyze events, names, deliveries, leases`)
		everything(s)
		fill(t, s, backlog)
		everything(s)
	})
	db.exec(`analyze events, names, deliveries, leases`)
	if after := rowsRead(everything) - before; before > 2*limit || after > limit {
		t.Errorf("read %d rows with stale statistics and %d with fresh ones, beside a backlog of %d", before, after, backlog)
	}
}
