package wire

import (
	"encoding/binary"

	"downpour/internal/base/field"
)

// BlockHeaderSize is the length of a block packet's body before its symbol.
const BlockHeaderSize = 8

// SymbolIDs is the number of symbol ids that RaptorQ has.
const SymbolIDs = 1 << 24

// The bounds on a packet's IP size, and those on the symbol size that follow from them.
const (
	MinMTU        = 576
	MaxMTU        = 9000
	MinSymbolSize = 488
	MaxSymbolSize = 8944
)

// SymbolSize returns the symbol size that fills an MTU. envelope is the bytes
// around a body: the IP and UDP headers, the Header and the trailer.
func SymbolSize(mtu, envelope int) int {
	return min(max((mtu-envelope-BlockHeaderSize)&^7, MinSymbolSize), MaxSymbolSize)
}

// SmallerSymbolSize returns what to try when a path silently drops packets of this
// symbol size, or 0 at the smallest. The steps fit MTUs of 1500, 1400, 1280 and
// 576 with IPv6 and a key.
func SmallerSymbolSize(size int) int {
	const largestOnEthernet = 1440
	if size > largestOnEthernet {
		return 1408
	}
	for _, step := range [...]int{1312, 1192, MinSymbolSize} {
		if step < size {
			return step
		}
	}
	return 0
}

// Large reports whether a body would not fit the next smaller symbol size.
func Large(body, symbolSize int) bool {
	return body > BlockHeaderSize+SmallerSymbolSize(symbolSize)
}

// Symbols returns K, the number of source symbols in length bytes.
func Symbols(length, symbolSize int) int { return (length + symbolSize - 1) / symbolSize }

// A Block is the body of a KindBlock packet or, unless its Form is Plain, of a KindForm packet.
type Block struct {
	Number uint32
	ID     uint32 // the symbol's
	Symbol []byte
	Form   Form
}

// Append appends the body to b. With a nil Symbol, the caller appends that itself.
func (p Block) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, p.Number)
	if p.Form == Plain {
		b = binary.BigEndian.AppendUint32(b, p.ID)
	} else {
		b = p.Form.Append(field.AppendUint(b, uint64(p.ID), 3))
	}
	return append(b, p.Symbol...)
}

// ParseForm reads the body of a KindForm packet.
func ParseForm(body []byte) (Block, error) {
	in := field.NewReader(body)
	p := Block{Number: uint32(in.Uint(4)), ID: uint32(in.Uint(3)), Form: ReadForm(&in), Symbol: in.Rest()}
	if len(p.Symbol) == 0 {
		return Block{}, field.ErrMalformed
	}
	return p, nil
}

// ParseBlock reads the body of a KindBlock packet.
func ParseBlock(body []byte) (Block, error) {
	if len(body) <= BlockHeaderSize || body[4] != 0 {
		return Block{}, field.ErrMalformed
	}
	return Block{Number: binary.BigEndian.Uint32(body), ID: binary.BigEndian.Uint32(body[4:]), Symbol: body[BlockHeaderSize:]}, nil
}
