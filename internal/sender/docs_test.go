package sender

import (
	"flag"
	"os"
	"strings"
	"testing"
	texttemplate "text/template"

	"github.com/google/go-cmp/cmp"
)

const docsPath = "../../docs/senders.md"

var update = flag.Bool("update", false, "rewrite docs/senders.md")

func TestDocs(t *testing.T) {
	var infos []Info
	for _, s := range All() {
		infos = append(infos, s.Info())
	}
	page := texttemplate.Must(texttemplate.New("senders.md.tmpl").Funcs(texttemplate.FuncMap{"join": strings.Join}).ParseFiles("testdata/senders.md.tmpl"))
	var want strings.Builder
	if err := page.Execute(&want, infos); err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile(docsPath, []byte(want.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	got := strings.ReplaceAll(string(must(os.ReadFile(docsPath))), "\r\n", "\n")
	if diff := cmp.Diff(want.String(), got); diff != "" {
		t.Errorf("docs/senders.md is out of date: run go test ./internal/sender -run TestDocs -update\n%s", diff)
	}
	for option := range new(Custom).options() {
		if !strings.Contains(got, "| `"+option+" ") {
			t.Errorf("the docs lack the scheme option %s", option)
		}
	}
}
