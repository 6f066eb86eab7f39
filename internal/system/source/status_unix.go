//go:build unix

package source

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"downpour/internal/system/disk"
)

// statBlock is the unit of st_blocks, whatever the file system's own.
const statBlock = 512

var user = uint32(os.Geteuid())

// openFolder goes around os.Open, which would offer each folder to the poller.
func openFolder(location string) (*os.File, error) {
	var fd int
	err := uninterrupted(func() (err error) {
		fd, err = unix.Open(location, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), location), nil
}

// statPath follows links.
func statPath(location string) (status, error) { return statAt(unix.AT_FDCWD, location, 0) }

// statLink does not follow links.
func statLink(location string) (status, error) {
	return statAt(unix.AT_FDCWD, location, unix.AT_SYMLINK_NOFOLLOW)
}

// statIn is statLink for a name in a folder.
func statIn(dir *os.File, name string) (status, error) {
	return statAt(int(dir.Fd()), name, unix.AT_SYMLINK_NOFOLLOW)
}

func statAt(dir int, name string, flags int) (status, error) {
	var st unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstatat(dir, name, &st, flags) })
	return newStatus(&st), err
}

func statFile(f *file) (status, error) {
	var st unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstat(f.fd, &st) })
	return newStatus(&st), err
}

// uninterrupted repeats a call that a signal cut short, as network file systems allow.
func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func newStatus(st *unix.Stat_t) status {
	s := status{
		version:        version{size: st.Size, mtime: st.Mtim.Nano(), inode: st.Ino},
		ctime:          st.Ctim.Nano(),
		mode:           uint16(st.Mode & 0o7777),
		allocated:      st.Blocks * statBlock,
		surelyReadable: st.Mode&0o444 == 0o444 || st.Uid == user && st.Mode&0o400 != 0,
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		s.kind = kindFile
	case unix.S_IFDIR:
		s.kind = kindFolder
	case unix.S_IFLNK:
		s.kind = kindLink
	case unix.S_IFBLK:
		s.kind = kindDisk
	case unix.S_IFCHR:
		if disk.CharacterDisks { // if it is no disk, it will not tell a size
			s.kind = kindDisk
		}
	}
	return s
}
