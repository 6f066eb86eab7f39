package raptorq

import "downpour/internal/base/gf256"

// A patch recovers a few missing source symbols with the encoder's plan, which is cached, and so
// saves planning a solve. The code is linear: a repair symbol, less the same symbol of the block
// with zeros in its gaps, depends only on the missing symbols. As many such differences as there
// are gaps make a small dense system.
//
// Its table has the plan's slots, one for each difference, and one for an output.
type patch struct {
	plan        *encodingPlan
	gaps        []int    // the ids of the missing symbols
	differences []uint16 // slots
	picks       []uint16
	ends        []int  // by difference: where its picks end
	factors     []byte // for each gap, the factors of the differences

	units    []byte
	inverter inverter
}

const (
	// maxGaps lets the coefficients of a difference fit in one lane.
	maxGaps = gf256.Lane
	// Beyond maxPatchColumns, few plans have a shortcut, so it is a waste to make one and look.
	maxPatchColumns = 3500
	// planningCost is what it takes to plan a solve, in bytes added for each column.
	planningCost = 11000
)

// patchPays reports whether the products of a patch take less time than planning a solve.
// Inverting the system costs about as much as productOverhead more bytes in each.
func (d *Decoder) patchPays() bool {
	const productOverhead = 512
	return d.missing <= maxGaps && d.l <= maxPatchColumns &&
		int64(d.missing*d.missing*gf256.ProductCost())*int64(d.symbolSize+productOverhead) <= int64(planningCost*d.l)
}

// patchGaps fills in the missing source symbols from the first repair symbols, unless a full
// solve is cheaper or those symbols are not enough. It reports whether it did.
func (d *Decoder) patchGaps(w *workspace) bool {
	if !d.patchPays() {
		return false
	}
	p := &w.patch
	if p.plan = encodingPlans.get(d.params, newEncodingPlan); p.plan.shortcutLimit == 0 {
		return false
	}
	p.list(d)
	if !p.invert(d, w) {
		return false
	}
	for _, esi := range p.gaps {
		clear(d.block[esi*d.symbolSize:][:d.symbolSize])
	}
	block := inputs{head: d.block, headLen: d.k, symbolSize: d.symbolSize}
	repair := inputs{head: d.repair[:cap(d.repair)], headLen: d.missing, symbolSize: d.symbolSize}
	width, output := d.stripWidth(), d.slots()+d.missing
	w.symbols = gf256.Aligned(w.symbols, (output+1)*width)
	for at := 0; at < d.symbolSize; at += width {
		n := min(width, d.symbolSize-at)
		t := gf256.NewTable(w.symbols, gf256.RoundUp(n))
		block.offset, repair.offset = at, at
		p.subtract(&t, &block, &repair)
		for i, esi := range p.gaps {
			clear(t.Row(output))
			t.Dot(output, p.differences, p.factors[i*d.missing:])
			copy(d.block[esi*d.symbolSize+at:][:n], t.Row(output))
		}
	}
	return true
}

// list finds the gaps, and plans a difference for each.
func (p *patch) list(d *Decoder) {
	p.gaps, p.differences, p.picks, p.ends = p.gaps[:0], p.differences[:0], p.picks[:0], p.ends[:0]
	for esi, present := range d.present {
		if !present {
			p.gaps = append(p.gaps, esi)
		}
	}
	var room [maxRowLen + maxShortcutTerms]uint16
	for i, esi := range d.repairIDs[:d.missing] {
		cols, _ := d.appendRow(room[:0], d.isi(esi))
		p.picks = append(p.picks, p.plan.shortcutPicks(cols)...)
		p.differences, p.ends = append(p.differences, uint16(d.slots()+i)), append(p.ends, len(p.picks))
	}
}

// subtract sets each difference to a repair symbol, less what block gives for it.
func (p *patch) subtract(t *gf256.Table, block, repair *inputs) {
	p.plan.reduce(t, block)
	start := 0
	for i, end := range p.ends {
		t.Sum(int(p.differences[i]), repair.at(int32(i)), p.picks[start:end])
		start = end
	}
}

// invert finds the factors, if the differences determine the gaps. It gets the system's
// coefficients by encoding a block that is zero, but for byte i of gap i.
func (p *patch) invert(d *Decoder, w *workspace) (ok bool) {
	p.units = gf256.Aligned(p.units, d.k*gf256.Lane)
	clear(p.units)
	for i, esi := range p.gaps {
		p.units[esi*gf256.Lane+i] = 1
	}
	w.symbols = gf256.Aligned(w.symbols, (d.slots()+d.missing)*gf256.Lane)
	t := gf256.NewTable(w.symbols, gf256.Lane)
	p.subtract(&t, &inputs{head: p.units, headLen: d.k, symbolSize: gf256.Lane}, &inputs{})

	p.inverter.reset(d.missing, d.missing)
	for i, slot := range p.differences {
		copy(p.inverter.row(i), t.Row(int(slot)))
	}
	p.factors, ok = p.inverter.appendInverse(p.factors[:0])
	return ok
}
