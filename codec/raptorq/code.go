package raptorq

import (
	"slices"

	"downpour/internal/base/gf256"
)

// A code is the constraint matrix A of section 5.3.3.4.2 for one K'. Its columns are
// the intermediate symbols. It never changes, and is shared through a cache.
type code struct {
	params
	sparse matrix       // the S LDPC rows, then a row for each of the K' source symbols
	hdpc   []hdpcColumn // the H HDPC rows, by column
	taps   [][2]uint16  // the two ones in each column of MT but its last, as slots
}

// An hdpcColumn has one byte for each HDPC row.
type hdpcColumn struct{ low, high uint64 }

func (c *hdpcColumn) add(other hdpcColumn) { c.low ^= other.low; c.high ^= other.high }

func (c *hdpcColumn) word(row int) *uint64 {
	if row < 8 {
		return &c.low
	}
	return &c.high
}

func (c *hdpcColumn) at(row int) byte       { return byte(*c.word(row) >> (row & 7 * 8)) }
func (c *hdpcColumn) addAt(row int, x byte) { *c.word(row) ^= uint64(x) << (row & 7 * 8) }

// ldpcRowsPerColumn is how many LDPC rows each of the first B columns is in.
const ldpcRowsPerColumn = 3

func newCode(p params) *code {
	// The rows are listed in pooled memory, so that the code takes only what it needs.
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	m := &w.matrix
	m.rows, m.cols = m.rows[:0], m.cols[:0]
	m.addLDPCRows(&p)
	for isi := range uint32(p.kPrime) {
		m.addSymbol(&p, isi, int(isi))
	}
	c := &code{params: p, sparse: matrix{slices.Clone(m.rows), slices.Clone(m.cols)}}
	c.addHDPCRows()
	return c
}

// addLDPCRows adds the rows of section 5.3.3.3. The first B columns come in runs of S, and in
// each run a row has the column at its own place and those one and two steps before.
func (m *matrix) addLDPCRows(p *params) {
	plain := p.w - p.s // B
	for r := range p.s {
		start := len(m.cols)
		for run, back := 0, p.s-1; run < plain; run, back = run+p.s, addMod(back, p.s-1, p.s) {
			place := r
			for range ldpcRowsPerColumn {
				if run+place < plain {
					m.cols = append(m.cols, uint16(run+place))
				}
				place = addMod(place, back, p.s)
			}
		}
		lt := len(m.cols) - start + 1
		m.cols = append(m.cols, uint16(plain+r), uint16(p.w+r%p.p), uint16(p.w+(r+1)%p.p))
		m.endRow(start, lt, noInput)
	}
}

// addHDPCRows works out MT * GAMMA from the right: each column is alpha times the
// next, plus a column of MT. The identity matrix follows.
func (c *code) addHDPCRows() {
	last := c.kPrime + c.s - 1
	c.hdpc = make([]hdpcColumn, c.l)
	c.taps = make([][2]uint16, last)
	for r := range c.h {
		c.hdpc[last].addAt(r, gf256.Exp(r))
		c.hdpc[last+1+r].addAt(r, 1)
	}
	for col := last - 1; col >= 0; col-- {
		r0 := random(uint32(col+1), 6, c.h)
		r1 := (r0 + random(uint32(col+1), 7, c.h-1) + 1) % c.h
		next := c.hdpc[col+1]
		c.hdpc[col] = hdpcColumn{gf256.Double(next.low), gf256.Double(next.high)}
		c.hdpc[col].addAt(r0, 1)
		c.hdpc[col].addAt(r1, 1)
		c.taps[col] = [2]uint16{uint16(c.hdpcSlot(r0)), uint16(c.hdpcSlot(r1))}
	}
}

func (c *code) bytes() int {
	return sliceBytes(c.sparse.rows) + sliceBytes(c.sparse.cols) + sliceBytes(c.hdpc) + sliceBytes(c.taps)
}

// A matrix is a list of sparse binary equations.
type matrix struct {
	rows []row
	cols []uint16
}

// A row says that some intermediate symbols sum to an input symbol.
type row struct {
	input   int32  // or noInput
	start   int32  // of its columns in matrix.cols
	lt, len uint16 // the first lt columns are below W
}

// noInput marks a row whose sum is zero.
const noInput = -1

func (m *matrix) columns(r row) []uint16   { return m.cols[r.start:][:r.len] }
func (m *matrix) ltColumns(r row) []uint16 { return m.cols[r.start:][:r.lt] }

// addSymbol adds the row of an encoding symbol.
func (m *matrix) addSymbol(p *params, isi uint32, input int) {
	start, lt := len(m.cols), 0
	m.cols, lt = p.appendRow(m.cols, isi)
	m.endRow(start, lt, input)
}

// endRow makes a row of the columns from start on.
func (m *matrix) endRow(start, lt, input int) {
	m.rows = append(m.rows, row{int32(input), int32(start), uint16(lt), uint16(len(m.cols) - start)})
}
