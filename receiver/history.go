package receiver

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/store"
)

var (
	errRollback   = errors.New("it is older than content that was already applied: a replay, or a sender whose clock is behind")
	errNotOneFile = errors.New("only a stream or a single file can be written to a pipe: give a folder to write to")
)

// acceptable checks the offer before anything is created, and returns whether it may replace files.
func (t *transfer) acceptable() (overwrite bool, err error) {
	o := &t.offer
	if t.unwritable != nil {
		return false, t.unwritable
	}
	if err := t.checkSize(o.Bytes); err != nil {
		return false, err
	}
	if t.Writer != nil && o.Entries != 1 {
		return false, errNotOneFile
	}
	if !t.subscribe {
		return t.Overwrite, nil
	}
	last, known := t.store.Applied(t.signer(), o.Name)
	finished := known && last.ID == o.ID && last.Digest != index.Digest{}
	switch {
	case finished && o.Stream:
		return false, errApplied
	case finished && o.OneWay && o.Ended && o.End == last.Digest && (!o.Several || o.Start <= last.Start):
		// The record speaks only of the first name, so a new run of several is checked against the disk.
		t.locked(func() { t.notice("%q is being sent again, and has been applied already", o.Name) })
		return false, cmp.Or(t.guardHistory([]string{o.Name}), errApplied)
	case o.Stream:
		return true, t.guardHistory([]string{o.Name})
	case !known || !t.authenticated() || o.Start >= last.Start:
		return true, nil
	case last.ID != o.ID || finished && o.Ended && o.End != last.Digest:
		return false, errRollback
	default:
		// An older run of the same listing may have other bytes. It can confirm files, but not replace them.
		return false, nil
	}
}

func (t *transfer) checkSize(bytes int64) error {
	if t.MaxSize > 0 && bytes > t.MaxSize {
		return fmt.Errorf("%q has %d bytes, and --max-size allows %d", t.offer.Name, bytes, t.MaxSize)
	}
	return nil
}

// signer returns the key that signed the transfer, if signers are checked.
func (t *transfer) signer() []byte {
	if len(t.Trust) == 0 {
		return nil
	}
	return t.offer.Signer[:]
}

// guardHistory refuses to take any top-level name back to older content. It then
// notes this transfer's start, since files are published before the transfer ends.
func (t *transfer) guardHistory(paths []string) error {
	if !t.subscribe || !t.authenticated() {
		return nil
	}
	var newer []string
	begun := store.Applied{ID: t.offer.ID, Start: t.offer.Start}
	for _, path := range paths {
		last, known := t.store.Applied(t.signer(), path)
		switch {
		case !known || last.Start < begun.Start:
			newer = append(newer, path)
		case last.ID != begun.ID:
			return errRollback
		}
		if last.ID == begun.ID {
			begun.Digest = last.Digest
		}
	}
	if len(newer) == 0 {
		return nil
	}
	err := t.store.SetApplied(t.signer(), newer, begun)
	t.locked(func() { t.stopOlder(newer) })
	return err
}

// stopOlder ends the earlier transfers that are still writing to any of paths.
func (t *transfer) stopOlder(paths []string) {
	taken := make(map[string]bool, len(paths))
	for _, path := range paths {
		taken[path] = true
	}
	for _, other := range t.transfers {
		if other.offer.Start < t.offer.Start && other.stage != over && bytes.Equal(other.signer(), t.signer()) &&
			slices.ContainsFunc(other.paths, func(path string) bool { return taken[path] }) {
			other.cancel(errRollback)
		}
	}
}

// recordHistory notes that a subscriber has applied the transfer, and reports whether it had before.
func (t *transfer) recordHistory() (repeat bool, err error) {
	if !t.subscribe {
		return false, nil
	}
	last, _ := t.store.Applied(t.signer(), t.offer.Name)
	applied := store.Applied{ID: t.offer.ID, Digest: t.end.Digest, Start: max(t.offer.Start, last.Start)}
	t.locked(func() {
		for _, n := range t.runs {
			applied.Start = max(applied.Start, n.Offer.Start)
		}
	})
	return last.Digest == applied.Digest, t.store.SetApplied(t.signer(), t.paths, applied)
}
