package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// These requests are from <sys/disk.h>, which package unix leaves out.
const (
	getSectorSize  = 0x40046418 // DKIOCGETBLOCKSIZE
	getSectorCount = 0x40086419 // DKIOCGETBLOCKCOUNT
	flushDiskCache = 0x20006416 // DKIOCSYNCHRONIZECACHE
)

// askGeometry can read both answers as an int, which has 64 bits and is little-endian on every Mac.
func askGeometry(f *os.File) (geometry, error) {
	sector, err := unix.IoctlGetInt(int(f.Fd()), getSectorSize)
	if err != nil {
		return geometry{}, err
	}
	count, err := unix.IoctlGetInt(int(f.Fd()), getSectorCount)
	return geometry{size: int64(count) * int64(sector), sector: int64(sector)}, err
}
