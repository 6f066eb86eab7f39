package disk

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/windows"
)

const noBlock = 0

// Allocated returns the bytes of disk that a file takes.
func Allocated(info fs.FileInfo) int64 { return info.Size() }

// HardLinked reports whether a file is known to have another name too.
func HardLinked(fs.FileInfo) bool { return false }

func inode(fs.FileInfo) uint64 { return 0 }

func ctime(fs.FileInfo) int64 { return 0 }

func volume(fs.FileInfo) uint64 { return 0 }

func (*File) nextExtent(from, size int64) (start, end int64) { return from, size }

func isBusy(err error) bool { return errors.Is(err, windows.ERROR_SHARING_VIOLATION) }

func lockFile(f *os.File, exclusive bool) error {
	flags := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if exclusive {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrLocked
	}
	return err
}

func unlockFile(f *os.File) {
	_ = windows.UnlockFileEx(windows.Handle(f.Fd()), 0, 1, 0, new(windows.Overlapped))
}

// Space returns the room that is left for this user, if the file system tells.
func (d *Dir) Space() (space Space, known bool) {
	var free uint64
	path, err := windows.UTF16PtrFromString(d.path)
	if err != nil || windows.GetDiskFreeSpaceEx(path, &free, nil, nil) != nil {
		return Space{}, false
	}
	return Space{Bytes: int64(free), Files: -1, Unit: 1, Uncompressed: neverCompresses(path)}, true
}

// neverCompresses reports whether a folder is on a local drive, and does not have its new files compressed.
func neverCompresses(folder *uint16) bool {
	var root [windows.MAX_PATH + 1]uint16
	attributes, err := windows.GetFileAttributes(folder)
	return err == nil && attributes&windows.FILE_ATTRIBUTE_COMPRESSED == 0 &&
		windows.GetVolumePathName(folder, &root[0], uint32(len(root))) == nil &&
		windows.GetDriveType(&root[0]) != windows.DRIVE_REMOTE
}
