package raptorq

import (
	"encoding/binary"
	"fmt"
	"math"
	"sort"
)

// MaxTransferLength is the size of the largest object: 942,574,504,275 bytes. The RFC
// counts 256 blocks, and its erratum 5548 corrects that to the 255 that an OTI can hold.
const MaxTransferLength int64 = maxSourceBlocks * MaxSourceSymbols * MaxSymbolSize

const (
	maxSourceBlocks = math.MaxUint8
	otiSize         = 12
)

// An OTI (Object Transmission Information, section 3.3) says how an object is cut into
// blocks and symbols. Both sides must have the same one.
type OTI struct {
	TransferLength int64  // F, the object's size in bytes
	SymbolSize     uint16 // T, a multiple of Alignment
	SourceBlocks   uint8  // Z
	SubBlocks      uint16 // N, in each source block
	Alignment      uint8  // Al, which every sub-symbol's size is a multiple of
}

// DeriveOTI completes an OTI that has its TransferLength, SymbolSize and Alignment, as
// section 4.3 recommends. It chooses the fewest source blocks, and then sub-blocks, for
// which a sub-block fits workingMemory and a sub-symbol has minSubSymbol bytes or more.
func DeriveOTI(o OTI, workingMemory int64, minSubSymbol int) (OTI, error) {
	o.SourceBlocks, o.SubBlocks = maxSourceBlocks, 1
	if err := o.check(); err != nil {
		return OTI{}, err
	}
	align := int(o.Alignment)
	units := int(o.SymbolSize) / align
	maxSubBlocks := max(units/ceilDiv(max(minSubSymbol, 1), align), 1)
	largestBlock := func(subBlocks int) int64 { // KL(n)
		return largestKPrime(workingMemory / int64(align*ceilDiv(units, subBlocks)))
	}

	symbols, limit := max(o.symbols(), 1), largestBlock(maxSubBlocks)
	if symbols > limit*maxSourceBlocks {
		return OTI{}, fmt.Errorf("raptorq: %d bytes of working memory is too little for this object: allow more, or smaller sub-symbols",
			workingMemory)
	}
	blocks := ceilDiv(symbols, limit)
	o.SourceBlocks = uint8(blocks)
	for largestBlock(int(o.SubBlocks)) < ceilDiv(symbols, blocks) {
		o.SubBlocks++
	}
	return o, nil
}

// largestKPrime returns the largest K' up to limit, or zero.
func largestKPrime(limit int64) int64 {
	n := sort.Search(len(blockSizes), func(i int) bool { return int64(blockSizes[i].kPrime) > limit })
	if n == 0 {
		return 0
	}
	return int64(blockSizes[n-1].kPrime)
}

// AppendBinary appends the 12 bytes of a valid OTI to buf.
func (o OTI) AppendBinary(buf []byte) ([]byte, error) {
	if err := o.check(); err != nil {
		return buf, err
	}
	buf = binary.BigEndian.AppendUint64(buf, uint64(o.TransferLength)<<24|uint64(o.SymbolSize))
	return binary.BigEndian.AppendUint32(buf, uint32(o.SourceBlocks)<<24|uint32(o.SubBlocks)<<8|uint32(o.Alignment)), nil
}

// MarshalBinary returns the 12 bytes of a valid OTI.
func (o OTI) MarshalBinary() ([]byte, error) { return o.AppendBinary(nil) }

// UnmarshalBinary parses and checks an OTI. After an error, o is unchanged.
func (o *OTI) UnmarshalBinary(data []byte) error {
	if len(data) != otiSize {
		return fmt.Errorf("raptorq: OTI has %d bytes, want %d", len(data), otiSize)
	}
	common, scheme := binary.BigEndian.Uint64(data), binary.BigEndian.Uint32(data[8:])
	parsed := OTI{
		TransferLength: int64(common >> 24), SymbolSize: uint16(common),
		SourceBlocks: uint8(scheme >> 24), SubBlocks: uint16(scheme >> 8), Alignment: uint8(scheme),
	}
	if err := parsed.check(); err != nil {
		return err
	}
	*o = parsed
	return nil
}

func (o OTI) check() error {
	var rule string
	switch align := uint16(o.Alignment); {
	case o.TransferLength < 0 || o.TransferLength > MaxTransferLength:
		rule = fmt.Sprintf("the transfer length must be 0 to %d", MaxTransferLength)
	case o.SymbolSize == 0 || o.SourceBlocks == 0 || o.SubBlocks == 0 || align == 0:
		rule = "only the transfer length may be zero"
	case o.SymbolSize%align != 0:
		rule = "the symbol size must be a multiple of the alignment"
	case o.SubBlocks > o.SymbolSize/align:
		rule = "a sub-symbol must be at least as large as the alignment"
	case o.symbols() > int64(o.SourceBlocks)*MaxSourceSymbols:
		rule = fmt.Sprintf("a block must have at most %d symbols: use larger symbols or more blocks", MaxSourceSymbols)
	default:
		return nil
	}
	return fmt.Errorf("raptorq: bad OTI %+v: %s", o, rule)
}

// symbols returns Kt, the number of source symbols in the object.
func (o OTI) symbols() int64 {
	return (o.TransferLength + int64(o.SymbolSize) - 1) / int64(o.SymbolSize)
}
