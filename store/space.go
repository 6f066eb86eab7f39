package store

import (
	"fmt"

	"downpour/internal/base/units"
	"downpour/internal/system/disk"
)

// Outside a loop, few blocks wait as symbols at one time. So much is set aside for them.
const (
	symbolShare    = 16 // one part in so many of the missing bytes
	maxSymbolSpace = 64 << 20
)

// checkSpace refuses a listing that cannot fit. It gives every doubt to the
// listing: an old file of the right size may be unchanged, and the promised zeros may come.
func (s *surveyor) checkSpace() error {
	space, known := s.home.out.Space()
	if !known {
		return nil
	}
	var growth, largest, files int64
	for i := range int32(len(s.nodes)) {
		n, size := &s.nodes[i], s.entry(i).Size
		if n.has(unchanged | inOut) {
			continue
		}
		if !n.has(staged | occupied) {
			files++
		}
		if missing := size - s.present[i]; missing > 0 {
			growth += (missing + space.Unit - 1) / space.Unit * space.Unit
		}
		if n.has(hasOld) && !n.has(leftover) {
			largest = max(largest, size) // it exists twice until it is replaced
		}
	}
	if space.Files >= 0 && files > space.Files {
		return fmt.Errorf("not enough space in %s: it has room for %d more files and the transfer has %d", s.home.out.Path(""), space.Files, files)
	}
	need := max(max(growth, largest)-s.offer.Zeros, 0)
	symbols := s.symbolSpace(max(growth-s.offer.Zeros, 0))
	if s.home.out.SameVolume(s.home.state) {
		return fits(s.home.out, need+symbols)
	}
	if err := fits(s.home.out, need); err != nil {
		return err
	}
	return fits(s.home.state, symbols)
}

// symbolSpace returns how much the state folder will grow while so many bytes are received.
func (t *Transfer) symbolSpace(missing int64) int64 {
	if !t.offer.Loop {
		missing = min(missing/symbolShare, maxSymbolSpace)
	}
	if t.resumed {
		missing -= t.ledger.dir.Usage()
	}
	return max(missing, 0)
}

func fits(dir *disk.Dir, need int64) error {
	if space, known := dir.Space(); known && need > space.Bytes {
		return fmt.Errorf("not enough space in %s: the transfer needs %s and %s are free", dir.Path(""), units.Size(need), units.Size(space.Bytes))
	}
	return nil
}
