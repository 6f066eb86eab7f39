package raptorq

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"

	"downpour/internal/base/gf256"
)

// A planner makes plans by inactivation decoding (section 5.4). It keeps its memory
// from one plan to the next, and is for one goroutine at a time.
type planner struct {
	plan   plan
	peeler peeler

	kinds   []uint8 // by column
	pivoted []bool  // by row: it is in the triangle

	// terms has a row of bits for each column: the inactive columns that it depends on,
	// in the order of plan.inactive. One more row is scratch.
	terms  gf256.Table
	memory []byte

	basis basis
	hdpc  hdpcPlanner
}

// The kinds of column. partition does arithmetic with these values, so they must not change.
const (
	unsolvedColumn = 0
	peeledColumn   = 1
	inactiveColumn = 2
)

// solve plans the solution of the rows of m and the HDPC rows of c.
// It reports whether they determine every intermediate symbol.
func (pl *planner) solve(c *code, m *matrix) bool {
	pl.peeler.peel(m, &c.params)
	p := &pl.plan
	p.params, p.taps, p.inactive = c.params, c.taps, pl.peeler.inactive
	p.picks, p.triangle, p.residuals, p.dense = p.picks[:0], p.triangle[:0], p.residuals[:0], p.dense[:0]

	pl.planTriangle(m)
	pl.findTerms()
	pl.planForward(m)
	pl.planBackward()
	return len(p.free) == 0 || len(p.free) <= p.h && pl.hdpc.solve(p, c)
}

func (pl *planner) planTriangle(m *matrix) {
	p := &pl.plan
	pl.kinds, pl.pivoted = zeroed(pl.kinds, p.l), zeroed(pl.pivoted, len(m.rows))
	for _, col := range p.inactive {
		pl.kinds[col] = inactiveColumn
	}
	for _, pivot := range pl.peeler.pivots {
		row := m.rows[pivot.row]
		start, split, end := pl.partition(m.columns(row))
		p.triangle = append(p.triangle, step{pivot.col, row.input, start, split, end})
		pl.kinds[pivot.col], pl.pivoted[pivot.row] = peeledColumn, true
	}
}

// partition picks the peeled columns among cols, then the inactive ones. It leaves out
// the one that is unsolved. To avoid branches, each column is written to both ends
// of the room that is left, and its kind says which end moves.
func (pl *planner) partition(cols []uint16) (start, split, end int32) {
	p, kinds := &pl.plan, pl.kinds
	first := len(p.picks)
	p.picks = slices.Grow(p.picks, len(cols))[:first+len(cols)-1]
	room := p.picks[first : first+len(cols)]
	low, high := 0, len(room)-1
	for _, col := range cols {
		room[low], room[high] = col, col
		kind := int(kinds[col])
		low += kind & peeledColumn
		high -= kind >> 1
	}
	room[low] = room[len(room)-1] // fill the gap
	return int32(first), int32(first + low), int32(len(p.picks))
}

// findTerms runs the triangle on bits, with a bit of its own for each inactive column.
func (pl *planner) findTerms() {
	p := &pl.plan
	width := gf256.RoundUp(ceilDiv(len(p.inactive), 8))
	pl.memory = gf256.Aligned(pl.memory, (p.l+1)*width)
	pl.terms = gf256.NewTable(pl.memory, width)
	for i, col := range p.inactive {
		row := pl.terms.Row(int(col))
		clear(row)
		row[i/8] = 1 << (i % 8)
	}
	p.run(p.triangle, &pl.terms, &inputs{})
}

// substitute picks the peeled columns among cols. It sets terms to the inactive columns
// that must be added to those, as reduce leaves them, to give the sum of cols.
func (pl *planner) substitute(cols []uint16, terms []uint64) {
	p := &pl.plan
	for _, col := range cols {
		p.picks = append(p.picks, col)
		p.picks = p.picks[:len(p.picks)-int(pl.kinds[col]>>1)]
	}
	pl.sumTerms(cols, terms)
}

// sumTerms sets terms to the sum of the terms of cols.
func (pl *planner) sumTerms(cols []uint16, terms []uint64) {
	pl.terms.Sum(pl.plan.l, nil, cols)
	sum := pl.terms.Row(pl.plan.l)
	for i := range terms {
		terms[i] = binary.LittleEndian.Uint64(sum[8*i:])
	}
}

// appendInactive appends the inactive column of each bit that is set.
func (p *plan) appendInactive(cols []uint16, set []uint64) []uint16 {
	for i, word := range set {
		for ; word != 0; word &= word - 1 {
			cols = append(cols, p.inactive[64*i+bits.TrailingZeros64(word)])
		}
	}
	return cols
}

// planForward eliminates with the rows outside the triangle. Each that is independent
// of those before it takes the slot of the inactive column that it will solve.
func (pl *planner) planForward(m *matrix) {
	p, b := &pl.plan, &pl.basis
	b.reset(len(p.inactive))
	for r, row := range m.rows {
		if pl.pivoted[r] {
			continue
		}
		if b.rank() == len(p.inactive) {
			break
		}
		start := len(p.picks)
		pl.substitute(m.columns(row), b.candidate())
		lead, added, ok := b.insert()
		if !ok {
			p.picks = p.picks[:start]
			continue
		}
		p.residuals = append(p.residuals, step{dst: p.inactive[lead], input: row.input, start: int32(start), end: int32(len(p.picks))})
		p.addDense(lead, added)
	}
	p.free = p.appendInactive(p.free[:0], b.free())
}

// planBackward solves the basis from its last column to its first.
func (pl *planner) planBackward() {
	p, b := &pl.plan, &pl.basis
	for lead := len(p.inactive) - 1; lead >= 0; lead-- {
		if row, ok := b.rest(lead); ok {
			p.addDense(lead, row)
		}
	}
}

// addDense plans to add a set of inactive columns to another.
func (p *plan) addDense(to int, set []uint64) {
	start := len(p.picks)
	if p.picks = p.appendInactive(p.picks, set); len(p.picks) > start {
		p.dense = append(p.dense, step{dst: p.inactive[to], start: int32(start), end: int32(len(p.picks))})
	}
}

// bypassDense rewrites sums that need the inactive columns' values, from their split on, so that
// they take what reduce leaves in those slots. The dense steps then run on the terms, once,
// and need not run on the symbols.
func (pl *planner) bypassDense(sums []step) {
	p, terms := &pl.plan, pl.basis.candidate()
	p.runInPlace(p.dense, &pl.terms)
	for i, s := range sums {
		pl.sumTerms(p.picks[s.split:s.end], terms)
		start := len(p.picks)
		p.picks = p.appendInactive(append(p.picks, p.picks[s.start:s.split]...), terms)
		sums[i].start, sums[i].end = int32(start), int32(len(p.picks))
	}
}

// A workspace is the memory that a solve needs only while it runs.
type workspace struct {
	planner
	patch   patch
	matrix  matrix
	outputs []step // the decoder's sums, each with an ESI for its dst
	symbols []byte // the decoder's table
	tail    []byte // the encoder's last input symbols
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}
