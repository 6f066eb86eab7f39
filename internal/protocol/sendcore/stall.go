package sendcore

import (
	"cmp"

	"downpour/internal/protocol/wire"
)

// stallBlocks is how many blocks' worth of symbols may pass a member without lowering
// its oldest need, before it counts as stalled.
const stallBlocks = 3

// A stallDetector follows a member's oldest need, to find out whether repair helps it.
type stallDetector struct {
	block uint32
	least int // the smallest that the need has been, or 0 before the first report
	// passed is how many of the block's symbols had reached the member or been lost at
	// its last report. wasted is how many have done so since the need last fell.
	passed, wasted int
}

// stalled takes the oldest need in a report, how many symbols of that block have
// passed the member, and the K of a full block. It reports whether the member is stalled.
func (d *stallDetector) stalled(need wire.Need, passed, fullBlock int) bool {
	symbols := cmp.Or(need.Symbols, fullBlock)
	if need.First != d.block || symbols < d.least || d.least == 0 {
		*d = stallDetector{block: need.First, least: symbols, passed: passed}
	}
	d.passed, d.wasted = passed, min(d.wasted+max(passed-d.passed, 0), stallBlocks*fullBlock)
	return d.wasted == stallBlocks*fullBlock
}
