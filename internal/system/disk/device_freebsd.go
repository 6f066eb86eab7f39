package disk

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const flushDiskCache = unix.DIOCGFLUSH

// askGeometry goes around unix.IoctlGetInt, whose int is too small for a size on 32 bits.
func askGeometry(f *os.File) (geometry, error) {
	var size int64
	var sector uint32
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, f.Fd(), unix.DIOCGMEDIASIZE, uintptr(unsafe.Pointer(&size)))
	if errno == 0 {
		_, _, errno = unix.Syscall(unix.SYS_IOCTL, f.Fd(), unix.DIOCGSECTORSIZE, uintptr(unsafe.Pointer(&sector)))
	}
	if errno != 0 {
		return geometry{}, errno
	}
	return geometry{size: size, sector: int64(sector)}, nil
}
