package cli

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/hookhold/hookhold/internal/operator"
	"github.com/hookhold/hookhold/spool"
)

func private(t *testing.T, path string) {
	t.Helper()
	info, err := os.Stat(path)
	if check(t, err); info.Mode() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("%s has mode %s", path, info.Mode())
	}
}

func filesIn(t *testing.T, dir string) []string {
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	check(t, err)
	return files
}

func TestBackup(t *testing.T) {
	t.Parallel()
	g, dir := newGateway(t), t.TempDir()
	g.stock()
	copied := filepath.Join(dir, "copy.db")
	says(t, g.run("backup", copied), "Wrote a backup")
	private(t, copied)
	backup := onSpool(t, copied)
	backup.lists("", stocked...)
	says(t, backup.run("check"), "No damage found.")
	onSpool(t, tempFile(t, backup.run("backup", "-"))).lists("", stocked...)

	g.run("discard", "new")
	g.fails("add --yes", "backup", copied)
	g.fails("is the spool itself", "backup", g.path, "--yes")
	backup.fails("is the spool itself", "export", copied, "--yes")
	g.fails("is a directory", "backup", dir)
	backup.lists("", stocked...)
	g.run("backup", copied, "--yes")
	backup.lists("", stocked[1:]...)

	g.cutOff()
	g.fails("was not written", "backup", copied, "--yes")
	backup.lists("", stocked[1:]...)
	equal(t, "files", filesIn(t, dir), []string{copied})
}

func TestExportAndImport(t *testing.T) {
	t.Parallel()
	g, dir := newGateway(t), t.TempDir()
	g.stock()
	e := hostile()
	e.Header.Set("Authorization", "Bearer kept")
	g.add(e)
	g.addMany(600)
	g.run("discard", "bulk0")
	file := filepath.Join(dir, "events.jsonl")
	says(t, g.run("export", file), "Exported 604 events")
	private(t, file)

	running, stopped := newGateway(t), onSpool(t, filepath.Join(dir, "new", "spool.db"))
	lines := func(s shell) []string { return slices.Sorted(strings.Lines(s.run("export"))) }
	for _, s := range []shell{running.shell, stopped} {
		says(t, s.run("import", file), "Imported 604 events and 1 id whose event is gone.")
		equal(t, "a second import", s.piping(g.run("export")).run("import", "--json"), `{"events":0,"known":604,"remembered":0}`+"\n")
		if !slices.Equal(lines(s), lines(g.shell)) {
			t.Error("the copy's export differs")
		}
	}
	got, err := running.spool.Get(t.Context(), 5)
	check(t, err)
	equal(t, "the hostile event", []any{got.ID, got.Type, got.URL, got.Header, got.Body}, []any{e.ID, e.Type, e.URL, e.Header, e.Body})
	outcome, err := running.spool.Add(t.Context(), envelope("blog", "bulk0", "post"), nil)
	equal(t, "a repeat of the discarded event", []any{outcome, err}, []any{spool.Duplicate, nil})
	equal(t, "lines in the log", running.logs.FilterMessage("operator imported events").Len(), 2)
}

func TestADiscardedEventComesBackOnlyUnderANewId(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(1)
	export := g.run("export")
	g.run("discard", "bulk0")
	says(t, g.piping(export).run("import"), "Imported 0 events; 1 event was known already.")
	_, notes, _ := g.piping(export).try("import")
	says(t, notes, "was discarded")
	g.piping(strings.Replace(export, `"id":"bulk0"`, `"id":"bulk0-again"`, 1)).run("import")
	g.lists("", "blog/default bulk0-again dead")
}

func TestImportOfABadFile(t *testing.T) {
	t.Parallel()
	g, dir := newGateway(t), t.TempDir()
	s := onSpool(t, filepath.Join(dir, "spool.db"))
	s.fails("the input is empty", "import")
	s.fails("line 1: it is not", "import", g.path)
	s.fails("no such file", "import", filepath.Join(dir, "missing"))
	equal(t, "files", filesIn(t, dir), []string{})
	says(t, s.piping(g.run("export")).run("import"), "Imported 0 events.")

	g.stock()
	export := g.run("export")
	says(t, s.piping(strings.Replace(export, `"ping"`, "ping", 1)).fails("line 4: it is not JSON", "import"), "Imported 2 events.")
	says(t, s.piping(export).run("import"), "Imported 2 events; 2 events were known already.")
	s.lists("", stocked...)

	full := newGateway(t)
	full.spool.SetLimits(spool.Limits{MaxSize: 1})
	full.piping(export).fails("raise max_size, and import the same file again", "import")
}

func TestADamagedSpool(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	s := g.stop()
	file, err := os.ReadFile(g.path)
	check(t, err)
	check(t, os.WriteFile(g.path, bytes.ReplaceAll(file, []byte("ORD-new"), []byte("ORD-neW")), 0o600))

	says(t, s.fails("the spool is damaged", "check"), `event "new" on route shop fails its checksum`)
	says(t, s.run("show", "new"), "The stored request is damaged")
	s.fails("is damaged", "show", "new", "--body")
	s.fails("its stored request is damaged", "replay", "new")
	saved := filepath.Join(t.TempDir(), "saved.jsonl")
	says(t, s.fails("the export holds all that was readable", "export", saved), "Exported 3 events", `event "new" on route shop is unreadable`)

	rescued := newGateway(t)
	rescued.run("import", saved)
	rescued.lists("", stocked[1:]...)
	rescued.add(envelope("shop", "new", "order.paid")) // as its sender would send it again
	rescued.lists("", stocked...)
}

func TestATruncatedSpool(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	const metaPages = 16 << 10
	s := onSpool(t, tempFile(t, g.run("backup", "-")[:metaPages]))
	s.fails("the file is truncated to 16384 of", "status")
	lacks(t, s.fails("hookhold export", "check"), "runtime error")
	lacks(t, s.fails("all that was readable", "export"), "runtime error")
}

func TestCompact(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.addMany(1000)
	g.stock()
	g.run("discard", "--route", "blog", "--yes")
	g.fails("stop it, and give the path with --spool", "compact")
	s := g.stop()
	if sizes := rowsOf[map[string]int64](t, s.run("compact", "--json"))[0]; sizes["freed_bytes"] <= 0 || sizes["file_bytes"] <= 0 {
		t.Errorf("it did not shrink: %v", sizes)
	}
	s.lists("", stocked...)
	onSpool(t, "postgres://db.invalid/hookhold").fails("VACUUM FULL", "compact")
}

func TestSpoolFlagCreatesNothing(t *testing.T) {
	dir := t.TempDir()
	missing, foreign := onSpool(t, filepath.Join(dir, "typo.db")), onSpool(t, tempFile(t, strings.Repeat("text\n", 9000)))
	for _, args := range [][]string{
		{"status"}, {"list"}, {"show", "a"}, {"replay", "a"}, {"discard", "a"}, {"pause", "a"}, {"resume", "a"}, {"rejected"}, {"explain"},
		{"check"}, {"compact"}, {"export"}, {"backup", filepath.Join(dir, "copy.db")},
	} {
		missing.fails("there is no spool at", args...)
		foreign.fails("it is not a Hookhold spool", args...)
	}
	equal(t, "files", filesIn(t, dir), []string{})
}

func TestSpoolFlagOnARunningGateway(t *testing.T) {
	t.Parallel()
	onSpool(t, newGateway(t).path).fails("probably a running gateway; leave out --spool", "list")
}

// fullDisk fails as a redirection to a full disk does.
type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestOutputThatCannotBeWrittenIsAnError(t *testing.T) {
	t.Parallel()
	g := newGateway(t)
	g.stock()
	for _, args := range [][]string{{"export"}, {"backup", "-"}, {"list"}, {"show", "new", "--body"}} {
		if execute(context.Background(), nil, fullDisk{}, io.Discard, append(args, g.where...)...) == nil {
			t.Errorf("%q succeeded", args)
		}
	}
}

func TestVersion(t *testing.T) {
	equal(t, "version", shell{T: t}.run("version"), "hookhold "+operator.Version()+"\n")
}
