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
	// folder, and the lock in each folder that a transfer claims.
	lockName = "lock"
	// homePatience bounds the wait for a lock that is only ever held briefly.
	homePatience = 30 * time.Second
	// claimPatience outlasts another process's look at a claim.
	claimPatience = 200 * time.Millisecond
	// homeTries bounds how often another receiver may tidy ownFolder away under us.
	homeTries = 100
)

// A home is the folders that a store works in, open. The store makes and deletes
// names of its own only in own and state, since the other two are the user's.
type home struct {
	out, own         *disk.Dir // Out, and ownFolder in it; nil for a device
	stateBase, state *disk.Dir // State, and ownFolder in it
}

// makeHome opens the folders, and creates those that are missing.
func (s *Store) makeHome() (_ *home, err error) {
	h := &home{}
	if !s.device {
		if h.out, h.own, err = s.makeOwnFolder(s.options.Out); err != nil {
			h.close()
			return nil, fmt.Errorf("cannot write to the output folder: %w", err)
		}
	}
	if h.stateBase, h.state, err = s.makeOwnFolder(s.options.State); err != nil {
		h.leave()
		return nil, fmt.Errorf("cannot write to the state folder: %w", err)
	}
	return h, nil
}

func (s *Store) makeOwnFolder(path string) (base, own *disk.Dir, err error) {
	if base, err = s.options.system.Make(path); err == nil {
		own, err = base.MakeSub(ownFolder, anyMode)
	}
	return base, own, err
}

// findHome opens the folders that exist. It returns nil if there is nothing of the store's.
func (s *Store) findHome() (_ *home, err error) {
	h := &home{}
	if !s.device {
		h.out, h.own, err = s.findOwnFolder(s.options.Out)
	}
	if err == nil {
		h.stateBase, h.state, err = s.findOwnFolder(s.options.State)
	}
	if err != nil || h.own == nil && h.state == nil {
		h.close()
		return nil, err
	}
	return h, nil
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

// enterHome makes the home and runs use in it, and starts over if a folder vanishes meanwhile.
func (s *Store) enterHome(use func(*home) error) (h *home, err error) {
	for range homeTries {
		if h, err = s.makeHome(); err == nil {
			if err = use(h); err == nil {
				return h, nil
			}
			h.leave()
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return nil, err
}

// inHome is enterHome for a short visit.
func (s *Store) inHome(use func(*home) error) error {
	h, err := s.enterHome(use)
	if err == nil {
		h.leave()
	}
	return err
}

// probe finds out whether the folders can be written and locked.
func (h *home) probe() error {
	lock, err := h.state.Lock(lockName, homePatience)
	if err != nil {
		return fmt.Errorf("cannot write to the state folder: %w", err)
	}
	lock.Release()
	return nil
}

func (h *home) close() {
	for _, dir := range []*disk.Dir{h.state, h.stateBase, h.own, h.out} {
		dir.Close()
	}
}

// leave closes the folders, and removes each ownFolder that has nothing in it.
func (h *home) leave() {
	h.state.Close()
	h.own.Close()
	if h.state != nil {
		_ = h.stateBase.Remove(ownFolder) // fails unless it is empty
	}
	if h.own != nil {
		_ = h.out.Remove(ownFolder)
	}
	h.close()
}

// A claim is a folder that this process holds locked.
type claim struct {
	*disk.Dir
	parent *disk.Dir
	name   string
	lock   *disk.Lock
}

// newClaim locks a folder, and creates it if it is missing. It is private,
// since it holds bytes whose modes are not yet known.
func newClaim(parent *disk.Dir, name string) (*claim, error) {
	dir, err := parent.MakeSub(name, disk.OwnerAll)
	if err != nil {
		return nil, err
	}
	lock, err := dir.Lock(lockName, claimPatience)
	if err != nil {
		dir.Close()
		if errors.Is(err, disk.ErrLocked) {
			return nil, errBusy
		}
		return nil, err
	}
	return &claim{dir, parent, name, lock}, nil
}

// release gives the folder up as it is.
func (c *claim) release() {
	c.lock.Release()
	c.Close()
}

// remove deletes the folder and gives it up.
func (c *claim) remove() error {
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
func (c *claim) releaseAndTidy() {
	c.release()
	_ = c.parent.Remove(c.name) // fails also if another process has locked it already
}
