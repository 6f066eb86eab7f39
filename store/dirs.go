package store

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"downpour/internal/system/disk"
)

const (
	// lockName is the lock in the state folder, which guards choosing a transfer's
	// folder, and the lock in each folder that a process holds.
	lockName = "lock"
	// briefLockWait bounds the wait for a lock that is only ever held briefly.
	briefLockWait = 30 * time.Second
	// folderLockWait is long enough for another process to finish testing whether a folder is locked.
	folderLockWait = 200 * time.Millisecond
	// makeDirsTries bounds the retries when another process removes an empty ownFolder that we have just opened.
	makeDirsTries = 100
)

// storeDirs are the open folders that a store works in. The store makes and deletes
// names of its own only in own and state, since the other two are the user's.
type storeDirs struct {
	out, own         *disk.Dir // Out, and ownFolder in it; nil for a device
	stateBase, state *disk.Dir // State, and ownFolder in it
}

// makeDirs opens the folders, and creates those that are missing.
func (s *Store) makeDirs() (_ *storeDirs, err error) {
	dirs := &storeDirs{}
	if !s.device {
		if dirs.out, dirs.own, err = s.makeOwnFolder(s.options.Out); err != nil {
			dirs.close()
			return nil, fmt.Errorf("cannot write to the output folder: %w", err)
		}
	}
	if dirs.stateBase, dirs.state, err = s.makeOwnFolder(s.options.State); err != nil {
		dirs.closeAndTidy()
		return nil, fmt.Errorf("cannot write to the state folder: %w", err)
	}
	return dirs, nil
}

func (s *Store) makeOwnFolder(path string) (base, own *disk.Dir, err error) {
	if base, err = s.options.system.Make(path); err == nil {
		own, err = base.MakeSub(ownFolder, anyMode)
	}
	return base, own, err
}

// findDirs opens the folders that exist. It returns nil if there is nothing of the store's.
func (s *Store) findDirs() (_ *storeDirs, err error) {
	dirs := &storeDirs{}
	if !s.device {
		dirs.out, dirs.own, err = s.findOwnFolder(s.options.Out)
	}
	if err == nil {
		dirs.stateBase, dirs.state, err = s.findOwnFolder(s.options.State)
	}
	if err != nil || dirs.own == nil && dirs.state == nil {
		dirs.close()
		return nil, err
	}
	return dirs, nil
}

// findOwnFolder returns nil for a folder that is missing.
func (s *Store) findOwnFolder(path string) (base, own *disk.Dir, err error) {
	if base, err = s.options.system.Open(path); err == nil {
		own, err = base.Sub(ownFolder)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return base, own, err
}

// enterDirs makes the folders and runs use in them, and leaves them open.
// It starts over if a folder vanishes meanwhile.
func (s *Store) enterDirs(use func(*storeDirs) error) (dirs *storeDirs, err error) {
	for range makeDirsTries {
		if dirs, err = s.makeDirs(); err == nil {
			if err = use(dirs); err == nil {
				return dirs, nil
			}
			dirs.closeAndTidy()
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return nil, err
}

// withDirs is like enterDirs, but closes the folders afterwards.
func (s *Store) withDirs(use func(*storeDirs) error) error {
	dirs, err := s.enterDirs(use)
	if err == nil {
		dirs.closeAndTidy()
	}
	return err
}

// probe finds out whether the folders can be written and locked.
func (dirs *storeDirs) probe() error {
	lock, err := dirs.state.Lock(lockName, briefLockWait)
	if err != nil {
		return fmt.Errorf("cannot write to the state folder: %w", err)
	}
	lock.Release()
	return nil
}

func (dirs *storeDirs) close() {
	for _, dir := range []*disk.Dir{dirs.state, dirs.stateBase, dirs.own, dirs.out} {
		dir.Close()
	}
}

// closeAndTidy closes the folders, and removes each ownFolder that has nothing in it.
func (dirs *storeDirs) closeAndTidy() {
	dirs.state.Close()
	dirs.own.Close()
	if dirs.state != nil {
		_ = dirs.stateBase.Remove(ownFolder) // fails unless it is empty
	}
	if dirs.own != nil {
		_ = dirs.out.Remove(ownFolder)
	}
	dirs.close()
}
