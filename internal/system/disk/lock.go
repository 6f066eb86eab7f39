package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// ErrLocked is returned for what another process, or another Lock, holds.
var ErrLocked = errors.New("in use")

// lockRetry is the pause between tries of a lock.
const lockRetry = time.Millisecond

// A Lock is a file that one holder has at a time. It ends with its process.
type Lock struct {
	dir  *Dir
	name string
	file *File
}

// Lock takes the lock called name, waiting up to patience for it. d must stay
// open while it is held.
func (d *Dir) Lock(name string, patience time.Duration) (*Lock, error) {
	for deadline := time.Now().Add(patience); ; time.Sleep(lockRetry) {
		f, err := d.Open(name, os.O_RDWR|os.O_CREATE)
		if err != nil {
			return nil, err
		}
		if err = d.hold(f, name); err == nil {
			return &Lock{d, name, f}, nil
		}
		_ = f.Close() // nothing was written
		if !errors.Is(err, ErrLocked) || time.Now().After(deadline) {
			return nil, fmt.Errorf("lock %s: %w", d.Path(name), err)
		}
	}
}

// hold locks f, and makes sure that its last holder has not deleted it meanwhile.
func (d *Dir) hold(f *File, name string) error {
	if err := lockFile(f.file, true); err != nil {
		return err
	}
	held, err := f.file.Stat()
	if err != nil {
		return err
	}
	named, err := d.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(held, named) {
		return ErrLocked
	}
	return err
}

// Locked reports whether the lock called name is held. It creates nothing, but
// may make a Lock wait for a moment.
func (d *Dir) Locked(name string) (bool, error) {
	err := d.With(name, os.O_RDONLY, func(f *File) error {
		defer unlockFile(f.file)
		return lockFile(f.file, false)
	})
	if errors.Is(err, ErrLocked) || errors.Is(err, fs.ErrNotExist) {
		return errors.Is(err, ErrLocked), nil
	}
	return false, err
}

// Release deletes the lock's file and gives the lock up.
func (l *Lock) Release() {
	_ = l.dir.Remove(l.name) // a file that stays behind locks nothing
	unlockFile(l.file.file)  // closing is not enough while a child process is being started
	_ = l.file.Close()
}
