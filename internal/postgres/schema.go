package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

//go:embed schema.sql
var firstSchema string

// migrations[n] turns version n into version n+1. Released ones never change.
var migrations = []string{firstSchema}

var errNewer = errors.New("a newer Hookhold has migrated the schema")

func checkVersion(version int) error {
	if version > len(migrations) {
		return fmt.Errorf("%w to version %d, and this one knows up to version %d; upgrade Hookhold", errNewer, version, len(migrations))
	}
	return nil
}

// readVersion returns 0 if the tables are yet to be made.
func readVersion(ctx context.Context, conn *pgx.Conn, schema string) (version int, err error) {
	// Unlike to_regclass, this sees what was committed while we waited for a lock.
	const exists = `select exists (select from pg_class where relname = 'spool'
		and relnamespace = (select oid from pg_namespace where nspname = $1))`
	var found bool
	if err := conn.QueryRow(ctx, exists, schema).Scan(&found); err != nil || !found {
		return 0, err
	}
	if err := conn.QueryRow(ctx, `select version from spool`).Scan(&version); err != nil {
		return 0, fmt.Errorf("reading the schema's version: %w", err)
	}
	return version, checkVersion(version)
}

// requireSchema fails unless the schema is there and up to date.
func requireSchema(ctx context.Context, conn *pgx.Conn, schema string) error {
	switch version, err := readVersion(ctx, conn, schema); {
	case err != nil || version == len(migrations):
		return err
	case version == 0:
		return fmt.Errorf("there is no spool in the schema %s; check the database's name and search_path", schema)
	default:
		return fmt.Errorf("the schema is at version %d of %d; upgrade the gateways first", version, len(migrations))
	}
}

// migrate brings the schema up to date in one transaction. Of gateways that
// start together one does the work, and the others wait for it.
func migrate(ctx context.Context, conn *pgx.Conn, schema string) error {
	if version, err := readVersion(ctx, conn, schema); err != nil || version == len(migrations) {
		return err
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock(hashtext('hookhold'), hashtext($1))`, schema); err != nil {
			return err
		}
		version, err := readVersion(ctx, conn, schema)
		if err != nil || version == len(migrations) {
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
		for ; version < len(migrations); version++ {
			if _, err := tx.Exec(ctx, migrations[version]); err != nil {
				return fmt.Errorf("migrating the schema to version %d: %w", version+1, err)
			}
		}
		_, err = tx.Exec(ctx, `update spool set version = $1`, version)
		return err
	})
}

func quote(name string) string { return pgx.Identifier{name}.Sanitize() }
