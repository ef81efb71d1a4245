package inspector

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"embed"
	"encoding/json"
	"fmt"
	"html/template"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/hookhold/hookhold/internal/operator"
)

//go:embed static page.html refusal.html
var files embed.FS

var templates = template.Must(template.ParseFS(files, "*.html"))

// contentTypes stands in for the system's table, which on Windows can name a
// type for scripts that browsers refuse to run.
var contentTypes = map[string]string{
	".css": "text/css; charset=utf-8",
	".js":  "text/javascript; charset=utf-8",
	".svg": "image/svg+xml",
}

func (h *Handler) servePage(w http.ResponseWriter, r *http.Request) {
	render(w, http.StatusOK, "page.html", map[string]any{"ReadOnly": h.ReadOnly, "Notice": h.Notice, "User": operator.User(r.Context())})
}

func serveFile(w http.ResponseWriter, r *http.Request, name string) {
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		Refuse(w, r, http.StatusNotFound, "The inspector has no such file.")
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	w.Header().Set("Cache-Control", "private, no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

// Refuse answers with a reason for people: as the API would to a call of the
// page, and otherwise as a page that needs no other file. Backticks in the
// reason enclose code.
func Refuse(w http.ResponseWriter, r *http.Request, status int, reason string) {
	protect(w.Header())
	if name, _ := cutMarker(r.URL.Path); strings.HasPrefix(name, "api/") {
		Fail(w, status, reason)
		return
	}
	type piece struct {
		Text string
		Code bool
	}
	var pieces []piece
	for i, text := range strings.Split(reason, "`") {
		pieces = append(pieces, piece{text, i%2 == 1})
	}
	nonce := rand.Text()
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'nonce-"+nonce+"'; frame-ancestors 'none'")
	render(w, status, "refusal.html", map[string]any{"Title": http.StatusText(status), "Reason": pieces, "Nonce": nonce})
}

// Fail answers a call as the API does when it fails.
func Fail(w http.ResponseWriter, status int, reason string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(operator.Error{Message: reason}) // fails only if the client has gone
}

func render(w http.ResponseWriter, status int, name string, data any) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_ = templates.ExecuteTemplate(w, name, data) // fails only if the client has gone
}
