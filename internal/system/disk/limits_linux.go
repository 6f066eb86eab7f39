package disk

import (
	"errors"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"
)

// groupInheritanceBit is what a folder's mode needs for new files to get the folder's group.
const groupInheritanceBit = fs.ModeSetgid

var (
	errTooLong    error = unix.ENAMETOOLONG
	otherRefusals []error
)

// canGrowTo seeks, which Linux refuses past the largest size. Truncating would make FAT write zeros all the way.
func (f *File) canGrowTo(size int64) bool {
	_, err := f.file.Seek(size, io.SeekStart)
	return !errors.Is(err, unix.EINVAL)
}

func (d *Dir) isSMB() bool {
	var st unix.Statfs_t
	self, err := d.handle()
	return err == nil && unix.Fstatfs(int(self.Fd()), &st) == nil &&
		(uint32(st.Type) == unix.CIFS_SUPER_MAGIC || uint32(st.Type) == unix.SMB2_SUPER_MAGIC)
}
