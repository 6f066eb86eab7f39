package raptorq

import (
	"encoding/binary"
	"fmt"
	"math"
)

const payloadIDSize = 4

// A PayloadID starts a packet, and names its first symbol (section 3.2).
type PayloadID struct {
	Block uint8 // the source block number
	ESI   uint32
}

// ParsePacket splits a packet into its id and its symbols.
func ParsePacket(packet []byte) (id PayloadID, symbols []byte, err error) {
	if len(packet) <= payloadIDSize {
		return id, nil, fmt.Errorf("raptorq: a packet of %d bytes holds no symbol", len(packet))
	}
	return PayloadID{packet[0], binary.BigEndian.Uint32(packet) & MaxESI}, packet[payloadIDSize:], nil
}

// SourceSymbols returns K for a source block, or zero if the OTI is bad or has no such block.
func (o OTI) SourceSymbols(block uint8) int {
	if o.check() != nil || block >= o.SourceBlocks {
		return 0
	}
	return o.layout(int(block)).k
}

// checkInMemory is check, for an object that must also fit a slice.
func (o OTI) checkInMemory() error {
	if err := o.check(); err != nil {
		return err
	}
	if o.symbols()*int64(o.SymbolSize) > math.MaxInt {
		return fmt.Errorf("raptorq: an object of %d bytes needs a 64-bit system", o.TransferLength)
	}
	return nil
}

// checkPacket says whether the object has count symbols from id on.
func (o OTI) checkPacket(id PayloadID, count int) error {
	if o.SourceSymbols(id.Block) == 0 {
		return fmt.Errorf("raptorq: the object has no source block %d", id.Block)
	}
	if count < 1 || id.ESI > MaxESI || count-1 > int(MaxESI-id.ESI) {
		return fmt.Errorf("raptorq: no packet has %d symbols from id %d: ids run from 0 to %d", count, id.ESI, MaxESI)
	}
	return nil
}

// An ObjectEncoder makes the packets of an object that may span many blocks
// (section 4.4). It is safe for concurrent use.
type ObjectEncoder struct {
	oti    OTI
	blocks []*Encoder
}

// NewObjectEncoder returns an encoder for object, which must not change while it is in use.
func NewObjectEncoder(object []byte, oti OTI) (*ObjectEncoder, error) {
	if err := oti.checkInMemory(); err != nil {
		return nil, err
	}
	if int64(len(object)) != oti.TransferLength {
		return nil, fmt.Errorf("raptorq: the object has %d bytes, but its OTI says %d", len(object), oti.TransferLength)
	}
	e := &ObjectEncoder{oti: oti}
	for block := range oti.filledBlocks() {
		enc, err := NewEncoder(oti.layout(block).toSymbols(object), int(oti.SymbolSize))
		if err != nil {
			return nil, err
		}
		e.blocks = append(e.blocks, enc)
	}
	return e, nil
}

// filledBlocks returns the number of source blocks that have symbols. They come first.
func (o OTI) filledBlocks() int { return int(min(int64(o.SourceBlocks), o.symbols())) }

// AppendPacket appends a packet to buf: id, then count symbols from that one on.
// They must be all source symbols or all repair symbols. One a packet is usual.
func (e *ObjectEncoder) AppendPacket(buf []byte, id PayloadID, count int) ([]byte, error) {
	if err := e.oti.checkPacket(id, count); err != nil {
		return buf, err
	}
	enc := e.blocks[id.Block]
	if first := int(id.ESI); first < enc.k && first+count > enc.k {
		return buf, fmt.Errorf("raptorq: a packet cannot mix source and repair symbols: start another at id %d", enc.k)
	}
	buf = binary.BigEndian.AppendUint32(buf, uint32(id.Block)<<24|id.ESI)
	for i := range uint32(count) {
		buf = enc.AppendSymbol(buf, id.ESI+i)
	}
	return buf, nil
}

// An ObjectDecoder rebuilds an object from its packets. It is for one goroutine at a time.
//
// It holds the whole object, and allocates each block at its first packet. Check the
// TransferLength of an OTI that comes from a stranger.
type ObjectDecoder struct {
	oti    OTI
	blocks []*Decoder // nil until a block's first packet
	padded []byte     // a symbol that came short
	object []byte     // once it is whole
}

// NewObjectDecoder returns a decoder for the object that oti describes.
func NewObjectDecoder(oti OTI) (*ObjectDecoder, error) {
	if err := oti.checkInMemory(); err != nil {
		return nil, err
	}
	return &ObjectDecoder{oti: oti, blocks: make([]*Decoder, oti.filledBlocks())}, nil
}

// Add copies in the symbols of a packet, whose last may lack its padding. Packets may
// come in any order, and duplicates are ignored. A packet that gives an error has no effect.
func (d *ObjectDecoder) Add(packet []byte) error {
	id, symbols, err := ParsePacket(packet)
	if err != nil {
		return err
	}
	size := int(d.oti.SymbolSize)
	count := ceilDiv(len(symbols), size)
	if err := d.oti.checkPacket(id, count); err != nil {
		return err
	}
	l, lastID := d.oti.layout(int(id.Block)), id.ESI+uint32(count-1)
	if short := len(symbols) % size; short > 0 && short < l.unpaddedSize(lastID) {
		return fmt.Errorf("raptorq: symbol %d of block %d is cut short, at %d bytes", lastID, id.Block, short)
	}
	if d.object != nil {
		return nil
	}
	if d.blocks[id.Block] == nil {
		if d.blocks[id.Block], err = NewDecoder(int(l.paddedLength()), size); err != nil {
			return err
		}
	}
	for i := range count {
		d.blocks[id.Block].add(id.ESI+uint32(i), d.pad(symbols[i*size:]))
	}
	return nil
}

// pad returns the first symbol in symbols, at its full size.
func (d *ObjectDecoder) pad(symbols []byte) []byte {
	size := int(d.oti.SymbolSize)
	if len(symbols) >= size {
		return symbols[:size]
	}
	d.padded = zeroed(d.padded, size)
	copy(d.padded, symbols)
	return d.padded
}

// Decode returns the object, or [ErrNeedMore] if the packets so far do not determine it.
func (d *ObjectDecoder) Decode() ([]byte, error) {
	if d.object != nil {
		return d.object, nil
	}
	for _, dec := range d.blocks {
		if dec == nil || !dec.complete() {
			return nil, ErrNeedMore
		}
	}
	d.object = make([]byte, d.oti.TransferLength)
	for block, dec := range d.blocks {
		d.oti.layout(block).fromSymbols(d.object, dec.block)
	}
	d.blocks = nil
	return d.object, nil
}
