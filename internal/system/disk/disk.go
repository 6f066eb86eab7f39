// Package disk is the store's only way to the file system. Every handle comes
// from an os.Root and every call takes a single name, so no path and no link
// leads outside. A hook sees each operation first, which lets tests fail it or
// work out what a power cut would leave.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// An Op is a kind of operation, as a hook sees it.
type Op int

// The kinds of operation.
const (
	Read    Op = iota // changes nothing
	Change            // changes a file or a folder, not yet durably
	Sync              // makes one file's bytes, or one folder's names, durable
	SyncAll           // makes the whole file system durable

	// These are the changes that some systems refuse while they allow the rest.
	SetMode     // sets a mode
	SetTime     // sets an mtime
	Link        // makes a symbolic link
	OpenToWrite // opens an existing file for writing
)

// A System opens folders and devices. Its zero value is the real thing.
type System struct {
	// Hook is called before each operation, and fails it by returning an error.
	Hook func(op Op, path string) error
	// Portable turns off what only Linux has.
	Portable bool
}

func (s System) before(op Op, path string) error {
	if s.Hook == nil {
		return nil
	}
	return s.Hook(op, path)
}

// Open opens the folder at path, which the user gave and so may lead through links.
func (s System) Open(path string) (*Dir, error) {
	if err := s.before(Read, path); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	info, err := root.Stat(".")
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return &Dir{sys: s, root: root, path: path, info: info}, nil
}

// Make is Open for a folder that may be missing. What it creates is durable.
func (s System) Make(path string) (*Dir, error) {
	d, err := s.Open(path)
	if !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path {
		return d, err
	}
	parent, err := s.Make(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	if err := parent.Mkdir(filepath.Base(path), fs.ModePerm); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if err := parent.Sync("."); err != nil {
		return nil, err
	}
	return s.Open(path)
}

// Space is the room left on a file system.
type Space struct {
	Bytes int64
	Files int64 // negative if there is no fixed limit
	Unit  int64 // a file surely takes a multiple of this many bytes
	// Uncompressed says that data surely takes its full size. It is false
	// where the file system may compress, or hands the data to another that may.
	Uncompressed bool
}
