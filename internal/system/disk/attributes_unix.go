//go:build unix

package disk

import (
	"io/fs"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

func groupOf(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Gid) }

// GroupGivenBy returns the group that a folder gives to what is made in it, or NoGroup.
func GroupGivenBy(folder fs.FileInfo) int {
	if folder.Mode()&groupInheritanceBit != groupInheritanceBit {
		return NoGroup
	}
	return groupOf(folder)
}

// maySetgid reports whether this user can give a file a mode with the setgid bit.
func maySetgid(info fs.FileInfo) bool {
	groups, _ := os.Getgroups() // without them the answer errs towards changing nothing
	return os.Geteuid() == 0 || slices.Contains(append(groups, os.Getegid()), groupOf(info))
}

func (d *Dir) touchLink(name string, mtime int64) error {
	self, err := d.handle()
	if err != nil {
		return err
	}
	at := unix.NsecToTimespec(mtime)
	if err := unix.UtimesNanoAt(int(self.Fd()), name, []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return &fs.PathError{Op: "touch", Path: name, Err: err}
	}
	return nil
}
