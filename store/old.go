package store

import (
	"slices"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
)

// An oldSource is where a target has bytes from before the transfer.
type oldSource interface {
	// exists reports, after the survey, whether there may be any.
	exists() bool
	list(maxFiles int, memory int64) (OldList, error)
	index(group int) (left int64, err error)
	reach() uint32
	// read calls use with what may be read for a block, and with the tables to look there with.
	read(block uint32, use func(old form.Old, pieces []index.Piece, tables []*form.Table))
}

// An OldList describes the files that are under a transfer's names already.
type OldList struct {
	// Work is what it takes to index each group: its bytes, and some more for each file.
	Work [oldGroups]int64
	// Changed is the bytes of the listed files whose old ones have another size or mtime.
	Changed int64
	// Near are the blocks whose files have old ones.
	Near spans.Set
	// Memory is the bytes that the list and its indexes take.
	Memory int64
}

// HasOld reports, after Survey, whether there are old files in which blocks can be looked for.
// The methods below may be called only then, and the first of them is ListOld.
func (t *Transfer) HasOld() bool { return t.old != nil && t.old.exists() }

// ListOld finds the old files. It looks at no more than maxFiles that the listing does not
// name, and the search then takes at most the given memory.
func (t *Transfer) ListOld(maxFiles int, memory int64) (list OldList, err error) {
	err = t.use(func() error { list, err = t.old.list(maxFiles, memory); return err })
	return list, err
}

// IndexOld reads the next few megabytes of a group, so that FindOld can find them anywhere.
// It returns the group's work that is left. Calls must not overlap.
func (t *Transfer) IndexOld(group int) (left int64, err error) {
	err = t.use(func() error { left, err = t.old.index(group); return err })
	return left, err
}

// Reach returns the first block that might not fit the disk, if it and all before it were
// written now. It moves on as checkpoints replace old files, which frees their space.
func (t *Transfer) Reach() (block uint32, err error) {
	err = t.use(func() error { block = t.old.reach(); return nil })
	return block, err
}

// FindOld looks for the chunks in a block's list, and copies those that it finds to their places in buf.
func (t *Transfer) FindOld(block uint32, list, buf []byte) (m form.Match, err error) {
	err = t.use(func() error {
		t.old.read(block, func(old form.Old, pieces []index.Piece, tables []*form.Table) {
			var chunks []form.Chunk
			if chunks, err = form.ParseList(list, len(buf), len(pieces)); err == nil {
				m = form.Find(buf, chunks, pieces, old, tables)
			}
		})
		return err
	})
	return m, err
}

// CompleteOld copies what a match has found to the parts of buf that a patch has left. It
// reports whether that leaves no gap. The caller verifies the block, since old files can change.
func (t *Transfer) CompleteOld(block uint32, m *form.Match, patched []form.Range, buf []byte) (covered bool, err error) {
	err = t.use(func() error {
		t.old.read(block, func(old form.Old, _ []index.Piece, _ []*form.Table) { covered = m.Complete(buf, patched, old) })
		return nil
	})
	return covered, err
}

// A device is written in place, so a block is made only from the bytes that it will itself
// replace. Any others may be gone by the time that its patch comes.
var _ oldSource = (*device)(nil)

func (d *device) exists() bool { return true }

func (d *device) list(int, int64) (list OldList, err error) {
	list.Near.Add(0, d.layout.Blocks())
	return list, nil
}

func (d *device) index(int) (int64, error) { return 0, nil }

func (d *device) reach() uint32 { return index.MaxBlocks }

func (d *device) read(block uint32, use func(form.Old, []index.Piece, []*form.Table)) {
	buf := getBuffer()
	defer buf.release()
	offset, length := d.layout.Block(block)
	buf.bytes = slices.Grow(buf.bytes, length)[:length]
	old := oldBlock{offset, buf.bytes}
	if d.file.Read(old.data, offset) != nil {
		old.data = nil
	}
	use(old, slices.Collect(d.layout.Pieces(block)), nil)
}

// An oldBlock is the bytes that a device has at an offset.
type oldBlock struct {
	offset int64
	data   []byte
}

func (b oldBlock) ReadAt(p []byte, at form.Place) int {
	if start := at.Offset - b.offset; start >= 0 && start < int64(len(b.data)) {
		return copy(p, b.data[start:])
	}
	return 0
}
