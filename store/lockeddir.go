package store

import (
	"errors"
	"io/fs"

	"downpour/internal/system/disk"
)

// A lockedDir is a folder that this process holds locked.
type lockedDir struct {
	*disk.Dir
	parent *disk.Dir
	name   string
	lock   *disk.Lock
}

// lockDir locks a folder, and creates it if it is missing. It is private,
// since it holds bytes whose modes are not yet known.
func lockDir(parent *disk.Dir, name string) (*lockedDir, error) {
	dir, err := parent.MakeSub(name, disk.OwnerAll)
	if err != nil {
		return nil, err
	}
	lock, err := dir.Lock(lockName, folderLockWait)
	if err != nil {
		dir.Close()
		if errors.Is(err, disk.ErrLocked) {
			return nil, errBusy
		}
		return nil, err
	}
	return &lockedDir{dir, parent, name, lock}, nil
}

// release gives the folder up as it is.
func (c *lockedDir) release() {
	c.lock.Release()
	c.Close()
}

// remove deletes the folder and gives it up.
func (c *lockedDir) remove() error {
	names, err := c.Names(0)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, name := range names {
		if name != lockName {
			err = errors.Join(err, c.RemoveAll(name))
		}
	}
	c.releaseAndTidy()
	return err
}

// releaseAndTidy gives the folder up, and removes it if it is empty.
func (c *lockedDir) releaseAndTidy() {
	c.release()
	_ = c.parent.Remove(c.name) // fails also if another process has locked it already
}

// folders are one transfer's two locked folders. Either is nil if its parent is.
type folders struct{ state, staging *lockedDir }

func (dirs *storeDirs) lockFolders(receiver uint64) (f folders, err error) {
	if dirs.state != nil {
		if f.state, err = lockDir(dirs.state, folderName(statePrefix, receiver)); err != nil {
			return folders{}, err
		}
	}
	if dirs.own != nil {
		if f.staging, err = lockDir(dirs.own, folderName(stagingPrefix, receiver)); err != nil {
			f.release()
			return folders{}, err
		}
	}
	return f, nil
}

func (f folders) release() {
	for _, c := range []*lockedDir{f.staging, f.state} {
		if c != nil {
			c.release()
		}
	}
}

// remove deletes both folders. The progress and the header go first, so that after a
// crash the rest counts as a leftover, and not as an unfinished or a damaged transfer.
func (f folders) remove() (err error) {
	if f.state != nil {
		err = errors.Join(f.state.RemoveAll(progressFile), f.state.RemoveAll(headerFile))
	}
	for _, c := range []*lockedDir{f.staging, f.state} {
		if c != nil {
			err = errors.Join(err, c.remove())
		}
	}
	return err
}
