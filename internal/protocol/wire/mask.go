package wire

import (
	"encoding/binary"
	"iter"
	"math/bits"

	"downpour/internal/base/field"
)

// MaxMaskLen is the most bits in a Mask.
const MaxMaskLen = 1024

// A Mask says which parts of a block are missing. A part is one chunk, or several in a
// block that has very many. Masks never change, and can be compared with ==.
type Mask struct {
	length int
	bitmap string // the first part in the lowest bit
}

// NewMask returns a mask of the given length.
func NewMask(length int, missing func(part int) bool) Mask {
	bitmap := make([]byte, (length+7)/8)
	for part := range length {
		if missing(part) {
			bitmap[part/8] |= 1 << (part % 8)
		}
	}
	return Mask{length, string(bitmap)}
}

// Len returns the number of parts.
func (m Mask) Len() int { return m.length }

// Has reports whether a part is missing.
func (m Mask) Has(part int) bool { return part < m.length && m.bitmap[part/8]>>(part%8)&1 != 0 }

// Count returns how many parts are missing.
func (m Mask) Count() (n int) {
	for i := range len(m.bitmap) {
		n += bits.OnesCount8(m.bitmap[i])
	}
	return n
}

// Union returns the parts that are missing in either mask.
func (m Mask) Union(other Mask) Mask {
	return NewMask(max(m.length, other.length), func(part int) bool { return m.Has(part) || other.Has(part) })
}

// Covers reports whether m has all that other has.
func (m Mask) Covers(other Mask) bool {
	if other.length > m.length {
		return false
	}
	for i := range len(other.bitmap) {
		if other.bitmap[i]&^m.bitmap[i] != 0 {
			return false
		}
	}
	return true
}

// Runs yields the ranges [first, end) of missing parts.
func (m Mask) Runs() iter.Seq2[int, int] {
	return func(yield func(first, end int) bool) {
		for end := 0; end < m.length; end++ {
			first := end
			for m.Has(end) {
				end++
			}
			if end > first && !yield(first, end) {
				return
			}
		}
	}
}

// append writes the length, and then the runs or the bitmap, whichever is shorter.
func (m Mask) append(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(m.length))
	var runs []byte
	count, at := 0, 0
	for first, end := range m.Runs() {
		runs, count, at = appendUvarints(runs, uint64(first-at), uint64(end-first-1)), count+1, end
	}
	if count == 0 || len(runs) >= len(m.bitmap) {
		return append(append(b, 0), m.bitmap...)
	}
	return append(binary.AppendUvarint(b, uint64(count)), runs...)
}

func readMask(in *field.Reader) Mask {
	length, runs := int(in.Uvarint(MaxMaskLen)), in.Uvarint(MaxMaskLen)
	bitmap := make([]byte, (length+7)/8)
	if runs == 0 {
		copy(bitmap, in.Bytes(len(bitmap)))
		if spare := length % 8; spare != 0 && bitmap[length/8]>>spare != 0 {
			in.Fail()
		}
	}
	for part := 0; runs > 0 && in.Err() == nil; runs-- {
		part += int(in.Uvarint(MaxMaskLen))
		end := part + 1 + int(in.Uvarint(MaxMaskLen))
		if end > length {
			in.Fail()
			break
		}
		for ; part < end; part++ {
			bitmap[part/8] |= 1 << (part % 8)
		}
	}
	return Mask{length, string(bitmap)}
}
