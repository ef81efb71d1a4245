package spool

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// allocate has the file system set aside the bytes from offset to end, and
// reports false if it has no room for them. One that cannot do it at all is
// taken to have room: there, a failed commit is the first sign of a full disk.
func allocate(f *os.File, offset, end int64) bool {
	err := unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, offset, end-offset)
	return !errors.Is(err, unix.ENOSPC) && !errors.Is(err, unix.EDQUOT)
}
