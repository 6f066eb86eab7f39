package index

import (
	"encoding/binary"
	"iter"
	"slices"
	"sort"
)

// maxSharedFile is the largest file that shares a block with others.
const maxSharedFile = BlockSize / 4

// A Layout is a listing cut into blocks. The content is the listing's files,
// back to back. A Layout never changes, so it is safe for concurrent use.
type Layout struct {
	Entries []Entry
	offsets []int64 // where each entry starts in the content, then the content's size

	// A cut starts a big file or a shared block. Blocks inside a big file are not
	// listed, so memory follows the number of entries and not the sizes that they claim.
	cuts   []int64  // where each lies in the content, then the content's size
	blocks []uint32 // how many blocks come before each of those
}

// NewLayout cuts a valid listing into blocks. A big file has blocks of its own.
// Neighbouring small files of one class share blocks, and are never split.
func NewLayout(entries []Entry) *Layout {
	l := &Layout{Entries: entries, offsets: make([]int64, len(entries)+1)}
	for i := range entries {
		l.offsets[i+1] = l.offsets[i] + entries[i].Size
	}
	var small []int // the current row of small files
	for i := range entries {
		e := &entries[i]
		if e.Size == 0 {
			continue
		}
		if len(small) > 0 && (e.Size > maxSharedFile || e.Class != entries[small[0]].Class) {
			l.cutSmall(small)
			small = small[:0]
		}
		if e.Size <= maxSharedFile {
			small = append(small, i)
			continue
		}
		l.cuts = append(l.cuts, l.offsets[i])
	}
	if len(small) > 0 {
		l.cutSmall(small)
	}
	l.cuts = slices.Clip(append(l.cuts, l.Bytes()))
	l.blocks = make([]uint32, len(l.cuts))
	for i, end := range l.cuts[1:] {
		l.blocks[i+1] = l.blocks[i] + uint32((end-l.cuts[i]+BlockSize-1)/BlockSize)
	}
	return l
}

// cutSmall cuts a row of small files. A row that does not fit a block is split
// before the file whose path has the lowest hash (the first of equals, and never
// the row's first file), and so on within each part. So a change to one file
// moves only the cuts beside it.
//
// A stack finds the same cuts in linear time: a file starts a block when the
// stretch between its nearest lower neighbours is too long for one.
func (l *Layout) cutSmall(row []int) {
	type candidate struct {
		hash     uint64
		at, from int64
	}
	start, end := l.offsets[row[0]], l.offsets[row[len(row)-1]+1]
	first := len(l.cuts)
	l.cuts = append(l.cuts, start)
	var stack []candidate
	pop := func(to int64) {
		c := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if to-c.from > BlockSize {
			l.cuts = append(l.cuts, c.at)
		}
	}
	for _, i := range row[1:] {
		sum := Sum([]byte(l.Entries[i].Path))
		c := candidate{hash: binary.BigEndian.Uint64(sum[:]), at: l.offsets[i], from: start}
		for len(stack) > 0 && stack[len(stack)-1].hash > c.hash {
			pop(c.at)
		}
		if len(stack) > 0 {
			c.from = stack[len(stack)-1].at
		}
		stack = append(stack, c)
	}
	for len(stack) > 0 {
		pop(end)
	}
	slices.Sort(l.cuts[first:])
}

// Bytes returns the size of the content.
func (l *Layout) Bytes() int64 { return l.offsets[len(l.Entries)] }

// Blocks returns the number of blocks.
func (l *Layout) Blocks() uint32 { return l.blocks[len(l.blocks)-1] }

// Block returns where a block lies in the content.
func (l *Layout) Block(block uint32) (offset int64, length int) {
	next, _ := slices.BinarySearch(l.blocks, block+1)
	offset = l.cuts[next-1] + int64(block-l.blocks[next-1])*BlockSize
	return offset, int(min(l.cuts[next]-offset, BlockSize))
}

// BlocksOf returns the blocks [first, end) that hold an entry's bytes; none for an empty one.
func (l *Layout) BlocksOf(entry int) (first, end uint32) {
	from, to := l.offsets[entry], l.offsets[entry+1]
	if from == to {
		return 0, 0
	}
	next, _ := slices.BinarySearch(l.cuts, from+1) // no cut lies inside a file
	return l.blocks[next-1], l.blocks[next]
}

// A Piece is the part of one file that lies in one block.
type Piece struct {
	Entry      int   // position in Entries
	FileOffset int64 // where the piece starts in the file
	Start, End int   // where it lies in the block
}

// Pieces yields the files that make up a block, in order.
func (l *Layout) Pieces(block uint32) iter.Seq[Piece] {
	return func(yield func(Piece) bool) {
		from, length := l.Block(block)
		to := from + int64(length)
		i := sort.Search(len(l.Entries), func(i int) bool { return l.offsets[i+1] > from })
		for ; l.offsets[i] < to; i++ {
			start, end := max(from, l.offsets[i]), min(to, l.offsets[i+1])
			if start < end && !yield(Piece{i, start - l.offsets[i], int(start - from), int(end - from)}) {
				return
			}
		}
	}
}
