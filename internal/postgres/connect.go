package postgres

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// connectTimeout applies to each host, unless the DSN has connect_timeout.
	connectTimeout = 2 * time.Second
	// idleTimeout is how long the server lets a transaction wait for us.
	idleTimeout = 2 * time.Second
	// writerConns is one for each of the four groups, for leases and for news.
	writerConns = 6
)

// sessionSettings overrides what the server, the role or the DSN may have set.
const sessionSettings = `
	select set_config(name, value, false) from (values
		('search_path', $1),
		-- Only remote_apply is stricter.
		('synchronous_commit', case current_setting('synchronous_commit') when 'remote_apply' then 'remote_apply' else 'on' end),
		('default_transaction_isolation', 'read committed'),
		-- A gateway that is frozen or cut off must lose its locks, and soon enough
		-- for another's Add to succeed.
		('idle_in_transaction_session_timeout', $2::bigint::text),
		('tcp_user_timeout', '5s'),
		('tcp_keepalives_idle', '3'),
		('tcp_keepalives_interval', '1'),
		('lock_timeout', '10s'),
		-- Every statement is written for one index. These keep it there, whatever
		-- the tables held when it was planned.
		('plan_cache_mode', 'force_generic_plan'),
		('enable_seqscan', 'off'),
		('enable_bitmapscan', 'off'),
		('enable_sort', 'off'),
		('jit', 'off'),
		('max_parallel_workers_per_gather', '0')
	) as settings (name, value)`

// connect sets up the pools, which dial when they are first used.
func (s *Store) connect(config *pgxpool.Config) (err error) {
	conn := config.ConnConfig
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, connectTimeout+s.opts.patience)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "hookhold")
	conn.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	if conn.ValidateConnect == nil {
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	conn.DialFunc = s.severable(conn.DialFunc)
	config.AfterConnect = s.prepareSession
	if s.pool, err = pgxpool.NewWithConfig(s.ctx, config); err != nil {
		return err
	}
	config = config.Copy()
	config.MaxConns, config.MinConns, config.MinIdleConns = writerConns, 0, 0
	if s.writers, err = pgxpool.NewWithConfig(s.ctx, config); err != nil {
		s.pool.Close()
	}
	return err
}

// prepareSession runs on every new connection, since each may lead to another
// server than the last.
func (s *Store) prepareSession(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout+s.opts.patience)
	defer cancel()
	if err := s.configure(ctx, conn); err != nil {
		return err
	}
	if s.opts.Existing {
		return requireSchema(ctx, conn, s.schema)
	}
	return migrate(ctx, conn, s.schema)
}

func (s *Store) configure(ctx context.Context, conn *pgx.Conn) error {
	if _, err := conn.Exec(ctx, sessionSettings, quote(s.schema), (idleTimeout + s.opts.patience).Milliseconds()); err != nil {
		return fmt.Errorf("setting up the session: %w", err)
	}
	return nil
}

// severable makes every connection end when the store's context does. pgx would
// otherwise wait 15 s for a hanging server to say goodbye.
func (s *Store) severable(dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(s.ctx, cancel)()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &severableConn{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}, nil
	}
}

type severableConn struct {
	net.Conn
	forget func() bool
}

func (c *severableConn) Close() error {
	c.forget()
	return c.Conn.Close()
}
