//go:build !darwin && !freebsd

package disk

import (
	"io"
	"os"
)

// CharacterDisks says whether a disk can be a character device on this system.
const CharacterDisks = false

func askGeometry(f *os.File) (geometry, error) {
	size, err := f.Seek(0, io.SeekEnd)
	return geometry{size: size, sector: 1}, err
}

func syncDevice(f *File) error { return f.Sync() }
