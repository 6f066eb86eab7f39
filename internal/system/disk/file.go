package disk

import (
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"syscall"
)

// A File is an open file. It is safe for concurrent use.
type File struct {
	sys  System
	file *os.File
	path string
}

// OS returns the handle itself, for a library that needs one. What is done
// with it passes no hook: see Dir.Do.
func (f *File) OS() *os.File { return f.file }

// Close releases the file.
func (f *File) Close() error { return f.file.Close() }

// Size returns the length of the file.
func (f *File) Size() (int64, error) { return f.file.Seek(0, io.SeekEnd) }

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.sys.before(Read, f.path); err != nil {
		return 0, err
	}
	return f.file.ReadAt(p, offset)
}

// WriteAt writes all of p.
func (f *File) WriteAt(p []byte, offset int64) error {
	if err := f.sys.before(Change, f.path); err != nil {
		return err
	}
	_, err := f.file.WriteAt(p, offset)
	return err
}

// Truncate sets the file's length.
func (f *File) Truncate(size int64) error {
	if err := f.sys.before(Change, f.path); err != nil {
		return err
	}
	return f.file.Truncate(size)
}

// StartWriteBack asks the system to start writing a range out, so that the next Sync is short.
func (f *File) StartWriteBack(offset int64, length int) {
	if !f.sys.Portable {
		f.startWriteBack(offset, length)
	}
}

// Prefetch asks the system to start reading a range, so that several reads overlap.
func (f *File) Prefetch(offset int64, length int) {
	if !f.sys.Portable {
		f.prefetch(offset, length)
	}
}

// Sync makes the file durable.
func (f *File) Sync() error {
	if err := f.sys.before(Sync, f.path); err != nil {
		return err
	}
	err := f.file.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // some file systems have nothing to sync for a folder
	}
	if err != nil {
		f.dropCache() // or a later read would vouch for bytes that the disk never took
	}
	return err
}

// Extents yields the ranges [start, end) of the first size bytes that may hold
// anything but zeros.
func (f *File) Extents(size int64) iter.Seq2[int64, int64] {
	return func(yield func(start, end int64) bool) {
		for at := int64(0); at < size; {
			start, end := at, size
			if !f.sys.Portable {
				start, end = f.nextExtent(at, size)
			}
			if start >= size || !yield(start, min(end, size)) {
				return
			}
			at = end
		}
	}
}

// Usage returns the bytes of disk that the folder's content takes. What
// vanishes or cannot be read meanwhile is left out.
func (d *Dir) Usage() (total int64) {
	c := NewCursor(d)
	defer c.Close()
	_ = c.Walk(func(_ *Dir, _ string, info fs.FileInfo) (bool, error) {
		total += Allocated(info)
		return true, nil
	})
	return total
}
