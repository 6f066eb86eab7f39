package form

import (
	"slices"
	"sort"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// Old is the files that a receiver has already. File n is the one with the path of the
// listing's entry n, and higher numbers are files that are not listed.
type Old interface {
	// ReadAt returns how many bytes it could read. A file that is missing has none.
	ReadAt(p []byte, at Place) int
}

// An Extent says where a range of a block was found.
type Extent struct {
	Range
	From Place
}

// A Match is what the old files hold of a block.
type Match struct {
	Extents []Extent
	// Found is the bytes in the extents, and Missing asks for the rest.
	Found   int
	Missing wire.Mask
}

// A matcher looks for the chunks of one block.
type matcher struct {
	old    Old
	block  []byte
	pieces []index.Piece
	chunks []Chunk
	// places has one for each chunk, which counts only if it is found.
	places []Place
	found  []bool
}

// Find looks for a block's chunks, and copies those that it finds to their places in block.
// It tries the bytes next to what it has found, the same offset in the file of the same
// name, and the tables. A hash is short, so only the block's digest shows that all are right.
//
// Every old file belongs in one of the tables, even if it has not been added yet. While
// any table lacks some of its chunks, the bytes around that same offset are searched too.
func Find(block []byte, chunks []Chunk, pieces []index.Piece, old Old, tables []*Table) Match {
	m := &matcher{old, block, pieces, chunks, make([]Place, len(chunks)), make([]bool, len(chunks))}
	m.sweep(tables, true)
	thorough := len(tables) > 0 && !slices.ContainsFunc(tables, func(t *Table) bool { return !t.complete() })
	if !thorough && slices.Contains(m.found, false) {
		m.sweep([]*Table{m.scanNearby()}, false)
	}
	return m.result()
}

// sweep tries each missing chunk in order. It then goes back, for those that lie just before one that was found.
func (m *matcher) sweep(tables []*Table, tryHome bool) {
	last := -1
	for i, c := range m.chunks {
		found := m.found[i] || last >= 0 && m.tryBeside(i, last) || tryHome && m.try(i, m.home(c.Start))
		for t := 0; t < len(tables) && !found; t++ {
			at, listed := tables[t].find(c)
			found = listed && m.try(i, at)
		}
		if found {
			last = i
		}
	}
	last = -1
	for i := len(m.chunks) - 1; i >= 0; i-- {
		if m.found[i] || last >= 0 && m.tryBeside(i, last) {
			last = i
		}
	}
}

// tryBeside looks for a chunk where it would be if it had moved along with another.
func (m *matcher) tryBeside(i, other int) bool {
	at := m.places[other]
	at.Offset += int64(m.chunks[i].Start - m.chunks[other].Start)
	return at.Offset >= 0 && m.try(i, at)
}

func (m *matcher) try(i int, at Place) bool {
	c := m.chunks[i]
	data := m.block[c.Start:c.End]
	n := m.old.ReadAt(data, at)
	if n < len(data) && at == m.home(c.Start) {
		if m.readTinyFiles(c.Range) && shortHash(data) == c.Hash {
			m.found[i], m.places[i] = true, Place{File: atHome}
		}
	} else if n == len(data) && shortHash(data) == c.Hash {
		m.found[i], m.places[i] = true, at
	}
	return m.found[i]
}

// readTinyFiles reads a chunk of several files, each from the old file with its name. It reports whether that filled the chunk.
func (m *matcher) readTinyFiles(chunk Range) bool {
	first, last := m.pieceAt(chunk.Start), m.pieceAt(chunk.End-1)
	return first < last && !slices.ContainsFunc(m.pieces[first:last+1], func(p index.Piece) bool {
		start, end := max(p.Start, chunk.Start), min(p.End, chunk.End)
		return m.old.ReadAt(m.block[start:end], m.home(start)) < end-start
	})
}

// atHome stands for the file of a chunk of several tiny files, each of which was found under its own name.
const atHome = -1

// pieceAt returns the position of the piece that holds a byte of the block.
func (m *matcher) pieceAt(offset int) int {
	return sort.Search(len(m.pieces), func(i int) bool { return m.pieces[i].End > offset })
}

// home returns where a byte of the block would lie if its file had not changed.
func (m *matcher) home(offset int) Place {
	p := m.pieces[m.pieceAt(offset)]
	return Place{int32(p.Entry), p.FileOffset + int64(offset-p.Start)}
}

// scanNearby makes a table of the old bytes at the home of each piece that lacks a chunk.
// So what has shifted a little is found with no table of all old files.
func (m *matcher) scanNearby() *Table {
	const reach = 2 * index.BlockSize
	t := NewTable(reach, len(m.pieces), reach)
	var buffer []byte
	scanned := -1
	for i, c := range m.chunks {
		at := m.pieceAt(c.Start)
		if m.found[i] || at == scanned {
			continue
		}
		scanned = at
		p := m.pieces[at]
		length := min(2*(p.End-p.Start), index.BlockSize) // a small file may have been longer
		buffer = slices.Grow(buffer[:0], length)[:length]
		home := m.home(p.Start)
		t.Add(buffer[:m.old.ReadAt(buffer, home)], home)
	}
	return t
}

func (m *matcher) result() (match Match) {
	add := func(r Range, from Place) {
		match.Found += r.End - r.Start
		if n := len(match.Extents); n > 0 {
			last := &match.Extents[n-1]
			if last.End == r.Start && from == (Place{last.From.File, last.From.Offset + int64(last.End-last.Start)}) {
				last.End = r.End
				return
			}
		}
		match.Extents = append(match.Extents, Extent{r, from})
	}
	for i, c := range m.chunks {
		switch {
		case !m.found[i]:
		case m.places[i].File != atHome:
			add(c.Range, m.places[i])
		default:
			for start := c.Start; start < c.End; {
				end := min(m.pieces[m.pieceAt(start)].End, c.End)
				add(Range{start, end}, m.home(start))
				start = end
			}
		}
	}
	each := chunksPerPart(len(m.chunks))
	match.Missing = wire.NewMask((len(m.chunks)+each-1)/each, func(part int) bool {
		return slices.Contains(m.found[part*each:min((part+1)*each, len(m.found))], false)
	})
	return match
}

// Complete fills what a patch's ranges leave of a block from the old files. It reports false
// if the patch was made for others, and lacks something that was not found. Bytes that can
// no longer be read are left as they are, for the block's digest to notice.
func (m *Match) Complete(block []byte, patched []Range, old Old) (covered bool) {
	extents, at := m.Extents, 0
	for _, next := range slices.Concat(patched, []Range{{len(block), len(block)}}) {
		for at < next.Start {
			for len(extents) > 0 && extents[0].End <= at {
				extents = extents[1:]
			}
			if len(extents) == 0 || extents[0].Start > at {
				return false
			}
			e := extents[0]
			end := min(e.End, next.Start)
			old.ReadAt(block[at:end], Place{e.From.File, e.From.Offset + int64(at-e.Start)})
			at = end
		}
		at = next.End
	}
	return true
}
