package store

import (
	"downpour/internal/base/fault"
	"downpour/internal/base/units"
	"downpour/internal/system/disk"
)

// Outside a loop, few blocks wait as symbols at one time. These limits give the space that is set aside for them.
const (
	symbolShare    = 16 // the missing bytes are divided by this
	maxSymbolSpace = 64 << 20
)

// holeProbe is a file in a transfer's staging folder that exists only while the space is checked.
const holeProbe = "hole-probe"

// A demand is the space that a transfer will take on one file system, before any compression.
type demand struct {
	least  int64 // in the best case
	likely int64 // with room to work in
	// uncompressed says that the file system has been seen not to compress, whatever its type suggests.
	uncompressed bool
}

func (d demand) plus(other demand) demand {
	return demand{d.least + other.least, d.likely + other.likely, d.uncompressed || other.uncompressed}
}

// checkSpace refuses a listing that surely cannot fit, and warns of one that may not. It
// assumes that an old file of the right size is unchanged. staging is the transfer's folder in Out.
func (p *planner) checkSpace(o Offer, state *stateFiles, staging *disk.Dir) error {
	space, known := p.dirs.out.Space()
	if !known {
		return nil
	}
	roundUp := func(bytes int64) int64 { return (bytes + space.Unit - 1) / space.Unit * space.Unit }
	var growth, largest, files int64
	for i := range int32(len(p.plan.nodes)) {
		n, size := &p.plan.nodes[i], p.plan.entry(i).Size
		if n.has(unchanged | inOut | leftOut) {
			continue
		}
		if !n.has(staged | occupied) {
			files++
		}
		growth += roundUp(size) - roundUp(p.present[i])
		if n.has(hasOld) && !n.has(leftover) {
			largest = max(largest, size) // it exists twice until it is replaced
		}
	}
	if space.Files >= 0 && files > space.Files {
		return fault.New(ErrNoSpace, "not enough space in %s: it has room for %d more files and the transfer has %d", p.dirs.out.Path(""), space.Files, files)
	}
	full := max(growth, largest)
	sparse := max(full-o.Zeros, 0)
	content, symbols := demand{least: sparse, likely: sparse}, symbolSpace(o, state, max(growth-o.Zeros, 0))
	if sparse < full && full+symbols.likely > space.Bytes { // it matters whether there can be holes
		if cost, err := staging.HoleCost(holeProbe); err == nil && cost != disk.HolesAreFree {
			content = demand{least: full, likely: full, uncompressed: cost == disk.HolesTakeSpace}
		}
	}
	if p.dirs.out.SameVolume(p.dirs.state) {
		return fits(p.dirs.out, content.plus(symbols), state.warn)
	}
	if err := fits(p.dirs.out, content, state.warn); err != nil {
		return err
	}
	return fits(p.dirs.state, symbols, state.warn)
}

// symbolSpace returns how much the state folder will grow while the missing bytes are received.
func symbolSpace(o Offer, state *stateFiles, missing int64) demand {
	if !o.Loop {
		missing = min(missing/symbolShare, maxSymbolSpace)
	}
	if state.resumed {
		missing = max(missing-state.dir.Usage(), 0)
	}
	if o.Loop {
		return demand{least: missing, likely: missing}
	}
	return demand{likely: missing} // without loss, no symbol is kept
}

// fits fails if a folder surely has no room for a demand, and warns if it may have none.
func fits(dir *disk.Dir, need demand, warn warnFunc) error {
	space, known := dir.Space()
	switch free := units.Size(space.Bytes); {
	case !known || need.likely <= space.Bytes:
	case need.least <= space.Bytes:
		warn("%s may run out of space: the transfer may need %s and %s are free", dir.Path(""), units.Size(need.likely), free)
	case space.Uncompressed || need.uncompressed:
		return fault.New(ErrNoSpace, "not enough space in %s: the transfer needs %s and %s are free", dir.Path(""), units.Size(need.least), free)
	default:
		warn("%s will run out of space unless its file system compresses: the transfer needs %s and %s are free",
			dir.Path(""), units.Size(need.least), free)
	}
	return nil
}
