package source

import (
	"cmp"
	"errors"
	"slices"
	"time"
)

// A write through a memory map moves no time if its page is dirty already. A big file is written
// out before it is read, but doing that for small files and snapshots would slow every start. Their
// bytes show that they are sent as one version, so only Changes has to catch up on them.

// One call of Changes catches up on minExposed files, and one more for each exposedShare
// entries. That keeps its cost in proportion to what it has to do anyway.
const (
	minExposed   = 64
	exposedShare = 64
)

// maxReadTwice is the size up to which a file that stays in memory is read twice. The first
// read holds the transfer up, which for a larger file would be felt on a fast network.
const maxReadTwice = 256 << 20

// errUnwatched says that a file's status would not show a write through a memory map.
var errUnwatched = errors.New("its status does not show every write")

// An exposure says what is known about writes through a memory map since a file was read.
type exposure = uint32

const (
	unexposed   exposure = iota // they may have gone unnoticed
	exposed                     // there were none, and the next will move its times
	overwritten                 // it has other bytes, although its status is as listed
)

// An unexposedFile is an entry to catch up on.
type unexposedFile struct {
	entry int
	ctime int64
}

// mayHideWrites reports whether a file was read while it may have had dirty pages. The first write
// to such a page has moved the ctime, and the system writes it out well within recentAge.
func (t *Tree) mayHideWrites(entry int, s status) bool {
	if s.kind != kindFile || s.size == 0 || t.began.Sub(time.Unix(0, s.ctime)) > recentAge {
		return false
	}
	first, _ := t.Layout.BlocksOf(entry)
	return t.exposures[entry].Load() == unexposed && t.checksumOf(entry, first).Load() != 0 && !t.hasBegun(entry)
}

// exposeSome writes out the files that changed last, and reads them again. It returns those that have other bytes.
func (t *Tree) exposeSome(files []unexposedFile) (changed []int) {
	slices.SortFunc(files, func(a, b unexposedFile) int { return cmp.Compare(b.ctime, a.ctime) })
	for _, file := range files[:min(len(files), minExposed+len(t.exposures)/exposedShare)] {
		f, err := t.open(&t.Layout.Entries[file.entry])
		if err != nil {
			continue // its status will tell why
		}
		exposeMappedWrites(f)
		if _, err := t.reread(f, file.entry); errors.Is(err, ErrChanged) {
			t.exposures[file.entry].Store(overwritten)
			changed = append(changed, file.entry)
		} else if err == nil {
			t.exposures[file.entry].Store(exposed)
		}
		_ = f.Close() // only read
	}
	return changed
}

// readTwice reads a whole file before any of it is used. If each piece is the same when it is read
// again, then all were so at the moment between. The block is the one that the caller wants.
func (t *Tree) readTwice(entry int, block uint32) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.checksumOf(entry, block).Load() != 0 {
		return nil // another reader came first
	}
	f, err := t.open(&t.Layout.Entries[entry])
	if err != nil {
		return err
	}
	defer f.Close()
	return t.readAhead(f, entry, func() error {
		if err := checkStatus(f, t.fingerprints[entry]); !errors.Is(err, errTouched) {
			return err
		}
		return nil // nothing was used before, and the listing is as true as it was
	})
}
