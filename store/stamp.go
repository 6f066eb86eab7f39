package store

import (
	"fmt"
	"hash/maphash"
	"io/fs"
	"os"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// A stamp stands for a file's path, size, mtime and inode. While it stays the same,
// nobody else has written the file.
type stamp uint64

// newStamp is the 64-bit FNV-1a hash of the path, then of the others as big-endian 64-bit numbers.
func newStamp(path string, v disk.Version) stamp {
	const offsetBasis, prime = 14695981039346656037, 1099511628211
	s := stamp(offsetBasis)
	for i := range len(path) {
		s = (s ^ stamp(path[i])) * prime
	}
	for _, number := range [...]uint64{uint64(v.Size), uint64(v.MTime), v.Inode} {
		for shift := 56; shift >= 0; shift -= 8 {
			s = (s ^ stamp(byte(number>>shift))) * prime
		}
	}
	return s
}

func stampOf(path string, info fs.FileInfo) stamp {
	return newStamp(path, disk.VersionOf(info))
}

var contentSeed = maphash.MakeSeed()

// contentHash tells versions of a small file apart, within this process. A CRC
// would not: all files that end in their own CRC have the same one.
func contentHash(data []byte) uint64 { return maphash.Bytes(contentSeed, data) }

// A watchedFile is a file whose writes by others show in its stamp.
type watchedFile struct {
	dir   *disk.Dir
	name  string
	path  string // within Out
	mtime int64  // restored after each change, so that any other write stands out
	seen  *stamp
}

// untouched reports whether the file still has the stamp that it was left with.
func (w watchedFile) untouched() bool {
	info, err := w.dir.Lstat(w.name)
	return err == nil && stampOf(w.path, info) == *w.seen
}

// change opens the file for one change, and stamps it anew. Changes must not overlap.
func (w watchedFile) change(flag int, change func(*disk.File) error) error {
	if err := w.dir.With(w.name, os.O_WRONLY|flag, change); err != nil {
		return err
	}
	return w.restamp()
}

func (w watchedFile) restamp() error {
	if err := disk.Optional(w.dir.Touch(w.name, w.mtime)); err != nil {
		return err
	}
	info, err := w.dir.Lstat(w.name)
	if err == nil {
		*w.seen = stampOf(w.path, info)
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

// writeBlock writes data, or zeros, and starts its way to the disk.
func writeBlock(f *disk.File, offset int64, data []byte, isZeros bool) error {
	if isZeros {
		return f.Zero(offset, len(data))
	}
	if err := f.WriteAt(data, offset); err != nil {
		return err
	}
	f.StartWriteBack(offset, len(data))
	return nil
}
