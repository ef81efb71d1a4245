package listener

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"testing/synctest"
)

func TestALargeBodyLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		sent := bytes.Repeat([]byte("x"), smallBody+1)
		open, _, err := receiveBody(ctx, httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(sent)))
		check(t, err)
		read := func() ([]byte, error) {
			body, _ := open()
			return io.ReadAll(body)
		}
		if got, err := read(); err != nil || !bytes.Equal(got, sent) {
			t.Fatalf("read %d bytes, and %v", len(got), err)
		}

		cancel()
		synctest.Wait()
		if _, err := read(); err == nil {
			t.Error("the file is still open")
		}
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("the directory has %v, and %v", left, err)
		}
	})
}
