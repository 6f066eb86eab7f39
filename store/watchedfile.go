package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A watchedFile is a file whose writes by others show in its fingerprint or its ctime.
type watchedFile struct {
	dir   *disk.Dir
	name  string
	path  string // within Out
	mtime int64  // restored after each change, so that any other write stands out
	seen  *sighting
}

// untouched reports whether the file still looks as it was left.
func (w watchedFile) untouched() bool {
	info, err := w.dir.Lstat(w.name)
	return err == nil && sightingOf(w.path, info) == *w.seen
}

// change opens the file for one change, and notes how it looks then. Changes must not overlap.
func (w watchedFile) change(flag int, change func(*disk.File) error) error {
	if err := w.dir.With(w.name, os.O_RDWR|flag, change); err != nil {
		return err
	}
	return w.resetMTime()
}

func (w watchedFile) resetMTime() error {
	if err := disk.Optional(w.dir.Touch(w.name, w.mtime)); err != nil {
		return err
	}
	info, err := w.dir.Lstat(w.name)
	if err == nil {
		*w.seen = sightingOf(w.path, info)
	}
	return err
}

// An extent is where a block was written in a file, and what it was.
type extent struct {
	offset int64
	length int
	digest shortDigest
}

// reread returns the extent's bytes, in buf, and fails with ErrDamaged if they are no longer the block.
func (e extent) reread(f *disk.File, buf *buffer, path string) ([]byte, index.Record, error) {
	data, err := buf.read(f, e.offset, e.length)
	if err != nil {
		return nil, index.Record{}, err
	}
	r := index.NewRecord(e.offset, data)
	if data == nil || shorten(r.Digest) != e.digest {
		return nil, r, changedOnDisk(path)
	}
	return data, r, nil
}

func changedOnDisk(path string) error { return fmt.Errorf("%w: %q", ErrDamaged, path) }

// writeBlock writes data with holes for its runs of zeros, and asks the system to start
// writing it back. overStale says that the range may hold bytes from an earlier try.
func writeBlock(f *disk.File, offset int64, data []byte, overStale bool) error {
	write := f.WriteSparse
	if overStale {
		write = f.RewriteSparse
	}
	if err := write(data, offset); err != nil {
		return err
	}
	f.StartWriteBack(offset, len(data))
	return nil
}

// An expectedFile is a file whose bytes were verified, and what it should still be like.
type expectedFile struct {
	watchedFile
	size   int64
	mode   fs.FileMode
	verify func(*disk.File) error // reads all of it, and fails with ErrDamaged if it differs
}

// checkContent fails with ErrDamaged unless the file still has its bytes. It reads them only
// if the fingerprint or the ctime has changed or mustReread is set, and reports whether it did.
func (f expectedFile) checkContent(mustReread bool) (info fs.FileInfo, reread bool, err error) {
	if info, err = f.dir.Lstat(f.name); err != nil {
		return nil, false, damageAt(f.path, err)
	}
	if !info.Mode().IsRegular() || info.Size() != f.size {
		return nil, false, changedOnDisk(f.path)
	}
	found := sightingOf(f.path, info)
	if found == *f.seen && !mustReread {
		return info, false, nil
	}
	if err := f.dir.With(f.name, os.O_RDONLY, f.verify); errors.Is(err, fs.ErrPermission) {
		return nil, false, fmt.Errorf("%w: %w", changedOnDisk(f.path), err) // it is another user's now
	} else if err != nil {
		return nil, false, err
	}
	*f.seen = found
	return info, true, nil
}

// repair gives the file its mode and, if asked to, its mtime. It reports whether
// that changed anything, which it does not on a file system that keeps no modes.
func (f expectedFile) repair(info fs.FileInfo, mtime bool) (repaired bool, err error) {
	if repaired = mtime && info.ModTime().UnixNano() != f.mtime; repaired {
		err = f.resetMTime()
	}
	if err != nil || disk.HasMode(info, f.mode) {
		return repaired, err
	}
	if err := disk.Optional(f.dir.Chmod(f.name, f.mode)); err != nil {
		return false, err
	}
	now, err := f.dir.Lstat(f.name)
	if err != nil {
		return false, err
	}
	f.seen.noteOwnChange(now)
	return repaired || now.Mode() != info.Mode(), nil
}

// isGone reports whether err says that a name is missing, or that a folder is something else now.
func isGone(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// damageAt turns the error for an entry that is gone into ErrDamaged.
func damageAt(path string, err error) error {
	if isGone(err) {
		return changedOnDisk(path)
	}
	return err
}
