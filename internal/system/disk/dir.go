package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// The owner's permissions.
const (
	ownerEnter     fs.FileMode = 0o500
	ownerReadWrite fs.FileMode = 0o600
	// OwnerAll lets the owner of a folder list it and change it.
	OwnerAll fs.FileMode = 0o700
)

// A Dir is an open folder. Its methods take one name, never a path, and are
// safe for concurrent use.
type Dir struct {
	sys  System
	root *os.Root
	path string
	info fs.FileInfo // when it was opened

	once    sync.Once
	self    *os.File // opened on demand, for the calls that os.Root lacks
	selfErr error

	syncOnce     sync.Once
	writesToSync bool // see syncsOnlyWriters
}

// Close releases the folder. A nil Dir has nothing to release.
func (d *Dir) Close() {
	if d == nil {
		return
	}
	_ = d.root.Close() // nothing was written through these
	if d.self != nil {
		_ = d.self.Close()
	}
}

// Path returns where name is, for messages.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Is reports whether info describes this very folder, under whatever name.
func (d *Dir) Is(info fs.FileInfo) bool { return os.SameFile(d.info, info) }

// SharesVolumeWith reports whether what info describes is on this folder's file system, as far as is known.
func (d *Dir) SharesVolumeWith(info fs.FileInfo) bool { return volume(d.info) == volume(info) }

// LiesIn reports whether this folder is the one that info describes, or is somewhere below it.
func (d *Dir) LiesIn(info fs.FileInfo) bool {
	path, err := filepath.Abs(d.path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	for ; err == nil && path != filepath.Dir(path); path = filepath.Dir(path) {
		if outer, err := os.Stat(path); err == nil && os.SameFile(outer, info) {
			return true
		}
	}
	return false
}

// SameVolume reports whether two folders are known to share a file system.
func (d *Dir) SameVolume(other *Dir) bool { return volume(d.info) == volume(other.info) }

// Do runs an operation on name past the hook, and gives its error the full path.
func (d *Dir) Do(op Op, name string, operation func() error) error {
	if d.sys.Hook != nil {
		if err := d.sys.Hook(op, d.Path(name)); err != nil {
			return err
		}
	}
	err := operation()
	if err == nil {
		return nil
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		failed.Path = d.Path(name)
	}
	return err
}

func (d *Dir) handle() (*os.File, error) {
	d.once.Do(func() { d.self, d.selfErr = d.root.OpenFile(".", os.O_RDONLY|noBlock, 0) })
	return d.self, d.selfErr
}

// Lstat describes name without following a link.
func (d *Dir) Lstat(name string) (info fs.FileInfo, err error) {
	err = d.Do(Read, name, func() error { info, err = d.root.Lstat(name); return err })
	return info, err
}

// Readlink returns a link's target.
func (d *Dir) Readlink(name string) (target string, err error) {
	err = d.Do(Read, name, func() error { target, err = d.root.Readlink(name); return err })
	return filepath.ToSlash(target), err
}

// Names returns up to limit of the names in the folder, or all if limit is 0.
func (d *Dir) Names(limit int) ([]string, error) {
	f, err := d.Open(".", os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.file.Readdirnames(limit)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return names, err
}

// Sub opens a folder in d, never through a link. One that its owner may not
// enter is given OwnerAll first.
func (d *Dir) Sub(name string) (*Dir, error) {
	info, err := d.Lstat(name)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return nil, &fs.PathError{Op: "open", Path: d.Path(name), Err: syscall.ENOTDIR}
	}
	if info.Mode()&ownerEnter != ownerEnter {
		_ = d.Chmod(name, info.Mode()|OwnerAll) // if it matters, opening fails
	}
	sub := &Dir{sys: d.sys, path: d.Path(name), info: info}
	if err := d.Do(Read, name, func() error { sub.root, err = d.root.OpenRoot(name); return err }); err != nil {
		return nil, err
	}
	return sub, nil
}

// MakeSub is Sub for a folder that may be missing.
func (d *Dir) MakeSub(name string, mode fs.FileMode) (*Dir, error) {
	if err := d.Mkdir(name, mode); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return d.Sub(name)
}

// Mkdir creates a folder.
func (d *Dir) Mkdir(name string, mode fs.FileMode) error {
	return d.Do(Change, name, func() error { return d.root.Mkdir(name, mode.Perm()) })
}

// Symlink creates a link, with its own mtime where the system can set one. The target is slash-separated.
func (d *Dir) Symlink(target, name string, mtime int64) error {
	if err := d.Do(Link, name, func() error { return d.root.Symlink(filepath.FromSlash(target), name) }); err != nil {
		return err
	}
	return d.TouchLink(name, mtime)
}

// Remove deletes a file, a link or an empty folder, if it exists.
func (d *Dir) Remove(name string) error {
	err := d.Do(Change, name, func() error { return d.root.Remove(name) })
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// RemoveAll deletes name and all that it holds.
func (d *Dir) RemoveAll(name string) error {
	return d.Do(Change, name, func() error { return d.root.RemoveAll(name) })
}

// Open opens a file, which is private if it is created. Should its mode shut
// its owner out, the mode is lifted for the moment of opening.
func (d *Dir) Open(name string, flag int) (*File, error) {
	f, err := d.open(name, flag)
	if !errors.Is(err, fs.ErrPermission) {
		return f, err
	}
	info, statErr := d.Lstat(name)
	if statErr != nil || !info.Mode().IsRegular() || d.Chmod(name, info.Mode()|ownerReadWrite) != nil {
		return nil, err
	}
	f, err = d.open(name, flag)
	if restored := d.Chmod(name, info.Mode()); err == nil && restored != nil {
		return nil, errors.Join(restored, f.Close())
	}
	return f, err
}

func (d *Dir) open(name string, flag int) (*File, error) {
	op := Read
	if flag&os.O_CREATE != 0 {
		op = Change
	} else if flag&(os.O_WRONLY|os.O_RDWR) != 0 {
		op = OpenToWrite
	}
	f := &File{sys: d.sys, path: d.Path(name)}
	err := d.Do(op, name, func() (err error) {
		f.file, err = d.root.OpenFile(name, flag|noBlock|largeFile, ownerReadWrite)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// With opens a file for the length of one call.
func (d *Dir) With(name string, flag int, use func(*File) error) error {
	f, err := d.Open(name, flag)
	if err != nil {
		return err
	}
	err = use(f)
	if closed := f.Close(); err == nil {
		return closed
	}
	return err
}

// ReadFile returns a file's bytes.
func (d *Dir) ReadFile(name string) (data []byte, err error) {
	err = d.With(name, os.O_RDONLY, func(f *File) error {
		size, err := f.Size()
		if err == nil {
			data, err = io.ReadAll(io.NewSectionReader(f, 0, size))
		}
		return err
	})
	return data, err
}

// Content is a whole small file.
type Content struct {
	Data  []byte // nil for Size zeros; runs of zeros become holes
	Size  int64
	Mode  fs.FileMode
	MTime int64
}

// A Version tells a file from others, and from itself after a write.
type Version struct {
	Size, MTime int64
	Inode       uint64 // 0 where there are none
	// CTime is when the file or its attributes last changed, or 0 where the system does not say.
	// No program can put it back, but a rename, a new mode and a new hard link move it too.
	CTime int64
}

// VersionOf returns a file's Version.
func VersionOf(info fs.FileInfo) Version {
	return Version{info.Size(), info.ModTime().UnixNano(), inode(info), ctime(info)}
}

// Create makes a new file, and returns what the file system made of it.
// A file system that has no modes or times to set is no error.
func (d *Dir) Create(name string, c Content) (v Version, err error) {
	if !d.sys.Portable {
		err = d.Do(Change, name, func() error { v, err = d.createAt(name, c); return err })
		if !errors.Is(err, errNoFastPath) {
			return v, err
		}
	}
	err = d.With(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(f *File) error {
		if c.Data == nil {
			return f.Truncate(c.Size)
		}
		return f.WriteSparse(c.Data, 0)
	})
	if err != nil {
		return v, err
	}
	if err := errors.Join(Optional(d.Touch(name, c.MTime)), Optional(d.Chmod(name, c.Mode))); err != nil {
		return v, err
	}
	info, err := d.Lstat(name)
	if err != nil {
		return v, err
	}
	return VersionOf(info), nil
}

// errNoFastPath sends a call down its portable path.
var errNoFastPath = errors.New("no fast path")

// ErrOtherVolume is returned by Rename between two file systems.
var ErrOtherVolume error = syscall.EXDEV

// HardLink gives a file a second name in another folder; both lie in top.
func (d *Dir) HardLink(name string, to *Dir, newName string, top *Dir) error {
	return to.Do(Change, newName, func() error {
		from, fromErr := filepath.Rel(top.path, d.Path(name))
		target, targetErr := filepath.Rel(top.path, to.Path(newName))
		if err := errors.Join(fromErr, targetErr); err != nil {
			return err
		}
		return top.root.Link(from, target)
	})
}

// Rename moves a name to another folder; both lie in top. Unless told to
// replace, it fails with fs.ErrExist if the new name is taken.
func (d *Dir) Rename(name string, to *Dir, newName string, top *Dir, replace bool) error {
	return to.Do(Change, newName, func() error {
		if !d.sys.Portable {
			if err := d.renameAt(name, to, newName, replace); !errors.Is(err, errNoFastPath) {
				return err
			}
		}
		if _, err := to.root.Lstat(newName); err == nil && !replace {
			return &fs.PathError{Op: "rename", Err: fs.ErrExist}
		}
		from, fromErr := filepath.Rel(top.path, d.Path(name))
		target, targetErr := filepath.Rel(top.path, to.Path(newName))
		if err := errors.Join(fromErr, targetErr); err != nil {
			return err
		}
		return top.root.Rename(from, target)
	})
}
