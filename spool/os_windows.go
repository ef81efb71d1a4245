package spool

import (
	"io/fs"
	"os"
)

// Windows cannot sync a directory, and drops a lock when its file is closed.

func syncDir(string) error { return nil }

func unlock(*os.File) {}

// replace closes the spool first, since Windows renames nothing over an open
// file. For the same reason it fails if another process gets in between.
func replace(old *file, _ fs.FileInfo, from string) error {
	if err := old.db.Close(); err != nil {
		return err
	}
	return os.Rename(from, old.os.Name())
}
