package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// An origin is where the bytes of a piece came from.
type origin int

const (
	nowhere origin = iota
	fromSender
	fromOld
	fromStaged
)

// isHeld reports whether a block counts already, and fails if r does not suit it.
func (t *tree) isHeld(block uint32, r index.Record) (bool, error) {
	if int(block) >= len(t.blocks) {
		return false, fmt.Errorf("the listing has no block %d", block)
	}
	if offset, length := t.layout.Block(block); offset != r.Offset || length != int(r.Length) {
		return false, fmt.Errorf("the record of block %d does not suit the listing", block)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.blocks[block] != missing && t.digest[block] != shorten(r.Digest) {
		return false, fmt.Errorf("%w: block %d was written from another record", ErrDamaged, block)
	}
	return t.blocks[block] != missing, nil
}

func (t *tree) write(block uint32, r index.Record, data []byte) error {
	if held, err := t.isHeld(block, r); held || err != nil {
		return err
	}
	w := t.walker()
	defer w.leave()
	return w.take(block, r, data, func(int32) origin { return fromSender })
}

// check tries the old files first, so that what is unchanged is never rewritten, and then the staged ones.
func (t *tree) check(block uint32, r index.Record, buf []byte) (bool, error) {
	if held, err := t.isHeld(block, r); held || err != nil {
		return held, err
	}
	w := t.walker()
	defer w.leave()
	choices, lastStaged := []func(int32) origin{t.oldFirst}, -1
	for p := range t.layout.Pieces(block) {
		if i := int32(p.Entry); t.stagedFirst(i) == fromStaged {
			if lastStaged = p.Entry; t.oldFirst(i) == fromOld {
				choices = append(choices[:1], t.stagedFirst)
			}
		}
	}
	read := false
	for _, choose := range choices {
		if read = w.gather(block, buf, choose); read && r.Matches(buf) {
			return true, w.take(block, r, buf, choose)
		}
	}
	if read && lastStaged >= 0 && !isAllZeros(buf) { // a hole is only a block that never came
		t.warnOfDamage(lastStaged)
	}
	return false, nil
}

func (t *tree) oldFirst(i int32) origin {
	if n := &t.nodes[i]; n.has(hasOld) && (n.has(unchanged) || t.entry(i).Size > index.BlockSize) {
		return fromOld
	}
	return t.stagedFirst(i)
}

func (t *tree) stagedFirst(i int32) origin {
	switch n := &t.nodes[i]; {
	case n.has(leftover):
		return fromStaged
	case n.has(hasOld):
		return fromOld
	}
	return nowhere
}

// gather reads a block's pieces into buf. A copy that cannot be read is as good as none.
func (w walker) gather(block uint32, buf []byte, choose func(int32) origin) bool {
	for p := range w.layout.Pieces(block) {
		from, cursor := choose(int32(p.Entry)), w.outside
		if from == fromStaged {
			cursor = w.inside
		}
		if from == nowhere || w.open(cursor, int32(p.Entry), func(f *disk.File) error {
			_, err := f.ReadAt(buf[p.Start:p.End], p.FileOffset)
			return err
		}) != nil {
			return false
		}
	}
	return true
}

// take makes a verified block count, and stages what Out does not have already.
func (w walker) take(block uint32, r index.Record, data []byte, choose func(int32) origin) error {
	state := held
	for p := range w.layout.Pieces(block) {
		i, piece := int32(p.Entry), data[p.Start:p.End]
		from, err := w.compare(i, p.FileOffset, piece, choose(i))
		switch {
		case err != nil:
		case int64(len(piece)) == w.entry(i).Size:
			err = w.takeFile(i, piece, r.Zeros, from)
		case from == fromOld:
			state = heldInOld
		default:
			err = w.takePart(i, p.FileOffset, piece, r.Zeros, from)
		}
		if err != nil {
			return err
		}
	}
	w.leave() // Windows renames no folder that is open
	w.hold(block, r, state)
	return nil
}

// compare returns fromOld for a piece that a file which may be unchanged has
// too, wherever it came from. Any other piece shows that the file differs.
func (w walker) compare(i int32, offset int64, piece []byte, from origin) (origin, error) {
	n := &w.nodes[i]
	if from == fromOld || !n.has(unchanged) {
		return from, nil
	}
	same := false
	err := w.open(w.outside, i, func(f *disk.File) (err error) {
		same, err = holdsAt(f, offset, piece)
		return err
	})
	if same {
		return fromOld, nil
	} else if err != nil && !n.has(replaceable) {
		return nowhere, err
	}
	return from, w.diverge(i)
}

// takeFile takes a file that lies in one block.
func (w walker) takeFile(i int32, data []byte, isZeros bool, from origin) error {
	n := &w.nodes[i]
	n.sum = contentHash(data)
	switch {
	case n.has(unchanged):
		return nil
	case from == fromStaged:
		n.set(suspect) // it has no stamp yet
		return nil
	case isZeros:
		data = nil
	}
	return w.create(i, data)
}

// create stages a file in one go.
func (w walker) create(i int32, data []byte) error {
	n, e := &w.nodes[i], w.entry(i)
	dir, name, err := w.stagedParent(i)
	if err == nil && n.has(staged) {
		err = dir.Remove(name)
	}
	if err != nil {
		return err
	}
	version, err := dir.Create(name, disk.Content{Data: data, Size: e.Size, Mode: modeOf(e), MTime: e.MTime})
	if errors.Is(err, fs.ErrExist) {
		return collides(e.Path)
	}
	n.set(staged)
	n.seen = newStamp(e.Path, version)
	return err
}

func collides(path string) error {
	return fmt.Errorf("cannot receive %q: this file system takes it for another name in the transfer", path)
}

// takePart puts one block in the staged file of several.
func (w walker) takePart(i int32, offset int64, data []byte, isZeros bool, from origin) error {
	n, e := &w.nodes[i], w.entry(i)
	lock := &w.fileLocks[int(i)%len(w.fileLocks)]
	lock.Lock()
	defer lock.Unlock()
	there := from == fromStaged || isZeros && !n.has(leftover)
	if there && n.has(sized) {
		return nil
	}
	dir, name, err := w.stagedParent(i)
	if err != nil {
		return err
	}
	file, create := watchedFile{dir, name, e.Path, e.MTime, &n.seen}, 0
	if !n.has(staged) {
		create = os.O_CREATE | os.O_EXCL
	} else if n.has(sized) && !file.untouched() {
		n.set(suspect)
	}
	err = file.change(create, func(f *disk.File) (err error) {
		if n.set(staged); !n.has(sized) {
			err = f.Truncate(e.Size)
		}
		if err != nil || there {
			return err
		}
		return writeBlock(f, offset, data, isZeros)
	})
	if errors.Is(err, fs.ErrExist) {
		return collides(e.Path)
	} else if err == nil {
		n.set(sized)
	}
	return err
}

// hold counts a block, and hands its files to the next checkpoint.
func (t *tree) hold(block uint32, r index.Record, state blockState) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.blocks[block], t.digest[block] = state, shorten(r.Digest)
	for p := range t.layout.Pieces(block) {
		n := &t.nodes[p.Entry]
		if state == held && !n.has(unchanged|dirty) {
			n.set(dirty)
			t.unsynced = append(t.unsynced, int32(p.Entry))
		}
		if n.left--; n.left == 0 {
			t.whole = append(t.whole, int32(p.Entry))
		}
	}
}
