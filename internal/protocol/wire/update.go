package wire

import (
	"encoding/binary"
	"slices"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// An Update is what a receiver asks for while it looks for blocks in its old files.
type Update struct {
	// Undecided is the first block of which the receiver has yet to say what it lacks.
	Undecided uint32
	// Lists are needs of chunk lists. Each of Patches is for one block, and has a Missing.
	Lists, Patches []Need
}

func (u *Update) append(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(u.Undecided))
	b = appendTags(appendNeeds(appendNeeds(b, u.Lists), u.Patches), u.Patches)
	for i := range u.Patches {
		b = u.Patches[i].Missing.append(b)
	}
	return b
}

func (u *Update) read(in *field.Reader) {
	u.Undecided = uint32(in.Uvarint(index.MaxBlocks))
	u.Lists, u.Patches = readNeeds(in, u.Lists[:0]), readNeeds(in, u.Patches[:0])
	readTags(in, u.Patches)
	for i := 0; i < len(u.Patches) && in.Err() == nil; i++ {
		need := &u.Patches[i]
		if need.Missing = readMask(in); need.End != need.First+1 || need.Missing.Count() == 0 {
			in.Fail()
		}
	}
}

// hasTags reports whether any need is for symbols of a form that is not plain.
func hasTags(needs []Need) bool {
	return slices.ContainsFunc(needs, func(need Need) bool { return need.Form != 0 })
}

// appendTags writes the tag of each need that counts symbols.
func appendTags(b []byte, needs []Need) []byte {
	for i := range needs {
		if needs[i].Symbols > 0 {
			b = field.AppendUint(b, uint64(needs[i].Form), tagSize)
		}
	}
	return b
}

func readTags(in *field.Reader, needs []Need) {
	for i := range needs {
		if needs[i].Symbols > 0 {
			needs[i].Form = Tag(in.Uint(tagSize))
		}
	}
}
