// Package form makes and reads the other forms in which a block can travel: compressed,
// as a patch, and as the list of its chunks. It also finds listed chunks in old files.
// docs/design/forms.md is the specification.
//
// A compressed block and a patch have one format: byte ranges, and then their bytes.
// Nothing here verifies a block. Its digest does that, however it was put together.
package form

import (
	"encoding/binary"
	"errors"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/zstd"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// The levels of compression that a Packer has.
const (
	None uint8 = iota
	Fastest
	Default
	Better
	Levels // their number
)

// maxRanges is the most ranges that a mask can ask for.
const maxRanges = wire.MaxMaskLen / 2

// ErrMalformed is returned for a form that breaks the format, or does not suit its block.
var ErrMalformed = errors.New("a block's form is malformed")

// A Range is the bytes [Start, End) of a block.
type Range struct{ Start, End int }

// Name returns the name of a form with these bytes.
func Name(class wire.Class, level uint8, data []byte) wire.Form {
	return wire.Form{Class: class, Level: level, Length: int32(len(data)), Hash: shortHash(data)}
}

func shortHash(data []byte) uint64 { return xxhash.Sum64(data) & (1<<(8*wire.FormHashSize) - 1) }

// A Packer makes forms. The same input always gives the same bytes. It is for one goroutine.
type Packer struct {
	// An encoder takes megabytes, so only the one that was used last is kept.
	encoder *zstd.Encoder
	level   uint8
	joined  []byte
}

// Pack appends the form that holds some ranges of a block, which are in order and do not touch.
func (p *Packer) Pack(b, block []byte, ranges []Range, level uint8) []byte {
	b = binary.AppendUvarint(b, uint64(len(ranges)))
	at := 0
	for _, r := range ranges {
		b, at = binary.AppendUvarint(binary.AppendUvarint(b, uint64(r.Start-at)), uint64(r.End-r.Start-1)), r.End
	}
	if level == None {
		return appendRanges(b, block, ranges)
	}
	if len(ranges) == 1 {
		return p.encoderFor(level).EncodeAll(block[ranges[0].Start:ranges[0].End], b)
	}
	p.joined = appendRanges(p.joined[:0], block, ranges)
	return p.encoderFor(level).EncodeAll(p.joined, b)
}

func appendRanges(b, block []byte, ranges []Range) []byte {
	for _, r := range ranges {
		b = append(b, block[r.Start:r.End]...)
	}
	return b
}

func (p *Packer) encoderFor(level uint8) *zstd.Encoder {
	if p.encoder == nil || p.level != level {
		speed := [Levels]zstd.EncoderLevel{Fastest: zstd.SpeedFastest, Default: zstd.SpeedDefault, Better: zstd.SpeedBetterCompression}
		var err error
		p.level = level
		p.encoder, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(speed[level]), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(index.BlockSize), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(true),
			zstd.WithAllLitEntropyCompression(true))
		if err != nil {
			panic(err) // the options are constants
		}
	}
	return p.encoder
}

// An Unpacker reads forms. It is for one goroutine.
type Unpacker struct {
	decoder *zstd.Decoder
	ranges  []Range
	joined  []byte
}

// Unpack writes the bytes that a form holds to their places in block, and returns their
// ranges, which are valid until the next call. Whatever the form holds, that takes no more
// time and memory than a block does.
func (u *Unpacker) Unpack(block []byte, name wire.Form, data []byte) ([]Range, error) {
	in := field.NewReader(data)
	total := u.readRanges(&in, len(block))
	joined := in.Rest()
	if in.Err() != nil || name.Class == wire.Whole && total != len(block) {
		return nil, ErrMalformed
	}
	if name.Level != None {
		var err error
		if len(u.ranges) == 1 {
			_, err = u.decompress(block[u.ranges[0].Start:u.ranges[0].End], joined)
			return u.ranges, err
		}
		if u.joined == nil {
			u.joined = make([]byte, index.BlockSize)
		}
		if joined, err = u.decompress(u.joined[:total], joined); err != nil {
			return nil, err
		}
	}
	if len(joined) != total {
		return nil, ErrMalformed
	}
	for _, r := range u.ranges {
		joined = joined[copy(block[r.Start:r.End], joined):]
	}
	return u.ranges, nil
}

// readRanges returns how many bytes the ranges hold. Each starts at a gap from the one before, so none can overlap.
func (u *Unpacker) readRanges(in *field.Reader, length int) (total int) {
	u.ranges = u.ranges[:0]
	at := 0
	for n := in.Uvarint(maxRanges); n > 0 && in.Err() == nil; n-- {
		start := at + int(in.Uvarint(index.BlockSize))
		at = start + 1 + int(in.Uvarint(index.BlockSize))
		if u.ranges, total = append(u.ranges, Range{start, at}), total+at-start; at > length {
			in.Fail()
		}
	}
	if total == 0 {
		in.Fail()
	}
	return total
}

// decompress fills out exactly, or fails.
func (u *Unpacker) decompress(out, compressed []byte) ([]byte, error) {
	if u.decoder == nil {
		var err error
		u.decoder, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true),
			zstd.WithDecoderMaxMemory(2*index.BlockSize), zstd.WithDecodeAllCapLimit(true))
		if err != nil {
			panic(err) // the options are constants
		}
	}
	got, err := u.decoder.DecodeAll(compressed, out[:0:len(out)])
	if err != nil || len(got) != len(out) {
		return nil, ErrMalformed
	}
	if &got[0] != &out[0] { // the decoder may have wanted room to spare
		copy(out, got)
	}
	return out, nil
}
