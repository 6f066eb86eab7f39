package raptorq

import (
	"encoding/binary"
	"slices"
)

// maxShortcutTerms is the most inactive columns for which a plan has a shortcut. Blocks
// with more have thousands of symbols, and the shortcut would serve only a few percent.
const maxShortcutTerms = 128

// An encodingPlan is the plan for the K' source symbols. It is shared through a cache.
//
// Most blocks need few repair symbols. The plan's shortcut takes those from what reduce leaves,
// at about half the inactive columns each, and so saves the second pass over the block.
type encodingPlan struct {
	plan
	shortcutLimit int64       // how many repair symbols make a complete solve cheaper; 0 with no shortcut
	kinds         []uint8     // by column, as in a planner
	terms         [][2]uint64 // by column: the inactive slots to add to it
}

func newEncodingPlan(p params) *encodingPlan {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	c := codes.get(p, newCode)
	if !w.solve(c, &c.sparse) {
		panic("raptorq: singular constraint matrix") // Table 2 was chosen to rule this out
	}
	e := &encodingPlan{plan: w.plan.clone()}
	if len(e.inactive) > maxShortcutTerms {
		return e
	}
	// Symbols are made long after the solve, when their rows have left the nearest caches.
	// So half the inactive columns are charged as two thirds.
	e.shortcutLimit = int64(len(c.sparse.cols) * 3 / (2 * len(e.inactive)))
	e.complete(&w.terms, &inputs{})
	e.kinds, e.terms = slices.Clone(w.kinds), make([][2]uint64, p.l)
	for col := range e.terms {
		row := w.terms.Row(col)
		e.terms[col] = [2]uint64{binary.LittleEndian.Uint64(row), binary.LittleEndian.Uint64(row[8:])}
	}
	return e
}

// shortcutPicks replaces cols by the slots that have their sum after reduce alone.
func (p *encodingPlan) shortcutPicks(cols []uint16) []uint16 {
	var terms [2]uint64
	peeled := 0
	for _, col := range cols {
		terms[0] ^= p.terms[col][0]
		terms[1] ^= p.terms[col][1]
		cols[peeled] = col
		peeled += int(p.kinds[col] & peeledColumn)
	}
	return p.appendInactive(cols[:peeled], terms[:])
}

func (p *encodingPlan) bytes() int {
	return p.plan.bytes() + sliceBytes(p.kinds) + sliceBytes(p.terms)
}
