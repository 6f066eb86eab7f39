package disk

import (
	"io/fs"

	"golang.org/x/sys/unix"
)

// statx asks for more than Lstat has said of a name. The masks of the answer are empty if the system does not tell.
func (d *Dir) statx(info fs.FileInfo, mask int) (st unix.Statx_t) {
	self, err := d.handle()
	if err != nil || retry(func() error { return unix.Statx(int(self.Fd()), info.Name(), unix.AT_SYMLINK_NOFOLLOW, mask, &st) }) != nil {
		return unix.Statx_t{}
	}
	return st
}

func (d *Dir) born(info fs.FileInfo) int64 {
	st := d.statx(info, unix.STATX_BTIME)
	if st.Mask&unix.STATX_BTIME == 0 {
		return 0
	}
	return st.Btime.Sec*1e9 + int64(st.Btime.Nsec)
}
