package spool

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"
)

const (
	// formatVersion rises when an older release could misread the file. Extras
	// and optional buckets leave it as it is, since a release passes over those
	// that it does not know. A new file has this version.
	formatVersion = compressedFormat
	pageSize      = 8192
	// lockWait lets a process that is stopping finish, and is short enough for
	// a person to wait for the error.
	lockWait = 3 * time.Second
)

var formatKey = []byte("format")

// file is an open bbolt database that was found to be a spool.
type file struct {
	db *bolt.DB
	os *os.File
}

// openFile refuses anything that is not a whole spool of a known format, and
// leaves it untouched. It looks before it opens for writing, because bbolt may
// write to a file while opening it.
func openFile(path string, opts Options) (*file, error) {
	f, err := openBolt(path, true, opts.LockWait)
	if err != nil {
		return nil, err
	}
	if err := f.inspect(opts.Salvage); err != nil {
		return nil, errors.Join(err, f.db.Close())
	}
	if opts.ReadOnly {
		return f, nil
	}
	if err := f.db.Close(); err != nil {
		return nil, err
	}
	return openBolt(path, false, opts.LockWait)
}

const (
	remedyMove    = "check the spool's path, or move this file away to start an empty spool"
	remedyRestore = "restore a backup, or save what is readable with `hookhold export --spool` and move the file away"
)

func openBolt(path string, readOnly bool, wait time.Duration) (*file, error) {
	switch info, err := os.Stat(path); {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file; give the path of the spool file itself, such as <directory>/spool.db")
	case info.Size() == 0:
		return nil, fmt.Errorf("%w: the file is empty; restore a backup, or delete it to start an empty spool", ErrDamaged)
	}
	f := new(file)
	err := guarded(func() (err error) {
		f.db, err = openMapped(path, bolt.Options{
			ReadOnly:     readOnly,
			Timeout:      wait,
			FreelistType: bolt.FreelistMapType,
			OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
				f.os, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
				return f.os, err
			},
		})
		return err
	})
	switch {
	case err == nil && f.moved():
		// It was replaced, as Compact does, while we waited for its lock.
		_ = f.db.Close()
		return openBolt(path, readOnly, wait)
	case err == nil:
		return f, nil
	case errors.Is(err, berrors.ErrTimeout):
		return nil, ErrLocked
	case errors.Is(err, ErrDamaged): // a panic, so bbolt did not clean up
		unlock(f.os)
		_ = f.os.Close()
		return nil, fmt.Errorf("%w; %s", err, remedyRestore)
	case errors.Is(err, berrors.ErrInvalid):
		return nil, fmt.Errorf("it is not a Hookhold spool; %s", remedyMove)
	case errors.Is(err, syscall.ENOMEM):
		return nil, fmt.Errorf("%w: the whole file must fit into the process's address space; raise `ulimit -v`, or systemd's LimitAS", err)
	case errors.As(err, new(syscall.Errno)): // the system's doing, not the file's
		return nil, err
	default:
		return nil, fmt.Errorf("%w; %s", err, remedyRestore)
	}
}

// openMapped is bolt.Open with a large map where address space is free, because
// growing the map waits for all readers and stalls the writer meanwhile. Where it
// is limited, the map leaves most of it to the rest of the process.
func openMapped(path string, opts bolt.Options) (db *bolt.DB, err error) {
	sizes := []int{1 << (bits.UintSize/2 + 4), 256 << 20, 0} // 64 GiB first
	// On Windows the map's size would become the file's.
	if runtime.GOOS == "windows" || bits.UintSize == 32 {
		sizes = []int{0}
	}
	for _, size := range sizes {
		opts.InitialMmapSize = size
		db, err = bolt.Open(path, 0o600, &opts)
		if !errors.Is(err, syscall.ENOMEM) {
			break
		}
	}
	return db, err
}

func (f *file) inspect(salvage bool) error {
	info, err := f.os.Stat()
	if err != nil {
		return err
	}
	err = f.view(time.Time{}, func(t *txn) {
		if need := t.tx.Size(); info.Size() < need && !salvage {
			must(fmt.Errorf("%w: the file is truncated to %d of %d bytes", ErrDamaged, info.Size(), need))
		}
		if t.tx.Bucket(buckets[meta].name) == nil {
			must(fmt.Errorf("it is another program's bbolt database, not a Hookhold spool; %s", remedyMove))
		}
		version := t.format()
		if version == 0 {
			must(fmt.Errorf("%w: it has no format version", ErrDamaged))
		}
		if version > formatVersion {
			must(fmt.Errorf("a newer Hookhold wrote it, in format %d, and this one reads up to format %d; upgrade Hookhold", version, formatVersion))
		}
	})
	switch {
	case !errors.Is(err, ErrDamaged):
		return err
	case salvage:
		return nil
	}
	return fmt.Errorf("%w; %s", err, remedyRestore)
}

// format returns the file's version, or zero if it has none.
func (t *txn) format() uint32 {
	if stored := t.get(meta, formatKey); len(stored) == 4 {
		return binary.BigEndian.Uint32(stored)
	}
	return 0
}

func (f *file) view(now time.Time, fn func(*txn)) error {
	return guarded(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			fn(&txn{tx: tx, now: now})
			return nil
		})
	})
}

// moved reports whether the file's path has stopped leading to it.
func (f *file) moved() bool {
	named, err := os.Stat(f.os.Name())
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	open, err := f.os.Stat()
	return err == nil && !os.SameFile(named, open)
}

// createFile makes an empty spool unless something is at path. The file appears
// whole or not at all.
func createFile(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil // openFile reports any other error
	}
	dir := filepath.Dir(path)
	if err := makeDir(dir); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, filepath.Base(path)+".new*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := temp.Close(); err != nil {
		return err
	}
	db, err := bolt.Open(temp.Name(), 0o600, &bolt.Options{PageSize: pageSize})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, b := range buckets[:held] {
			if _, err := tx.CreateBucket(b.name); err != nil {
				return err
			}
		}
		return tx.Bucket(buckets[meta].name).Put(formatKey, binary.BigEndian.AppendUint32(nil, formatVersion))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	// A link, unlike a rename, cannot replace a spool that another process has
	// just made. Not every file system has links.
	if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(temp.Name(), path); err != nil {
			return err
		}
	}
	return syncDir(dir)
}

// makeDir is os.MkdirAll, with each new entry synced.
func makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(filepath.Dir(dir))
}
