//go:build !unix

package source

import (
	"io/fs"
	"os"
	"path/filepath"
)

// othersWrite is cleared from modes. These systems report all files as open to
// everyone, which they should not become on a Unix receiver.
const othersWrite = 0o022

func openFolder(location string) (*os.File, error) { return os.Open(location) }

type file = os.File

func openFile(location string, _ bool) (*file, error) { return os.Open(location) }

func openDisk(location string) (*os.File, error) { return os.Open(location) }

// statPath follows links.
func statPath(location string) (status, error) { return newStatus(os.Stat(location)) }

// statLink does not follow links.
func statLink(location string) (status, error) { return newStatus(os.Lstat(location)) }

// statIn is statLink for a name in a folder.
func statIn(dir *os.File, name string) (status, error) {
	return statLink(filepath.Join(dir.Name(), name))
}

func statFile(f *file) (status, error) { return newStatus(f.Stat()) }

// newStatus has no ctime and no inode to go by, so the size and mtime must do.
func newStatus(info fs.FileInfo, err error) (status, error) {
	if err != nil {
		return status{}, err
	}
	mtime := info.ModTime().UnixNano()
	s := status{
		version:   version{size: info.Size(), mtime: mtime},
		ctime:     mtime,
		mode:      uint16(info.Mode().Perm() &^ othersWrite),
		allocated: info.Size(),
	}
	switch info.Mode().Type() {
	case 0:
		s.kind = kindFile
	case fs.ModeDir:
		s.kind = kindFolder
	case fs.ModeSymlink:
		s.kind = kindLink
	}
	return s, nil
}
