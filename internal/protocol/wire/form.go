package wire

import (
	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// A Class says what a form is for.
type Class uint8

// The classes.
const (
	Whole     Class = iota // all of a block
	Patch                  // some ranges of a block, for receivers that have the rest
	ChunkList              // the length and the hash of each of a block's chunks
	Classes                // their number
)

const (
	// MaxLevel is the highest Form.Level.
	MaxLevel = 15
	// MaxFormLength leaves room for a patch's ranges beside all the bytes of a block.
	MaxFormLength = index.BlockSize + 8<<10
	// FormHashSize is how many bytes of a form's hash name it.
	FormHashSize = 5
	// FormNameSize is the length of an encoded Form.
	FormNameSize = 1 + 3 + FormHashSize
	// formHeaderSize is the length of a form packet's body before its symbol.
	formHeaderSize = BlockHeaderSize - 1 + FormNameSize
)

// A Form names the bytes that symbols are made of. The zero value is Plain.
type Form struct {
	Hash   uint64
	Length int32
	Class  Class
	// Level is 0 if the bytes are not compressed. Other values mean something only to the sender.
	Level uint8
}

// Plain is a block's own bytes.
var Plain Form

// SymbolSize returns the size of the form's symbols, in a run whose plain blocks have symbols
// of runSize. The packets of both are equally large, except that a short chunk list or patch is
// not padded to fill one. A whole block always is, since flow control counts full packets.
func (f Form) SymbolSize(runSize int) int {
	if f == Plain {
		return runSize
	}
	room := BlockHeaderSize + runSize - formHeaderSize
	if f.Class == Whole {
		return room
	}
	return min(room, max(int(f.Length), MinSymbolSize))
}

// BodySize returns the length of the body of a packet that carries one of the form's symbols.
func (f Form) BodySize(runSize int) int {
	if f == Plain {
		return BlockHeaderSize + runSize
	}
	return formHeaderSize + f.SymbolSize(runSize)
}

// Symbols returns the K of a block in this form.
func (f Form) Symbols(blockLength, runSize int) int {
	if f == Plain {
		return Symbols(blockLength, runSize)
	}
	return Symbols(int(f.Length), f.SymbolSize(runSize))
}

// Kind returns the kind of packet that carries the form's symbols.
func (f Form) Kind() Kind {
	if f == Plain {
		return KindBlock
	}
	return KindForm
}

// Append appends the name of a form that is not Plain.
func (f Form) Append(b []byte) []byte {
	b = append(b, byte(f.Class)<<4|f.Level)
	return field.AppendUint(field.AppendUint(b, uint64(f.Length), 3), f.Hash, FormHashSize)
}

// ReadForm undoes Append.
func ReadForm(in *field.Reader) Form {
	method := uint8(in.Uint(1))
	f := Form{Class: Class(method >> 4), Level: method & MaxLevel, Length: int32(in.Uint(3)), Hash: in.Uint(FormHashSize)}
	if f.Class >= Classes || f.Length == 0 || f.Length > MaxFormLength ||
		f.Class == Whole && f.Level == 0 || f.Class == ChunkList && f.Level != 0 {
		in.Fail()
	}
	return f
}

// A Tag is a form's name in a report: its level, and two bytes of its hash. That of Plain is 0.
type Tag uint32

const tagSize = 3

// Tag returns the form's tag.
func (f Form) Tag() Tag { return Tag(f.Level)<<16 | Tag(uint16(f.Hash)) }

// Level returns the level of the form that has the tag.
func (t Tag) Level() uint8 { return uint8(t>>16) & MaxLevel }
