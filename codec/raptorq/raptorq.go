// Package raptorq implements RaptorQ, the fountain code of RFC 6330.
//
// A block is cut into K source symbols, from which an [Encoder] makes millions of
// repair symbols. A [Decoder] rebuilds the block from almost any K different
// symbols of either kind. Each symbol has a 24-bit encoding symbol id (ESI): those
// below K are the source symbols, in order.
//
// [ObjectEncoder] and [ObjectDecoder] add the RFC's packet format, and cut an object of
// any size into blocks as its [OTI] says.
//
// The code repairs loss, not corruption: a wrong symbol gives a wrong block.
//
// Qualcomm has declared patents on RFC 6330. Read IETF IPR disclosure 2554 before use.
package raptorq

import (
	"errors"
	"fmt"
	"math"

	"downpour/internal/base/gf256"
)

// The limits of RFC 6330.
const (
	MaxSourceSymbols = 56403     // in one block
	MaxSymbolSize    = 1<<16 - 1 // in bytes
	MaxESI           = 1<<24 - 1
)

// ErrNeedMore means that the symbols so far do not determine the data.
// Add more, and decode again.
var ErrNeedMore = errors.New("raptorq: more symbols are needed")

// A shape says how a block is cut into symbols.
type shape struct {
	params
	blockLen   int
	symbolSize int // T
	k          int // K, the number of source symbols
}

func newShape(blockLen, symbolSize int) (shape, error) {
	if symbolSize < 1 || symbolSize > MaxSymbolSize {
		return shape{}, fmt.Errorf("raptorq: symbol size is %d: use 1 to %d bytes", symbolSize, MaxSymbolSize)
	}
	if blockLen < 1 {
		return shape{}, fmt.Errorf("raptorq: block length is %d: a block needs at least one byte", blockLen)
	}
	k := ceilDiv(blockLen, symbolSize)
	if k > MaxSourceSymbols {
		return shape{}, fmt.Errorf("raptorq: block has %d symbols, over the limit of %d: use larger symbols or smaller blocks",
			k, MaxSourceSymbols)
	}
	s := shape{paramsFor(k), blockLen, symbolSize, k}
	if int64(s.slots())*int64(gf256.RoundUp(symbolSize)) > math.MaxInt-gf256.Lane {
		return shape{}, fmt.Errorf("raptorq: a block of %d bytes needs a 64-bit system", blockLen)
	}
	return s, nil
}

// isi returns a symbol's internal id, which counts the padding symbols from K to K' too.
func (s *shape) isi(esi uint32) uint32 {
	if esi < uint32(s.k) {
		return esi
	}
	return esi + uint32(s.kPrime-s.k)
}

// ceilDiv returns a/b rounded up, for positive a and b.
func ceilDiv[N int | int64](a, b N) N { return (a-1)/b + 1 }

// resize returns a slice of n arbitrary elements, in the memory of s if they fit.
// New memory has room to spare, since sizes vary a little from one solve to the next.
func resize[E any](s []E, n int) []E {
	if n > cap(s) {
		return make([]E, n, n+n/8)
	}
	return s[:n]
}

// zeroed is resize with the elements cleared.
func zeroed[E any](s []E, n int) []E {
	s = resize(s, n)
	clear(s)
	return s
}
