package store

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// An Offer is what a sender announces, and what the receiver allows it.
type Offer struct {
	ID    index.Digest
	Name  string
	Files int
	Bytes int64
	// Zeros is how many of the bytes are expected to be holes, and so to take no space.
	Zeros int64
	// Loop says that nearly all of the content will be on disk as symbols before
	// it decodes, as in a carousel, and so needs its space twice.
	Loop bool
	// Stream is content of unknown length, to be saved as the one file Name.
	Stream bool
	// Overwrite allows replacing what exists and differs.
	Overwrite bool
}

// Begin opens or creates the state for a transfer, and locks it. It fails if
// another receiver has it. Only an adoption syncs.
//
// With no state for o.ID, it adopts an inactive transfer of the same name: its
// staged bytes may pass a Check, and its symbols are still known by digest.
func (s *Store) Begin(o Offer) (*Transfer, error) {
	t := &Transfer{store: s, offer: o}
	var all []savedTransfer
	var earlier *savedTransfer
	dirs, err := s.enterDirs(func(dirs *storeDirs) error {
		lock, err := dirs.state.Lock(lockName, briefLockWait)
		if err != nil {
			return err
		}
		defer lock.Release()
		if all, err = dirs.scan(); err != nil {
			return err
		}
		earlier = choose(all, o)
		return t.occupy(dirs, earlier)
	})
	if err != nil {
		return nil, err
	}
	t.dirs = dirs
	t.removeLeftovers(all)
	if err := t.open(earlier); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// choose returns the earlier state that suits an offer best, or nil.
func choose(all []savedTransfer, o Offer) *savedTransfer {
	for _, suits := range []func(s savedTransfer) bool{
		func(s savedTransfer) bool { return s.header != nil && s.header.id == o.ID && (s.active || !o.Stream) },
		func(s savedTransfer) bool { return s.adoptable(o) && s.header != nil && s.header.name == o.Name },
		func(s savedTransfer) bool { return s.adoptable(o) && s.damaged },
	} {
		if i := slices.IndexFunc(all, suits); i >= 0 {
			return &all[i]
		}
	}
	return nil
}

func (s *savedTransfer) adoptable(o Offer) bool {
	return !o.Stream && !s.active && s.err == nil && (s.header == nil || !s.header.stream)
}

func randomID() uint64 {
	var id [8]byte
	_, _ = rand.Read(id[:]) // it never fails
	return binary.BigEndian.Uint64(id[:])
}

// occupy locks the transfer's folders and puts its header there.
func (t *Transfer) occupy(dirs *storeDirs, earlier *savedTransfer) (err error) {
	if earlier == nil {
		t.receiver = randomID()
	} else if t.receiver = earlier.receiver; earlier.active {
		return errBusy
	}
	if t.folders, err = dirs.lockFolders(t.receiver); err != nil {
		return err
	}
	if err = t.writeHeader(earlier); err != nil && earlier == nil {
		return errors.Join(err, t.folders.remove())
	} else if err != nil {
		t.folders.release()
	}
	return err
}

func (t *Transfer) writeHeader(earlier *savedTransfer) error {
	o, dir := t.offer, t.folders.state.Dir
	frame := appendFrame(nil, (&header{o.ID, o.Name, o.Files, o.Bytes, o.Stream, t.store.options.Settings}).encode())
	if earlier != nil {
		if err := removeUnsuitable(dir, earlier.header, o.ID); err != nil {
			return err
		}
		if found, _ := dir.ReadFile(headerFile); bytes.Equal(found, frame) {
			return nil
		}
	}
	return replaceFile(dir, headerFile, frame, false)
}

// removeUnsuitable removes from an earlier state folder what does not suit the transfer with this id.
func removeUnsuitable(dir *disk.Dir, earlier *header, id index.Digest) error {
	names, err := dir.Names(0)
	for _, name := range names {
		err = errors.Join(err, removeIfIrregular(dir, name))
	}
	if earlier != nil && earlier.id == id {
		return err
	}
	if earlier == nil { // with the header lost, these files may be any transfer's
		err = errors.Join(err, dir.Remove(publishedFile), dir.Remove(deliveredFile))
	}
	// The folder is synced so that no power cut leaves the old listing's pages beside the new header.
	return errors.Join(err, dir.Remove(pagesFile), dir.Remove(progressFile), dir.Remove(runFile), dir.Remove(endedFile), dir.Sync("."))
}

// removeLeftovers removes the folders that nothing will resume, and warns of those that it cannot read.
func (t *Transfer) removeLeftovers(all []savedTransfer) {
	for _, s := range all {
		_, unknown := errors.AsType[versionError](s.err)
		switch {
		case unknown:
			t.store.warn("%v", s.err)
		case s.damaged && s.receiver == t.receiver:
			t.store.warn("%s is damaged: keeping only what can be verified", t.folders.state.Path(headerFile))
		case s.abandoned() && !s.damaged:
			_ = t.dirs.drop(s.receiver) // the next Begin tries again
		}
	}
}

// open sets up the transfer's parts in its locked folders.
func (t *Transfer) open(earlier *savedTransfer) (err error) {
	t.state = &stateFiles{
		dir: t.folders.state.Dir, parents: []*disk.Dir{t.dirs.state, t.dirs.stateBase}, resumable: !t.offer.Stream,
		resumed: earlier != nil, logsChanges: t.store.logsChanges, warn: t.store.warn, unsynced: map[string]bool{},
	}
	if t.dirs.out != nil {
		t.state.parents = append(t.state.parents, t.dirs.out)
	}
	if t.resumed = earlier != nil; t.resumed {
		t.adopted = earlier.header == nil || earlier.header.id != t.offer.ID
		t.resumedAt = min(earlier.done, t.offer.Bytes)
		t.state.done = parseProgress(t.state.read(progressFile))
	}
	if t.folders.staging != nil {
		if t.staged, err = t.folders.staging.MakeSub(stagedFolder, anyMode); err != nil {
			return err
		}
	}
	if t.symbols, err = openSymbolStore(t.state.dir, t.store.warn); err != nil {
		return fmt.Errorf("cannot read the kept symbols: %w", err)
	}
	switch {
	case t.store.device:
		t.target, err = openDevice(t)
		t.old, _ = t.target.(oldSource)
	case t.offer.Stream:
		t.target, err = openStream(t)
	default:
		tree := newTree(t)
		t.target, t.old = tree, tree.old
	}
	return err
}
