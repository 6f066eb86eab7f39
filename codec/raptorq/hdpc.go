package raptorq

import (
	"slices"

	"downpour/internal/base/gf256"
)

// An hdpcPlanner plans how the HDPC rows, the only ones that are not binary, solve
// the free columns.
type hdpcPlanner struct {
	columns  []hdpcColumn
	inverter inverter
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

// invert finds the factors of the HDPC rows' sums that give each free column.
func (hp *hdpcPlanner) invert(p *plan) (ok bool) {
	hp.inverter.reset(p.h, len(p.free))
	for r := range p.h {
		for i, col := range p.free {
			hp.inverter.row(r)[i] = hp.columns[col].at(r)
		}
	}
	p.freeFactors, ok = hp.inverter.appendInverse(p.freeFactors[:0])
	return ok
}
