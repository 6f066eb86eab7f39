package store

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"downpour/internal/disk"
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

// A home is the folders that a store works in, open.
type home struct {
	out   *disk.Dir // nil for a device
	own   *disk.Dir // ownFolder in out; nil for a device
	state *disk.Dir
}

// makeHome opens the folders, and creates those that are missing.
func (s *Store) makeHome() (_ *home, err error) {
	h, o := &home{}, &s.options
	if !s.device {
		if h.out, err = o.system.Make(o.Out); err == nil {
			h.own, err = h.out.MakeSub(ownFolder, fs.ModePerm)
		}
		if err != nil {
			h.close()
			return nil, fmt.Errorf("cannot write to the output folder: %w", err)
		}
	}
	if o.State == "" {
		h.state, err = h.out.Sub(ownFolder)
	} else {
		h.state, err = o.system.Make(o.State)
	}
	if err != nil {
		h.leave()
		return nil, fmt.Errorf("cannot write to the state folder: %w", err)
	}
	return h, nil
}

// findHome opens the folders that exist. It returns nil if there is nothing of the store's.
func (s *Store) findHome() (_ *home, err error) {
	h, o := &home{}, &s.options
	if !s.device {
		if h.out, err = o.system.Open(o.Out); err == nil {
			h.own, err = h.out.Sub(ownFolder)
		}
	}
	if o.State != "" && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		h.state, err = o.system.Open(o.State)
	} else if err == nil {
		h.state, err = h.out.Sub(ownFolder)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err != nil || h.own == nil && h.state == nil {
		h.close()
		return nil, err
	}
	return h, nil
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
	if h.out != nil {
		if info, err := h.state.Lstat("."); err == nil && h.out.Is(info) {
			return errors.New("the state folder is the output folder itself: choose another --state")
		}
	}
	lock, err := h.state.Lock(lockName, homePatience)
	if err != nil {
		return fmt.Errorf("cannot write to the state folder: %w", err)
	}
	lock.Release()
	return nil
}

func (h *home) close() {
	h.state.Close()
	h.own.Close()
	h.out.Close()
}

// leave closes the folders, and removes ownFolder if nothing is in it.
func (h *home) leave() {
	h.state.Close()
	h.own.Close()
	if h.own != nil {
		_ = h.out.Remove(ownFolder) // fails unless it is empty
	}
	h.out.Close()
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
			return nil, ErrBusy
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
	c.release()
	_ = c.parent.Remove(c.name) // fails if another receiver has claimed it already
	return err
}
