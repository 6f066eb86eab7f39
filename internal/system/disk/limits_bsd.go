//go:build unix && !linux

package disk

import (
	"io/fs"
	"math"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// groupInheritanceBit is none, since here new files always get their folder's group.
const groupInheritanceBit fs.FileMode = 0

var (
	errTooLong    error = unix.ENAMETOOLONG
	otherRefusals []error
)

// fileSystemOf returns the name of a file system's type, or "" if it does not tell.
func fileSystemOf(f *os.File) string {
	var st unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &st) != nil {
		return ""
	}
	return unix.ByteSliceToString(st.Fstypename[:])
}

func (f *File) canGrowTo(size int64) bool {
	return size <= math.MaxUint32 || !strings.HasPrefix(fileSystemOf(f.file), "msdos")
}

func (d *Dir) isSMB() bool {
	self, err := d.handle()
	return err == nil && fileSystemOf(self) == "smbfs"
}
