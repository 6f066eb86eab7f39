package store

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// stagedBlocks keeps the decoded blocks of a listing, in staged files. Those lie
// under their own paths in a mirror of Out, so that one rename publishes a new
// folder. Any goroutines may write and check distinct blocks at once.
type stagedBlocks struct {
	plan   *plan
	dir    *disk.Dir // the mirror of Out
	spares spares
	damage *damageWarning

	// fileLocks keep two changes to one staged file from overlapping.
	fileLocks [64]sync.Mutex

	mu       sync.Mutex
	states   []blockState  // one for each block
	digests  []shortDigest // of each block that is held
	whole    []int32       // files whose blocks are all held, to be published
	unsynced []int32       // staged files written since the last checkpoint
}

type blockState uint8

const (
	missing   blockState = iota
	held                 // staged, or part of small files
	heldInOld            // found in the old file; it must be copied if that turns out to differ
)

// A damageWarning says once that what an earlier try staged is of no use.
type damageWarning struct {
	warn  warnFunc
	muted atomic.Bool
}

func (d *damageWarning) near(path string) {
	if !d.muted.Swap(true) {
		d.warn("some of what an earlier try kept is damaged or out of date, near %q: receiving it again", path)
	}
}

// An origin is where the bytes of a piece came from.
type origin int

const (
	nowhere origin = iota
	fromSender
	fromOld
	fromStaged
)

// isHeld reports whether a block counts already, and fails if r does not suit it.
func (b *stagedBlocks) isHeld(block uint32, r index.Record) (bool, error) {
	if int64(block) >= int64(len(b.states)) {
		return false, fmt.Errorf("the listing has no block %d", block)
	}
	if offset, length := b.plan.layout.Block(block); offset != r.Offset || length != int(r.Length) {
		return false, fmt.Errorf("the record of block %d does not suit the listing", block)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.states[block] != missing && b.digests[block] != shorten(r.Digest) {
		return false, fmt.Errorf("%w: block %d was written from another record", ErrDamaged, block)
	}
	return b.states[block] != missing, nil
}

func (b *stagedBlocks) write(block uint32, r index.Record, data []byte) error {
	if held, err := b.isHeld(block, r); held || err != nil {
		return err
	}
	at := newCursors(b.plan, b.dir)
	defer at.close()
	return b.accept(at, block, r, data, func(int32) origin { return fromSender })
}

// check tries the old files first, so that what is unchanged is never rewritten, and then the staged ones.
func (b *stagedBlocks) check(block uint32, r index.Record, buf []byte) (bool, error) {
	if held, err := b.isHeld(block, r); held || err != nil {
		return held, err
	}
	at := newCursors(b.plan, b.dir)
	defer at.close()
	choices, lastStaged := []func(int32) origin{b.oldFirst}, -1
	for p := range b.plan.layout.Pieces(block) {
		if i := int32(p.Entry); b.stagedFirst(i) == fromStaged {
			if lastStaged = p.Entry; b.oldFirst(i) == fromOld {
				choices = append(choices[:1], b.stagedFirst)
			}
		}
	}
	read := false
	for _, choose := range choices {
		if read = b.readPieces(at, block, buf, choose); read && r.Matches(buf) {
			return true, b.accept(at, block, r, buf, choose)
		}
	}
	if read && lastStaged >= 0 && !isAllZeros(buf) { // zeros are no damage: that block never arrived
		b.damage.near(b.plan.layout.Entries[lastStaged].Path)
	}
	return false, nil
}

func (b *stagedBlocks) oldFirst(i int32) origin {
	if n := &b.plan.nodes[i]; n.has(hasOld) && (n.has(unchanged) || b.plan.entry(i).Size > index.BlockSize) {
		return fromOld
	}
	return b.stagedFirst(i)
}

func (b *stagedBlocks) stagedFirst(i int32) origin {
	switch n := &b.plan.nodes[i]; {
	case n.has(leftover):
		return fromStaged
	case n.has(hasOld):
		return fromOld
	}
	return nowhere
}

// readPieces reads a block's pieces into buf. It reports false if a piece is missing or cannot be read.
func (b *stagedBlocks) readPieces(at cursors, block uint32, buf []byte, choose func(int32) origin) bool {
	for p := range b.plan.layout.Pieces(block) {
		if i := int32(p.Entry); b.plan.nodes[i].has(leftOut) && b.spares.read(b.plan.entry(i), buf[p.Start:p.End]) {
			continue
		}
		from, cursor := choose(int32(p.Entry)), at.out
		if from == fromStaged {
			cursor = at.staged
		}
		if from == nowhere || at.open(cursor, int32(p.Entry), func(f *disk.File) error {
			_, err := f.ReadAt(buf[p.Start:p.End], p.FileOffset)
			return err
		}) != nil {
			return false
		}
	}
	return true
}

// accept makes a verified block count, and stages what Out does not have already.
func (b *stagedBlocks) accept(at cursors, block uint32, r index.Record, data []byte, choose func(int32) origin) error {
	state, needed := held, !b.plan.leavesOut(block)
	for p := range b.plan.layout.Pieces(block) {
		i, piece := int32(p.Entry), data[p.Start:p.End]
		if b.plan.nodes[i].has(leftOut) {
			if needed && choose(i) == fromSender {
				b.spares.keep(b.plan.entry(i), piece)
			}
			continue
		}
		from, err := b.compare(at, i, p.FileOffset, piece, choose(i))
		switch {
		case err != nil:
		case int64(len(piece)) == b.plan.entry(i).Size:
			err = b.acceptFile(at, i, piece, r.Zeros, from)
		case from == fromOld:
			state = heldInOld
		default:
			err = b.acceptPart(at, i, p.FileOffset, piece, r.Zeros, from)
		}
		if err != nil {
			return err
		}
	}
	at.close() // Windows renames no folder that is open
	b.markHeld(block, r, state)
	return nil
}

// compare checks a piece against the old file, while that may still be unchanged. If
// the old file has the same bytes it returns fromOld. Otherwise it marks the file as different.
func (b *stagedBlocks) compare(at cursors, i int32, offset int64, piece []byte, from origin) (origin, error) {
	n := &b.plan.nodes[i]
	if from == fromOld || !n.has(unchanged) {
		return from, nil
	}
	same := false
	err := at.open(at.out, i, func(f *disk.File) (err error) {
		same, err = holdsAt(f, offset, piece)
		return err
	})
	if same {
		return fromOld, nil
	} else if err != nil && !n.has(replaceable) {
		return nowhere, err
	}
	return from, b.plan.markDifferent(i)
}

// markHeld counts a block, and hands its files to the next checkpoint.
func (b *stagedBlocks) markHeld(block uint32, r index.Record, state blockState) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.states[block], b.digests[block] = state, shorten(r.Digest)
	for p := range b.plan.layout.Pieces(block) {
		n := &b.plan.nodes[p.Entry]
		if state == held && !n.has(unchanged|dirty|leftOut) {
			n.set(dirty)
			b.unsynced = append(b.unsynced, int32(p.Entry))
		}
		if n.left--; n.left == 0 {
			b.whole = append(b.whole, int32(p.Entry))
		}
	}
}

// takeWork returns the files that became whole, and those that were written.
func (b *stagedBlocks) takeWork() (whole, written []int32) {
	b.mu.Lock()
	defer b.mu.Unlock()
	whole, written, b.whole, b.unsynced = b.whole, b.unsynced, nil, nil
	for _, i := range written {
		b.plan.nodes[i].clear(dirty)
	}
	slices.Sort(whole) // so that files of one folder are handled together
	return whole, written
}

// unstaged returns how many blocks have yet to take space in staged files, and the first that
// is beyond so many of them. That is index.MaxBlocks if there is none.
func (b *stagedBlocks) unstaged(many int64) (count int64, beyond uint32) {
	b.mu.Lock()
	defer b.mu.Unlock()
	beyond = index.MaxBlocks
	for block, state := range b.states {
		if state != held && !b.staysInPlace(uint32(block)) {
			if count++; count == many+1 {
				beyond = uint32(block)
			}
		}
	}
	return count, beyond
}

// staysInPlace reports whether a block is of a large file that is unchanged, or looks so and has not been found to differ.
func (b *stagedBlocks) staysInPlace(block uint32) bool {
	for p := range b.plan.layout.Pieces(block) {
		n := &b.plan.nodes[p.Entry]
		return b.plan.entry(int32(p.Entry)).Size > index.BlockSize && n.has(unchanged) && (n.left == 0 || !n.has(looksChanged))
	}
	return false
}

// postpone hands whole files back, for the next checkpoint.
func (b *stagedBlocks) postpone(files []int32) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.whole = append(b.whole, files...)
}

// markCopied notes that a block of the old file is in the staged file now.
func (b *stagedBlocks) markCopied(block uint32) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.states[block] = held
}

// extent returns where one of a file's several blocks lies.
func (b *stagedBlocks) extent(block, first uint32) extent {
	_, length := b.plan.layout.Block(block)
	return extent{int64(block-first) * index.BlockSize, length, b.digests[block]}
}
