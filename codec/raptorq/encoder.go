package raptorq

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"downpour/internal/base/gf256"
)

// An Encoder makes the symbols of one block.
//
// It does not copy the block, and does no work until the first repair symbol is asked
// for. Then it solves for the block's intermediate symbols, which take a little more
// memory than the block, and never reads the block for a repair symbol again. From
// then on, a caller that asks for repair symbols only may reuse the block's memory.
// Half of the solve is put off until so many symbols are asked for that it pays.
//
// AppendSymbol is safe for concurrent use, the first call included. Reset is not.
type Encoder struct {
	shape
	block []byte

	made  atomic.Int64 // repair symbols of this block
	eager bool         // the last block to be solved made too many for the plan's shortcut

	// Until the solve is complete, solving guards the fields below.
	solving      sync.Mutex
	complete     atomic.Bool
	plan         *encodingPlan // nil until the solve begins
	intermediate []byte        // the memory of strips
	strips       []gf256.Table // of the intermediate symbols
}

// NewEncoder returns an encoder that cuts block into symbols of symbolSize bytes, the
// last padded with zeros. There must be 1 to [MaxSourceSymbols] of them.
func NewEncoder(block []byte, symbolSize int) (*Encoder, error) {
	e := &Encoder{shape: shape{symbolSize: symbolSize}}
	if err := e.Reset(block); err != nil {
		return nil, err
	}
	return e, nil
}

// Reset turns to another block, of any length, and keeps the symbol size and the
// encoder's memory. After an error the encoder is unchanged.
func (e *Encoder) Reset(block []byte) error {
	s, err := newShape(len(block), e.symbolSize)
	if err != nil {
		return err
	}
	if made := e.made.Swap(0); e.plan != nil {
		e.eager = made > e.plan.shortcutLimit
	}
	e.shape, e.block, e.plan = s, block, nil
	e.complete.Store(false)
	return nil
}

// AppendSymbol appends the symbol with the given id to buf, and returns the result.
// It panics if esi is over [MaxESI].
func (e *Encoder) AppendSymbol(buf []byte, esi uint32) []byte {
	if esi > MaxESI {
		panic("raptorq: symbol id is over MaxESI")
	}
	start := len(buf)
	buf = slices.Grow(buf, e.symbolSize)[:start+e.symbolSize]
	if symbol := buf[start:]; esi < uint32(e.k) {
		rest := e.block[int(esi)*e.symbolSize:]
		n := copy(symbol, rest)
		clear(symbol[n:])
		gf256.Prefetch(rest[n:min(2*n, len(rest))]) // source symbols are mostly taken in order
	} else {
		e.repairSymbol(symbol, esi)
	}
	return buf
}

func (e *Encoder) repairSymbol(symbol []byte, esi uint32) {
	var room [maxRowLen + maxShortcutTerms]uint16
	picks, _ := e.appendRow(room[:0], e.isi(esi))
	made := e.made.Add(1)
	if !e.complete.Load() {
		e.solving.Lock()
		defer e.solving.Unlock()
		if e.solve(made); !e.complete.Load() {
			picks = e.plan.shortcutPicks(picks)
		}
	}
	for i := range e.strips {
		n := min(e.strips[i].Width(), len(symbol))
		e.strips[i].Gather(symbol[:n], picks)
		symbol = symbol[n:]
	}
}

// Solve does the whole solve now. That is faster for a block that will make hundreds of repair
// symbols, and leaves no part of the work to a later AppendSymbol. It is safe for concurrent use.
func (e *Encoder) Solve() {
	e.solving.Lock()
	defer e.solving.Unlock()
	e.solve(math.MaxInt64)
}

// solve does as much of the solve as is worthwhile for the given number of repair symbols.
func (e *Encoder) solve(symbols int64) {
	if e.plan == nil {
		e.plan = encodingPlans.get(e.params, newEncodingPlan)
		e.begin(e.eager || symbols > 2*e.plan.shortcutLimit)
	}
	// Completing the solve later takes two passes and not one, so it waits for twice the limit.
	if !e.complete.Load() && symbols > 2*e.plan.shortcutLimit {
		for i := range e.strips {
			e.plan.completeInPlace(&e.strips[i])
		}
		e.complete.Store(true)
	}
}

// begin does the first half of the solve, and the second too if complete is set.
func (e *Encoder) begin(complete bool) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	in := e.inputs(w)

	padded, width := gf256.RoundUp(e.symbolSize), e.stripWidth()
	e.intermediate, e.strips = gf256.Aligned(e.intermediate, e.slots()*padded), e.strips[:0]
	for ; in.offset < padded; in.offset += width {
		end := min(in.offset+width, padded)
		t := gf256.NewTable(e.intermediate[e.slots()*in.offset:e.slots()*end], end-in.offset)
		if e.plan.reduce(&t, &in); complete {
			e.plan.complete(&t, &in)
		}
		e.strips = append(e.strips, t)
	}
	e.complete.Store(complete)
}

// inputs returns the source symbols. Those too near the block's end to be read in
// whole lanes come from a padded copy.
func (e *Encoder) inputs(w *workspace) inputs {
	inPlace := max(e.blockLen-gf256.Lane, 0) / e.symbolSize
	w.tail = zeroed(w.tail, (e.k-inPlace)*e.symbolSize+gf256.Lane)
	copy(w.tail, e.block[inPlace*e.symbolSize:])
	return inputs{head: e.block, headLen: inPlace, tail: w.tail, tailLen: e.k - inPlace, symbolSize: e.symbolSize}
}
