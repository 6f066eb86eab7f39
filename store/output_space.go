package store

import (
	"fmt"

	"downpour/internal/base/units"
	"downpour/internal/system/disk"
)

// Outside a loop, few blocks wait as symbols at one time. These limits give the space that is set aside for them.
const (
	symbolShare    = 16 // the missing bytes are divided by this
	maxSymbolSpace = 64 << 20
)

// checkSpace refuses a listing that cannot fit. It assumes the best case: that
// an old file of the right size is unchanged, and that the announced zeros become holes.
func (p *planner) checkSpace(o Offer, state *stateFiles) error {
	space, known := p.dirs.out.Space()
	if !known {
		return nil
	}
	var growth, largest, files int64
	for i := range int32(len(p.plan.nodes)) {
		n, size := &p.plan.nodes[i], p.plan.entry(i).Size
		if n.has(unchanged | inOut) {
			continue
		}
		if !n.has(staged | occupied) {
			files++
		}
		if missing := size - p.present[i]; missing > 0 {
			growth += (missing + space.Unit - 1) / space.Unit * space.Unit
		}
		if n.has(hasOld) && !n.has(leftover) {
			largest = max(largest, size) // it exists twice until it is replaced
		}
	}
	if space.Files >= 0 && files > space.Files {
		return fmt.Errorf("not enough space in %s: it has room for %d more files and the transfer has %d", p.dirs.out.Path(""), space.Files, files)
	}
	need := max(max(growth, largest)-o.Zeros, 0)
	symbols := symbolSpace(o, state, max(growth-o.Zeros, 0))
	if p.dirs.out.SameVolume(p.dirs.state) {
		return fits(p.dirs.out, need+symbols)
	}
	if err := fits(p.dirs.out, need); err != nil {
		return err
	}
	return fits(p.dirs.state, symbols)
}

// symbolSpace returns how much the state folder will grow while the missing bytes are received.
func symbolSpace(o Offer, state *stateFiles, missing int64) int64 {
	if !o.Loop {
		missing = min(missing/symbolShare, maxSymbolSpace)
	}
	if state.resumed {
		missing -= state.dir.Usage()
	}
	return max(missing, 0)
}

func fits(dir *disk.Dir, need int64) error {
	if space, known := dir.Space(); known && need > space.Bytes {
		return fmt.Errorf("not enough space in %s: the transfer needs %s and %s are free", dir.Path(""), units.Size(need), units.Size(space.Bytes))
	}
	return nil
}
