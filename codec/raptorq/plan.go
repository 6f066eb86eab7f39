package raptorq

import (
	"slices"

	"downpour/internal/base/gf256"
)

// A plan is a list of symbol operations that turns input symbols into intermediate
// symbols. It depends only on which symbols the inputs are, never on their bytes.
// Running it does not change it.
//
// It works on a table of slots: one for each intermediate symbol, one for each HDPC
// row, and one for Horner's rule.
type plan struct {
	params
	picks    []uint16 // the slots that steps add up
	inactive []uint16 // columns

	triangle  []step // one for each peeled column
	residuals []step // one for each other binary row that is needed, into an inactive column's slot
	dense     []step // Gaussian elimination of the residuals, and back substitution

	// Inactive columns that no binary row solves are free, and left to the HDPC rows.
	free        []uint16
	taps        [][2]uint16
	hdpcPicks   []uint16 // the slots that are added to each HDPC row's sum,
	hdpcFactors []byte   // and their factors, row after row
	freeFactors []byte   // for each free column, the factors of the H sums
}

// A step sets slot dst to the sum of an input symbol and picks[start:end].
// In the triangle, the picks from split on are the inactive columns.
// In a dense step, the slot's own value takes the place of the input.
type step struct {
	dst               uint16
	input             int32
	start, split, end int32
}

func (p *params) hdpcSlot(row int) int { return p.l + row }
func (p *params) hornerSlot() int      { return p.l + p.h }
func (p *params) slots() int           { return p.l + p.h + 1 }

// reduce is the first half of a solve. It leaves in each peeled column the value that it would
// have if the inactive ones were zero. Each inactive column's slot gets a residual or, if the
// column is free, its value. Every column is then a sum of its own slot and some of those.
func (p *plan) reduce(t *gf256.Table, in *inputs) {
	// The triangle visits rows and inputs for the first time, and in no order that the CPU can foresee.
	const ahead, smallTable = 2, 256 << 10
	large := p.slots()*t.Width() > smallTable
	for i, s := range p.triangle {
		if large && i+ahead < len(p.triangle) {
			next := p.triangle[i+ahead]
			t.Prefetch(int(next.dst), in.at(next.input))
		}
		t.Sum(int(s.dst), in.at(s.input), p.picks[s.start:s.split])
	}
	if len(p.free) > 0 {
		p.sumHDPCRows(t)
	}
	p.run(p.residuals, t, in)
	if len(p.free) > 0 {
		p.solveFree(t)
	}
}

// complete follows reduce, and gives every column its value.
func (p *plan) complete(t *gf256.Table, in *inputs) {
	p.runInPlace(p.dense, t)
	p.run(p.triangle, t, in)
}

// completeInPlace is complete without the inputs. It first gets those back, by undoing
// reduce's pass over the triangle.
func (p *plan) completeInPlace(t *gf256.Table) {
	for _, s := range slices.Backward(p.triangle) {
		t.Sum(int(s.dst), t.Row(int(s.dst)), p.picks[s.start:s.split])
	}
	p.runInPlace(p.dense, t)
	p.runInPlace(p.triangle, t)
}

func (p *plan) run(steps []step, t *gf256.Table, in *inputs) {
	for _, s := range steps {
		t.Sum(int(s.dst), in.at(s.input), p.picks[s.start:s.end])
	}
}

// runInPlace runs steps with each slot's own value as its input.
func (p *plan) runInPlace(steps []step, t *gf256.Table) {
	for _, s := range steps {
		t.Sum(int(s.dst), t.Row(int(s.dst)), p.picks[s.start:s.end])
	}
}

// sumHDPCRows applies the HDPC rows to the peeled columns by Horner's rule, which
// costs three additions a column where the plain product would take H multiplications.
// The last column of MT has no taps, and is left to solveFree.
func (p *plan) sumHDPCRows(t *gf256.Table) {
	for _, col := range p.inactive {
		clear(t.Row(int(col)))
	}
	for slot := p.l; slot < p.slots(); slot++ {
		clear(t.Row(slot))
	}
	t.Horner(p.hornerSlot(), p.taps)
}

// solveFree completes the HDPC rows' sums, and combines them into the free columns,
// which sumHDPCRows left at zero.
func (p *plan) solveFree(t *gf256.Table) {
	var sums [maxHDPC]uint16
	for r := range p.h {
		sums[r] = uint16(p.hdpcSlot(r))
		t.Dot(p.hdpcSlot(r), p.hdpcPicks, p.hdpcFactors[r*len(p.hdpcPicks):])
	}
	for i, col := range p.free {
		t.Dot(int(col), sums[:p.h], p.freeFactors[i*p.h:])
	}
}

// clone returns a copy that shares no memory with the planner.
func (p *plan) clone() plan {
	return plan{
		params: p.params, picks: slices.Clone(p.picks), inactive: slices.Clone(p.inactive),
		triangle: slices.Clone(p.triangle), residuals: slices.Clone(p.residuals), dense: slices.Clone(p.dense),
		free: slices.Clone(p.free), taps: p.taps, hdpcPicks: slices.Clone(p.hdpcPicks),
		hdpcFactors: slices.Clone(p.hdpcFactors), freeFactors: slices.Clone(p.freeFactors),
	}
}

func (p *plan) bytes() int {
	return sliceBytes(p.picks) + sliceBytes(p.inactive) +
		sliceBytes(p.triangle) + sliceBytes(p.residuals) + sliceBytes(p.dense) +
		sliceBytes(p.free) + sliceBytes(p.taps) + sliceBytes(p.hdpcPicks) +
		sliceBytes(p.hdpcFactors) + sliceBytes(p.freeFactors)
}
