package raptorq

import (
	"slices"

	"downpour/internal/base/gf256"
)

// An hdpcPlanner plans how the HDPC rows, the only ones that are not binary, solve
// the free columns.
type hdpcPlanner struct {
	columns []hdpcColumn
	memory  []byte
}

// solve completes p, and reports whether the HDPC rows determine its free columns.
func (hp *hdpcPlanner) solve(p *plan, c *code) bool {
	hp.columns = append(hp.columns[:0], c.hdpc...)
	hp.substitute(p, p.triangle)
	hp.substitute(p, p.dense)
	hp.planSums(p, c)
	return hp.invert(p)
}

// substitute replaces each step's column, last step first, by the columns it is the sum of.
func (hp *hdpcPlanner) substitute(p *plan, steps []step) {
	columns := hp.columns
	for _, s := range slices.Backward(steps) {
		factors := columns[s.dst]
		for _, col := range p.picks[s.start:s.end] {
			columns[col].add(factors)
		}
	}
}

// planSums lists what Horner's rule leaves out of the HDPC rows' sums: the residuals, and the
// last column of MT. That one multiplies alpha times Horner's result, plus one more intermediate
// symbol. If the symbol is inactive, its factors are counted already.
func (hp *hdpcPlanner) planSums(p *plan, c *code) {
	last := len(p.taps)
	p.hdpcPicks = append(p.hdpcPicks[:0], uint16(p.hornerSlot()))
	for _, s := range p.residuals {
		p.hdpcPicks = append(p.hdpcPicks, s.dst)
	}
	lastIsPeeled := !slices.Contains(p.inactive, uint16(last))
	if lastIsPeeled {
		p.hdpcPicks = append(p.hdpcPicks, uint16(last))
	}
	p.hdpcFactors = p.hdpcFactors[:0]
	for r := range p.h {
		p.hdpcFactors = append(p.hdpcFactors, gf256.Exp(r+1))
		for _, s := range p.residuals {
			p.hdpcFactors = append(p.hdpcFactors, hp.columns[s.dst].at(r))
		}
		if lastIsPeeled {
			p.hdpcFactors = append(p.hdpcFactors, c.hdpc[last].at(r))
		}
	}
}

// invert runs Gauss-Jordan elimination on the free columns, with the identity matrix
// beside them to record the factors.
func (hp *hdpcPlanner) invert(p *plan) bool {
	hp.memory = gf256.Aligned(hp.memory, p.h*gf256.Lane)
	clear(hp.memory)
	t := gf256.NewTable(hp.memory, gf256.Lane)
	var order [maxHDPC]uint16 // order[i] is the row that solves free column i
	for r := range p.h {
		order[r] = uint16(r)
		t.Row(r)[maxHDPC+r] = 1
		for i, col := range p.free {
			t.Row(r)[i] = hp.columns[col].at(r)
		}
	}
	for i := range p.free {
		found := slices.IndexFunc(order[i:p.h], func(r uint16) bool { return t.Row(int(r))[i] != 0 })
		if found < 0 {
			return false
		}
		order[i], order[i+found] = order[i+found], order[i]
		pivot, pick := int(order[i]), order[i:i+1]
		// To scale a row by x, add x+1 times itself.
		t.Dot(pivot, pick, []byte{gf256.Inv(t.Row(pivot)[i]) ^ 1})
		for r := range p.h {
			if r != pivot {
				t.Dot(r, pick, []byte{t.Row(r)[i]})
			}
		}
	}
	p.freeFactors = p.freeFactors[:0]
	for _, r := range order[:len(p.free)] {
		p.freeFactors = append(p.freeFactors, t.Row(int(r))[maxHDPC:][:p.h]...)
	}
	return true
}
