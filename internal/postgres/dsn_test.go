package postgres

import (
	"strings"
	"testing"
)

func TestRedact(t *testing.T) {
	for dsn, want := range map[string]string{
		"postgres://u:hunter2@db.example.com:5432/shop":                        "postgres://db.example.com:5432/shop?search_path=hookhold",
		"postgresql://u@[::1]:6432/shop?password=hunter2&search_path=inbox":    "postgres://[::1]:6432/shop?search_path=inbox",
		"postgres://u:hunter2%40%2F@a.example.com:1,b.example.com:2/shop":      "postgres://a.example.com:1,b.example.com:2/shop?search_path=hookhold",
		"host=db.example.com port=5433 user=u password='hunter2 x' dbname=app": "postgres://db.example.com:5433/app?search_path=hookhold",
	} {
		if got, err := Redact(dsn); got != want || err != nil {
			t.Errorf("Redact(%q) = %q, %v; want %q", dsn, got, err, want)
		}
	}
}

func TestBadDSNIsRefusedWithoutItsPassword(t *testing.T) {
	for _, dsn := range []string{
		"",
		"hunter2",
		"postgres://u:hunter2@127.0.0.1:port/shop",
		"postgres://u:hunter2%zz@127.0.0.1/shop",
		"postgres://u:12/hunter2@127.0.0.1/shop",
		"postgres://u:a@hunter2@127.0.0.1/shop",
		"postgres://u:hunter2@127.0.0.1/shop?sslmode=maybe",
		"postgres://u:hunter2@127.0.0.1/shop?search_path=a,b",
		"host=127.0.0.1 password='hunter2",
		"host=127.0.0.1 user= password=hunter2",
		"host=127.0.0.1 dbname= password=hunter2",
		"host= password=hunter2",
		"host=127.0.0.1 application_name= password=hunter2",
		"host=127.0.0.1;user=u;password=hunter2",
		"host=127.0.0.1,password=hunter2",
		"host=127.0.0.1 user=u;Pwd=hunter2",
		"Host=127.0.0.1;Username=u;Password=hunter2",
		"postgres://u@127.0.0.1/shop&password=hunter2",
		"postgres://127.0.0.1/shop;password=hunter2",
	} {
		if got, err := Redact(dsn); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("Redact(%q) = %q, %v", dsn, got, err)
		} else if _, openErr := Open(dsn, Options{}); openErr == nil || openErr.Error() != err.Error() {
			t.Errorf("Open(%q): %v; want %v", dsn, openErr, err)
		}
	}
}
