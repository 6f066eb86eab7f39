package disk

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
	"syscall"
)

// Sync makes a file durable or, given ".", the folder's names.
func (d *Dir) Sync(name string) error { return syncAndClose(d.openToSync(name)) }

// SyncFound is Sync for a file that the caller has not written: see Batch.AddFound.
func (d *Dir) SyncFound(name string) error { return syncAndClose(d.openFoundToSync(name)) }

func syncAndClose(f *File, err error) error {
	if f == nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// syncsOnlyWriters reports whether a sync needs a handle that may write: Windows refuses
// any other, and SMB ignores it. Elsewhere such a handle only does harm, since it keeps
// a program from being started and tells those who watch the file of a change.
func (d *Dir) syncsOnlyWriters() bool {
	d.syncOnce.Do(func() { d.writesToSync = runtime.GOOS == "windows" || d.sys.Portable || d.isSMB() })
	return d.writesToSync
}

// openToSync returns nil for what cannot be synced.
func (d *Dir) openToSync(name string) (*File, error) {
	if name != "." && d.syncsOnlyWriters() {
		return d.Open(name, os.O_RDWR)
	}
	return d.openReaderToSync(name)
}

// openFoundToSync is openToSync for a file that may be read-only or in use.
func (d *Dir) openFoundToSync(name string) (*File, error) {
	if d.syncsOnlyWriters() {
		f, err := d.open(name, os.O_RDWR)
		if !isBusy(err) && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.ETXTBSY) && !errors.Is(err, syscall.EROFS) {
			return f, err
		}
	}
	return d.openReaderToSync(name)
}

func (d *Dir) openReaderToSync(name string) (*File, error) {
	if runtime.GOOS == "windows" {
		return nil, nil
	}
	return d.Open(name, os.O_RDONLY)
}
