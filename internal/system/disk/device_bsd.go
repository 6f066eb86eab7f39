//go:build darwin || freebsd

package disk

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

// CharacterDisks says whether a disk can be a character device on this system.
// All of FreeBSD's are, and so is /dev/rdiskN on macOS.
const CharacterDisks = true

// syncDevice empties the system's cache and then the disk's own, which fsync leaves
// alone here. File.Sync will not do: on macOS it makes a request that is meant for a file system.
func syncDevice(f *File) error {
	if err := f.sys.before(Sync, f.path); err != nil {
		return err
	}
	fd := int(f.file.Fd())
	err := unix.Fsync(fd)
	if err == nil || hasNoCache(err) {
		err = unix.IoctlSetInt(fd, flushDiskCache, 0)
	}
	if err == nil || hasNoCache(err) {
		return nil
	}
	return &fs.PathError{Op: "sync", Path: f.path, Err: err}
}

// hasNoCache reports whether err says that a device does not know the request to empty a cache.
func hasNoCache(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.ENOTTY) || errors.Is(err, unix.EINVAL)
}
