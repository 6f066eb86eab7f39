//go:build unix

package source

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// A file is open for reading. It goes around os.File, whose dealings with the poller
// and the collector cost a third as much as opening and reading a small file.
type file struct{ fd int }

// openFile does not wait, even if a FIFO has taken the file's place.
func openFile(location string, follow bool) (*file, error) {
	flags := unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC
	if !follow {
		flags |= unix.O_NOFOLLOW
	}
	f := new(file)
	if err := uninterrupted(func() (err error) {
		f.fd, err = unix.Open(location, flags, 0)
		return err
	}); err != nil {
		return nil, err
	}
	return f, nil
}

// ReadAt implements io.ReaderAt.
func (f *file) ReadAt(buf []byte, offset int64) (filled int, err error) {
	for filled < len(buf) && err == nil {
		err = uninterrupted(func() error {
			n, err := unix.Pread(f.fd, buf[filled:], offset+int64(filled))
			if err == nil && n == 0 {
				return io.EOF
			}
			filled += max(n, 0)
			return err
		})
	}
	return filled, err
}

func (f *file) Close() error { return unix.Close(f.release()) }

// release gives up the descriptor, so that a later call cannot reach another file that has its number.
func (f *file) release() (fd int) {
	fd, f.fd = f.fd, -1
	return fd
}

// openDisk opens a device, following links.
func openDisk(location string) (*os.File, error) {
	f, err := openFile(location, true)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(f.release()), location), nil
}
