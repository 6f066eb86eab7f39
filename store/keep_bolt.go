package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
	"unsafe"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"downpour/internal/system/disk"
)

// errBadBolt is returned for a bbolt file that cannot be used any more.
var errBadBolt = errors.New("the file is damaged")

// boltLockWait bounds the wait for bbolt's own locks, which should always be free.
const boltLockWait = time.Second

// A boltFile is a bbolt database that survives damage and stays out of resident memory.
type boltFile struct {
	dir      *disk.Dir
	name     string
	file     *disk.File
	db       *bolt.DB
	panicked atomic.Bool // bbolt may still hold its own locks
}

func openBoltFile(dir *disk.Dir, name string, create bool) (*boltFile, error) {
	flag := os.O_RDWR
	if create {
		flag |= os.O_CREATE
	}
	file, err := dir.Open(name, flag)
	if err != nil {
		return nil, err
	}
	f := &boltFile{dir: dir, name: name, file: file}
	size, err := file.Size()
	if err == nil && size > 0 {
		err = checkBolt(file, size)
	}
	if err == nil {
		err = f.guard(f.open)
	}
	if err == nil && size == 0 {
		err = errors.Join(f.synced(), dir.Sync("."))
	}
	if err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *boltFile) open() (err error) {
	f.db, err = bolt.Open(f.name, 0, &bolt.Options{
		OpenFile:        func(string, int, fs.FileMode) (*os.File, error) { return f.file.OS(), nil },
		Timeout:         boltLockWait,
		PageSize:        boltPageSize,
		MaxSize:         maxSymbolFileBytes,
		InitialMmapSize: initialMapping(),
		NoGrowSync:      true, // the commit's own sync covers the new length
		NoStatistics:    true,
	})
	return err
}

// initialMapping maps a whole symbol file at once, since bbolt copies all of a transaction
// each time it maps more. On Windows that would grow the file, and 32 bits have no room.
func initialMapping() int {
	if runtime.GOOS == "windows" || strconv.IntSize < 64 {
		return 0
	}
	return maxSymbolFileBytes
}

// boltMapping returns how many bytes bbolt maps for a file of some size: the next power of two.
func boltMapping(size int64) int64 {
	return max(int64(initialMapping()), 1<<bits.Len64(uint64(min(size, maxSymbolFileBytes-1))))
}

// synced tells the hook of a sync that bbolt has made by itself.
func (f *boltFile) synced() error { return f.dir.Do(disk.Sync, f.name, func() error { return nil }) }

// close gives up on a database in which a panic has left a lock held.
func (f *boltFile) close() {
	if f == nil {
		return
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		if f.db != nil {
			_ = f.db.Close() // every commit was synced
		}
		_ = f.file.Close()
	}()
	var giveUp <-chan time.Time
	if f.panicked.Load() {
		giveUp = time.After(boltLockWait)
	}
	select {
	case <-closed:
	case <-giveUp:
	}
}

// guard turns bbolt's ways of meeting damage into errBadBolt: a panic, a fault in its mapping, or an error.
func (f *boltFile) guard(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			f.panicked.Store(true)
			err = fmt.Errorf("%w: %v", errBadBolt, cause)
		}
	}()
	err = work()
	for _, sign := range []error{bolterrors.ErrIncompatibleValue, bolterrors.ErrInvalid, bolterrors.ErrChecksum} {
		if errors.Is(err, sign) {
			return fmt.Errorf("%w: %w", errBadBolt, err)
		}
	}
	return err
}

func (f *boltFile) transact(write bool, work func(*boltFile, *bolt.Tx) error) error {
	// bbolt reads its meta pages with locks held that a panic would never release.
	if _, err := readBoltMeta(f.file); err != nil {
		return err
	}
	return f.guard(func() error {
		if !write {
			return f.view(work)
		}
		tx, err := f.db.Begin(true)
		if err != nil {
			return err
		}
		defer tx.Rollback() //nolint:errcheck // fails only after a commit
		if err := work(f, tx); err != nil {
			return err
		}
		if err := f.dir.Do(disk.Change, f.name, tx.Commit); err != nil {
			return err
		}
		return errors.Join(f.synced(), f.view(func(*boltFile, *bolt.Tx) error { return nil }))
	})
}

// view runs a read transaction, and then lets go of all pages that have been touched.
func (f *boltFile) view(work func(*boltFile, *bolt.Tx) error) error {
	return f.db.View(func(tx *bolt.Tx) error {
		defer disk.Unmap(f.db.Info().Data, tx.Size())
		return work(f, tx)
	})
}

// offsetOf returns where a value lies in the file. A small one may be a copy, which lies nowhere.
func (f *boltFile) offsetOf(value []byte) (offset uint64, inFile bool) {
	offset = uint64(uintptr(unsafe.Pointer(unsafe.SliceData(value))) - f.db.Info().Data)
	return offset, len(value) >= boltPageSize
}

// prefetch starts reading a value from the disk, within its transaction.
func (f *boltFile) prefetch(value []byte) {
	if offset, inFile := f.offsetOf(value); inFile {
		f.file.Prefetch(int64(offset), len(value))
	}
}

// appendValue copies a value out, within its transaction. It reads the file and
// not the mapping, where each page would be a fault and a disk read of its own.
func (f *boltFile) appendValue(b, value []byte) ([]byte, error) {
	offset, inFile := f.offsetOf(value)
	if !inFile {
		return append(b, value...), nil
	}
	b = slices.Grow(b, len(value))
	return b[:len(b)+len(value)], readBolt(f.file, b[len(b):][:len(value)], offset)
}
