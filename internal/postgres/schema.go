package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hookhold/hookhold/internal/timeutil"
)

var (
	//go:embed schema.sql
	firstRevision string
	//go:embed schema2.sql
	secondRevision string
)

// migrations[n] turns revision n into revision n+1. Released ones never change.
var migrations = []string{firstRevision, secondRevision}

// schemaVersion rises with a migration that an older gateway cannot work beside.
// A gateway stops at a version that it does not know, but takes any revision.
const schemaVersion = 1

var errNewer = errors.New("a newer Hookhold has migrated the schema")

func checkVersion(version int) error {
	if version > schemaVersion {
		return fmt.Errorf("%w to version %d, and this one knows up to version %d; upgrade Hookhold", errNewer, version, schemaVersion)
	}
	return nil
}

// readRevision returns 0 if the tables are yet to be made.
func readRevision(ctx context.Context, conn *pgx.Conn, schema string) (revision int, err error) {
	// Unlike to_regclass, this sees what was committed while we waited for a lock.
	const exists = `select exists (select from pg_class where relname = 'spool'
		and relnamespace = (select oid from pg_namespace where nspname = $1))`
	var found bool
	if err := conn.QueryRow(ctx, exists, schema).Scan(&found); err != nil || !found {
		return 0, err
	}
	// The first revision has no column for its number.
	const numbers = `select version, coalesce((to_jsonb(spool) ->> 'revision')::int, 1) from spool`
	var version int
	if err := conn.QueryRow(ctx, numbers).Scan(&version, &revision); err != nil {
		return 0, fmt.Errorf("reading the schema's version: %w", err)
	}
	return revision, checkVersion(version)
}

// requireSchema is migrate for a schema that must be there.
func requireSchema(ctx context.Context, conn *pgx.Conn, schema string) error {
	revision, err := readRevision(ctx, conn, schema)
	switch {
	case err != nil || revision >= len(migrations):
		return err
	case revision == 0:
		return fmt.Errorf("there is no spool in the schema %s; check the database's name and search_path", schema)
	}
	return migrate(ctx, conn, schema)
}

// migrate brings the schema up to date. Of gateways that start together one does
// the work, and the others wait for it. Older gateways may be at work meanwhile,
// so a migration gives up on a lock that they would queue behind, and tries again.
func migrate(ctx context.Context, conn *pgx.Conn, schema string) error {
	const tries, pause = 20, 100 * time.Millisecond
	if revision, err := readRevision(ctx, conn, schema); err != nil || revision >= len(migrations) {
		return err
	}
	for try := 1; ; try++ {
		err := migrateOnce(ctx, conn, schema)
		if code(err) != lockNotAvailable && code(err) != deadlockDetected {
			return err
		}
		if try == tries || !timeutil.Sleep(ctx, pause) {
			return fmt.Errorf("%w; a long transaction, such as pg_dump's, has to end first", err)
		}
	}
}

func migrateOnce(ctx context.Context, conn *pgx.Conn, schema string) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock(hashtext('hookhold'), hashtext($1))`, schema); err != nil {
			return err
		}
		revision, err := readRevision(ctx, conn, schema)
		if err != nil || revision >= len(migrations) {
			return err
		}
		// "if not exists" would need the right to create schemas even if it does.
		var exists bool
		if err := tx.QueryRow(ctx, `select exists (select from pg_namespace where nspname = $1)`, schema).Scan(&exists); err != nil {
			return err
		}
		if !exists {
			if _, err := tx.Exec(ctx, "create schema "+quote(schema)); err != nil {
				return fmt.Errorf("creating the schema: %w", err)
			}
		}
		for ; revision < len(migrations); revision++ {
			if _, err := tx.Exec(ctx, migrations[revision]); err != nil {
				return fmt.Errorf("migrating the schema to revision %d: %w", revision+1, err)
			}
		}
		_, err = tx.Exec(ctx, `update spool set version = $1, revision = $2`, schemaVersion, revision)
		return err
	})
}

func quote(name string) string { return pgx.Identifier{name}.Sanitize() }
