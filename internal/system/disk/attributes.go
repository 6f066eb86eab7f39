package disk

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
	"time"
)

// OwnerWrite is the one permission that Windows keeps, as the opposite of "read-only".
const OwnerWrite fs.FileMode = 0o200

// NoGroup is what GroupGivenBy returns for a folder that leaves the group to whoever makes a file.
const NoGroup = -1

// Optional drops the error of a file system that refuses to set a mode or a time.
// The caller finds out what became of it by looking at the file.
func Optional(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// HasMode reports whether a file or folder has a mode, as far as this system has modes.
func HasMode(info fs.FileInfo, mode fs.FileMode) bool {
	if runtime.GOOS == "windows" {
		return info.IsDir() || info.Mode()&OwnerWrite == mode&OwnerWrite
	}
	return info.Mode()&^fs.ModeType == mode
}

// Chmod sets a mode. It fails with fs.ErrPermission where the system would
// silently drop the setgid bit from it, which the user could not put back.
func (d *Dir) Chmod(name string, mode fs.FileMode) error {
	if mode&fs.ModeSetgid != 0 {
		if info, err := d.Lstat(name); err != nil {
			return err
		} else if !maySetgid(info) {
			return &fs.PathError{Op: "chmod", Path: d.Path(name), Err: fs.ErrPermission}
		}
	}
	err := d.Do(SetMode, name, func() error { return d.root.Chmod(name, mode) })
	if err == nil || Optional(err) != nil {
		return err
	}
	// A system call filter may refuse the newer call that takes a name, and allow the one that takes a handle.
	f, openErr := d.open(name, os.O_RDONLY)
	if openErr != nil {
		return err
	}
	defer f.Close()
	return d.Do(SetMode, name, func() error { return f.file.Chmod(mode) })
}

// Touch sets an mtime, in nanoseconds since 1970.
func (d *Dir) Touch(name string, mtime int64) error {
	return d.Do(SetTime, name, func() error { return d.root.Chtimes(name, time.Time{}, time.Unix(0, mtime)) })
}

// TouchLink sets the mtime of a link itself. A system that cannot is no error.
func (d *Dir) TouchLink(name string, mtime int64) error {
	if err := d.Do(SetTime, name, func() error { return d.touchLink(name, mtime) }); !IsRefusal(err) {
		return err
	}
	return nil
}

// GroupGiven is GroupGivenBy for the folder as it was when it was opened.
func (d *Dir) GroupGiven() int { return GroupGivenBy(d.info) }

// GiveGroup makes the folder give a group, or NoGroup, to what is made in it from now on.
// It reports whether the folder then does, which takes a user who is in that group.
func (d *Dir) GiveGroup(group int) (bool, error) {
	info, err := d.Lstat(".")
	if err != nil || GroupGivenBy(info) == group {
		return err == nil, err
	}
	mode := info.Mode() &^ fs.ModeSetgid
	if group != NoGroup {
		if err := d.Do(Change, ".", func() error { return d.root.Lchown(".", -1, group) }); IsRefusal(err) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		mode |= groupInheritanceBit
	}
	if err := Optional(d.Chmod(".", mode)); err != nil {
		return false, err
	}
	info, err = d.Lstat(".")
	return err == nil && GroupGivenBy(info) == group, err
}

// RetryWritable follows a failure to replace or delete a file. Windows and SMB refuse that
// while the file is read-only, so such a file is made writable for one more try.
func (d *Dir) RetryWritable(name string, failure error, try func() error) error {
	info, err := d.Lstat(name)
	if err != nil || !info.Mode().IsRegular() || info.Mode()&OwnerWrite != 0 || HardLinked(info) || d.Chmod(name, info.Mode()|OwnerWrite) != nil {
		return failure
	}
	if err := try(); err != nil {
		return errors.Join(err, d.Chmod(name, info.Mode()))
	}
	return nil
}
