//go:build unix

package disk

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// noBlock keeps a FIFO from blocking an open, and spares Go four fcntl calls.
const noBlock = unix.O_NONBLOCK

// statUnit is the unit of st_blocks.
const statUnit = 512

// Allocated returns the bytes of disk that a file takes.
func Allocated(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Blocks * statUnit }

// HardLinked reports whether a file has another name too.
func HardLinked(info fs.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink > 1 }

func inode(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }

func volume(info fs.FileInfo) uint64 {
	return uint64(info.Sys().(*syscall.Stat_t).Dev) //nolint:unconvert // the type varies by system
}

// nextExtent takes all the rest for data where the file system does not tell.
func (f *File) nextExtent(from, size int64) (start, end int64) {
	start, err := f.file.Seek(from, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return size, size
	}
	if err == nil {
		end, err = f.file.Seek(start, unix.SEEK_HOLE)
	}
	if err != nil || end <= from {
		return from, size
	}
	return start, end
}

func isBusy(err error) bool { return errors.Is(err, unix.EBUSY) }

func lockFile(f *os.File, exclusive bool) error {
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}

func unlockFile(f *os.File) { _ = unix.Flock(int(f.Fd()), unix.LOCK_UN) }

// Space returns the room that is left for an ordinary user, if the file system tells.
func (d *Dir) Space() (space Space, known bool) {
	var st unix.Statfs_t
	self, err := d.handle()
	if err != nil || unix.Fstatfs(int(self.Fd()), &st) != nil || st.Blocks == 0 {
		return Space{}, false
	}
	space = Space{Bytes: int64(st.Bavail) * int64(st.Bsize), Files: -1, Unit: 1, Uncompressed: neverCompresses(&st)} //nolint:unconvert // the types vary by system
	if hasPlainBlocks(&st) {
		space.Unit = int64(st.Bsize) //nolint:unconvert // as above
		if st.Files > 0 {
			space.Files = int64(st.Ffree)
		}
	}
	return space, true
}
