package raptorq

import (
	"fmt"
	"slices"

	"downpour/internal/base/gf256"
)

// A Decoder rebuilds one block from its symbols. It is for one goroutine at a time.
//
// It keeps every different symbol until the block is whole, so a caller that takes
// symbols from strangers should bound how many it adds.
type Decoder struct {
	shape
	block   []byte // K symbols, and a lane for inputs to overrun
	present []bool // by source symbol
	missing int    // source symbols

	repair    []byte   // symbols, as they came
	repairIDs []uint32 // likewise
	seen      map[uint32]struct{}
	stuck     bool // the last Decode failed, and nothing new has come since
}

// NewDecoder returns a decoder for a block of blockLen bytes, in symbols of symbolSize.
func NewDecoder(blockLen, symbolSize int) (*Decoder, error) {
	d := &Decoder{shape: shape{symbolSize: symbolSize}, seen: map[uint32]struct{}{}}
	if err := d.Reset(blockLen); err != nil {
		return nil, err
	}
	return d, nil
}

// Reset turns to another block, of any length, and keeps the symbol size and the
// decoder's memory. After an error the decoder is unchanged.
func (d *Decoder) Reset(blockLen int) error {
	s, err := newShape(blockLen, d.symbolSize)
	if err != nil {
		return err
	}
	d.shape, d.missing, d.stuck = s, s.k, false
	d.block = gf256.Aligned(d.block, s.k*s.symbolSize+gf256.Lane)
	d.present = zeroed(d.present, s.k)
	d.repair, d.repairIDs = d.repair[:0], d.repairIDs[:0]
	clear(d.seen)
	return nil
}

// Add copies in the symbol with the given id. Symbols may come in any order, and
// duplicates are ignored. Each must have the full symbol size, except that the last
// source symbol may come without its padding.
func (d *Decoder) Add(esi uint32, symbol []byte) error {
	if esi > MaxESI {
		return fmt.Errorf("raptorq: symbol id %d is over the limit of %d", esi, MaxESI)
	}
	unpadded := int(esi) == d.k-1 && len(symbol) == d.blockLen-int(esi)*d.symbolSize
	if len(symbol) != d.symbolSize && !unpadded {
		return fmt.Errorf("raptorq: symbol %d has %d bytes, want %d", esi, len(symbol), d.symbolSize)
	}
	d.add(esi, symbol)
	return nil
}

func (d *Decoder) add(esi uint32, symbol []byte) {
	switch {
	case d.missing == 0:
	case int(esi) < d.k:
		d.addSource(int(esi), symbol)
	default:
		d.addRepair(esi, symbol)
	}
}

func (d *Decoder) addSource(esi int, symbol []byte) {
	if d.present[esi] {
		return
	}
	copy(d.block[esi*d.symbolSize:], symbol)
	if esi == d.k-1 {
		clear(d.block[d.blockLen:])
	}
	d.present[esi], d.stuck = true, false
	d.missing--
}

func (d *Decoder) addRepair(esi uint32, symbol []byte) {
	if _, ok := d.seen[esi]; ok {
		return
	}
	d.seen[esi], d.stuck = struct{}{}, false
	d.repair = append(slices.Grow(d.repair, len(symbol)+gf256.Lane), symbol...)
	d.repairIDs = append(d.repairIDs, esi)
}

// Decode returns the block, or [ErrNeedMore] if the symbols so far do not determine it.
// It does no work with fewer than K symbols, or with all the source symbols.
// The block lies in the decoder's memory, and is valid until the next Reset.
func (d *Decoder) Decode() ([]byte, error) {
	if !d.complete() {
		return nil, ErrNeedMore
	}
	return d.block[:d.blockLen:d.blockLen], nil
}

// complete tries to make the block whole, and reports whether it is.
func (d *Decoder) complete() bool {
	if d.missing > 0 && len(d.repairIDs) >= d.missing && !d.stuck {
		if d.recoverMissing() {
			d.missing = 0
		} else {
			d.stuck = true
		}
	}
	return d.missing == 0
}

// recoverMissing fills in the missing source symbols, if they are determined.
// That is known from the plan, before any symbol is read.
func (d *Decoder) recoverMissing() bool {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	if d.patchGaps(w) {
		return true
	}
	c := codes.get(d.params, newCode)
	d.listRows(&w.matrix, c)
	if !w.solve(c, &w.matrix) {
		return false
	}
	p := &w.plan
	direct := d.planOutputs(w, c)

	in := inputs{
		head: d.block, headLen: d.k, symbolSize: d.symbolSize,
		tail: d.repair[:cap(d.repair)], tailLen: len(d.repairIDs),
	}
	width := d.stripWidth()
	w.symbols = gf256.Aligned(w.symbols, d.slots()*width)
	for ; in.offset < d.symbolSize; in.offset += width {
		n := min(width, d.symbolSize-in.offset)
		t := gf256.NewTable(w.symbols, gf256.RoundUp(n))
		p.reduce(&t, &in)
		if !direct {
			p.complete(&t, &in)
		}
		for _, s := range w.outputs {
			t.Gather(d.block[int(s.dst)*d.symbolSize+in.offset:][:n], p.picks[s.start:s.end])
		}
	}
	return true
}

// listRows sets m to the LDPC rows and the rows of the symbols at hand, padding included.
func (d *Decoder) listRows(m *matrix, c *code) {
	m.cols = append(m.cols[:0], c.sparse.cols...)
	m.rows = append(m.rows[:0], c.sparse.rows[:c.s]...)
	for isi, row := range c.sparse.rows[c.s:] {
		if isi >= d.k {
			row.input = noInput
		} else if !d.present[isi] {
			continue
		}
		m.rows = append(m.rows, row)
	}
	for i, esi := range d.repairIDs {
		m.addSymbol(&c.params, d.isi(esi), d.k+i)
	}
}

// planOutputs plans a sum for each missing symbol. When few are missing, it is cheaper
// to take them directly from what reduce leaves, at about half the inactive
// columns each, than to complete the solve first. It reports which it chose.
func (d *Decoder) planOutputs(w *workspace, c *code) (direct bool) {
	p := &w.plan
	direct = int64(d.missing)*int64(len(p.inactive))/2 < int64(len(c.sparse.cols))
	w.outputs = w.outputs[:0]
	for esi, present := range d.present {
		if present {
			continue
		}
		s, cols := step{dst: uint16(esi), start: int32(len(p.picks))}, c.sparse.columns(c.sparse.rows[c.s+esi])
		if direct {
			w.substitute(cols, w.basis.candidate())
			s.split = int32(len(p.picks))
			p.picks = p.appendInactive(p.picks, w.basis.candidate())
		} else {
			p.picks = append(p.picks, cols...)
		}
		s.end = int32(len(p.picks))
		w.outputs = append(w.outputs, s)
	}
	if direct {
		w.bypassDense(w.outputs)
	}
	return direct
}
