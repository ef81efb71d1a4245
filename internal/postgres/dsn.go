package postgres

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
)

const defaultSchema = "hookhold"

// These never quote the DSN: in one that is malformed, any part may be the
// password.
var (
	errDSN = errors.New("the PostgreSQL DSN cannot be used; write postgres://user:password@host:5432/database, " +
		"percent-encode any special characters in the password, leave out settings that are empty, and check the others and the files that they name")
	errNoDSN  = errors.New("the PostgreSQL DSN is empty; if it is a placeholder, check that its variable is set")
	errSchema = errors.New("the PostgreSQL DSN's search_path must be one schema name, of lower-case letters, digits and underscores")
)

var schemaName = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,62}$`)

// parse returns the DSN's settings, and apart from them its schema.
func parse(dsn string) (config *pgxpool.Config, schema string, err error) {
	if strings.TrimSpace(dsn) == "" {
		return nil, "", errNoDSN
	}
	if config, err = pgxpool.ParseConfig(dsn); err != nil {
		return nil, "", errDSN
	}
	conn := config.ConnConfig
	if misread(config) {
		return nil, "", errDSN
	}
	schema = cmp.Or(conn.RuntimeParams["search_path"], defaultSchema)
	if !schemaName.MatchString(schema) {
		return nil, "", errSchema
	}
	delete(conn.RuntimeParams, "search_path")
	return config, schema, nil
}

// misread reports whether the password may have ended up in another setting,
// where logs and errors would quote it or a server would be sent it. That takes
// no more than a bare @ in it, a mistyped scheme, a wrong separator, or an empty
// value, as in "user= password=...".
func misread(config *pgxpool.Config) bool {
	conn := config.ConnConfig
	for name, value := range conn.RuntimeParams {
		if strings.ContainsAny(name, ":/@") || strings.Contains(strings.ToLower(value), "password=") {
			return true
		}
	}
	// Some providers' user names have an @.
	return strings.Contains(conn.User, "=") || strings.ContainsAny(conn.Database+strings.Join(addresses(config), ""), "@=")
}

// Redact describes where a DSN leads, with no password or other option, as in
// "postgres://db.example.com:5432/shop?search_path=hookhold". It fails when
// Open would.
func Redact(dsn string) (string, error) {
	config, schema, err := parse(dsn)
	if err != nil {
		return "", err
	}
	return describe(config, schema), nil
}

func describe(config *pgxpool.Config, schema string) string {
	database := cmp.Or(config.ConnConfig.Database, config.ConnConfig.User)
	return fmt.Sprintf("postgres://%s/%s?search_path=%s", strings.Join(addresses(config), ","), database, schema)
}

func addresses(config *pgxpool.Config) []string {
	conn := config.ConnConfig
	all := []string{net.JoinHostPort(conn.Host, strconv.Itoa(int(conn.Port)))}
	for _, fallback := range conn.Fallbacks {
		all = append(all, net.JoinHostPort(fallback.Host, strconv.Itoa(int(fallback.Port))))
	}
	return slices.Compact(all) // a host is listed once with TLS and once without
}
