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

// IsMountPoint reports whether something is mounted on the name in d that info describes. A bind
// mount has its parent's device number, and a Btrfs subvolume has another without being mounted.
func (d *Dir) IsMountPoint(info fs.FileInfo) bool {
	if st := d.statx(info, 0); st.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	}
	return !d.SharesVolumeWith(info)
}
