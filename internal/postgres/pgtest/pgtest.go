// Package pgtest runs a throwaway PostgreSQL server on loopback, for tests and
// benchmarks. Under root it runs the server as the user postgres, or nobody.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hookhold/hookhold/internal/rig"
	"github.com/hookhold/hookhold/internal/testenv"
)

// ErrMissing means that PostgreSQL's server programs were not found.
var ErrMissing = errors.New("no PostgreSQL server for Unix is installed")

// Server is a database cluster in a temporary directory.
type Server struct {
	// Address is the host and port, which a restart keeps.
	Address string
	// Password is that of the superuser, hookhold.
	Password string

	bin, dir string
	settings []string
	process  *os.Process
	exited   chan struct{}
}

// New starts a server for the length of a test, or calls [testenv.Missing].
// Each setting is name=value.
func New(t testing.TB, settings ...string) *Server {
	t.Helper()
	s, err := Launch(settings...)
	if errors.Is(err, ErrMissing) {
		testenv.Missing(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// Launch starts a server with PostgreSQL's defaults and the given settings, each
// name=value. The caller must close it.
func Launch(settings ...string) (_ *Server, err error) {
	s := &Server{Password: rand.Text(), settings: settings}
	if s.bin, err = findPrograms(); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "hookhold-postgres"); err != nil {
		return nil, err
	}
	if err = s.create(); err == nil {
		err = s.Start()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// findPrograms looks for the server itself, since some packages of the client
// alone have initdb too.
func findPrograms() (dir string, err error) {
	// Debian keeps them off the path.
	found, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/postgres")
	if path, err := exec.LookPath("postgres"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 || runtime.GOOS == "windows" { // which lacks the signal for Crash
		return "", ErrMissing
	}
	path, err := filepath.EvalSymlinks(found[len(found)-1])
	return filepath.Dir(path), err
}

func (s *Server) create() error {
	passwordFile := filepath.Join(s.dir, "password")
	if err := os.WriteFile(passwordFile, []byte(s.Password), 0o644); err != nil { // the directory is private
		return err
	}
	cmd, err := s.command("initdb", "--username=hookhold", "--pwfile="+passwordFile, "--auth=password", "--encoding=UTF8", "--no-locale", "--no-sync")
	if err != nil {
		return err
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, out)
	}
	s.Address, err = rig.FreeAddr()
	return err
}

func (s *Server) command(program string, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command(filepath.Join(s.bin, program), slices.Concat([]string{"-D", filepath.Join(s.dir, "data")}, args)...)
	cmd.Dir = s.dir
	return cmd, confine(cmd)
}

// DSN leads to the server. Each schema is a spool of its own, and "" is the
// default one.
func (s *Server) DSN(schema string) string {
	dsn := "postgres://hookhold:" + s.Password + "@" + s.Address + "/postgres?sslmode=disable"
	if schema != "" {
		dsn += "&search_path=" + schema
	}
	return dsn
}

// Start starts a stopped server, and returns when it accepts connections.
func (s *Server) Start() error {
	host, port, _ := net.SplitHostPort(s.Address)
	args := []string{"-h", host, "-p", port, "-k", ""}
	for _, setting := range s.settings {
		args = append(args, "-c", setting)
	}
	cmd, err := s.command("postgres", args...)
	if err != nil {
		return err
	}
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the log has the cause
	}()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for {
		conn, err := pgx.Connect(ctx, s.DSN(""))
		if err == nil {
			return conn.Close(ctx)
		}
		select {
		case <-exited:
			return fmt.Errorf("PostgreSQL exited:\n%s", s.Log())
		case <-ctx.Done():
			return fmt.Errorf("waiting for PostgreSQL: %w\n%s", err, s.Log())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Crash stops the server at once, so that its next start has to recover. What
// it had not written to its log of changes is lost.
func (s *Server) Crash() error {
	if s.process == nil {
		return nil
	}
	if err := s.process.Signal(syscall.SIGQUIT); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	<-s.exited
	s.process = nil
	return nil
}

// Log returns what the server has logged.
func (s *Server) Log() string {
	log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(log)
}

// Close stops the server and removes its files.
func (s *Server) Close() error { return errors.Join(s.Crash(), os.RemoveAll(s.dir)) }
