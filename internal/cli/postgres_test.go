package cli

import (
	"slices"
	"strings"
	"testing"

	"github.com/hookhold/hookhold/internal/postgres"
	"github.com/hookhold/hookhold/internal/postgres/pgtest"
)

func TestOnPostgreSQL(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "fsync=off")
	g, db := newGateway(t), onSpool(t, server.DSN(""))
	for range 2 { // the first must not create it
		db.fails("there is no spool in the schema hookhold", "status")
	}

	g.stock()
	g.add(hostile())
	g.add(envelope("blog", "discarded", "post"))
	g.run("discard", "discarded")
	export := g.run("export")
	says(t, db.piping(export).run("import"), "Imported 5 events and 1 id")
	equal(t, "the way back", slices.Sorted(strings.Lines(db.run("export"))), slices.Sorted(strings.Lines(export)))

	db.lists("--route shop", stocked...)
	db.run("replay", "--state", "dead", "--yes")
	db.run("discard", "--state", "delivered", "--yes")
	db.run("replay", "--route", "shop", "--state", "pending", "--to-route", "moved", "--yes")
	db.lists("--route moved", "moved/app new pending", "moved/app failed pending")
	db.run("pause", "moved")
	status := db.run("status")
	says(t, status, "postgres://"+server.Address, "moved app paused 2")
	says(t, db.run("check"), "No damage found.")
	db.fails("use pg_dump", "backup", "-")
	lacks(t, status, server.Password)
}

func TestAMistypedURLIsRefused(t *testing.T) {
	for _, dsn := range []string{"postgress://u:hunter2@db.invalid/shop", "postgress://u:hunter2@db.invalid/shop?sslmode=disable"} {
		name, err := postgres.Redact(dsn)
		if !isDatabase(dsn) || err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %q, %v", dsn, name, err)
		}
	}
}
