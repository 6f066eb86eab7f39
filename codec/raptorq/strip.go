package raptorq

import "downpour/internal/base/gf256"

// Every byte position of a symbol is a problem of its own, so a plan can run on a
// strip of each symbol at a time, with its whole table in the CPU's cache.
const (
	// stripBudget is the table size to aim for: most of a 1 MiB level-2 cache.
	stripBudget = 768 << 10
	// Below minStripWidth, the cost of each step outweighs what the cache saves.
	minStripWidth = 384
	// uncachedStripWidth is for tables that cannot fit. Long runs suit the prefetcher,
	// and the limit keeps a decoder's table small beside a block of large symbols.
	uncachedStripWidth = 2048
)

// stripWidth returns the width of every strip but the last, which may be narrower.
func (s *shape) stripWidth() int {
	limit := stripBudget / s.slots()
	if limit < minStripWidth {
		limit = uncachedStripWidth
	}
	padded := gf256.RoundUp(s.symbolSize)
	return gf256.RoundUp(ceilDiv(padded, ceilDiv(padded, limit)))
}

// inputs are the symbols that a plan reads, numbered from zero, in two runs.
// Any further symbols are zero.
//
// Strips are whole lanes, so the last may read up to a lane past a symbol's end. Those
// bytes must exist, but do not matter: they only reach the padding of other symbols.
type inputs struct {
	head, tail       []byte
	headLen, tailLen int // in symbols
	symbolSize       int
	offset           int // of the current strip in each symbol
}

// at returns symbol i from the current strip on, or nil if it is zero.
func (in *inputs) at(i int32) []byte {
	switch n := int(i); {
	case n == noInput || n >= in.headLen+in.tailLen:
		return nil
	case n < in.headLen:
		return in.head[n*in.symbolSize+in.offset:]
	default:
		return in.tail[(n-in.headLen)*in.symbolSize+in.offset:]
	}
}
