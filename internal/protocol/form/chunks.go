package form

import (
	"encoding/binary"
	"iter"

	"lukechampine.com/blake3"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// The rules for cutting chunks are part of the wire format.
const (
	// A chunk ends where the top cutBits of a rolling hash are zero, which makes it about 3 KiB long.
	minChunk = 1 << 10
	maxChunk = 16 << 10
	cutBits  = 11
	// hashWindow is how many bytes the rolling hash depends on.
	hashWindow = 64
	// Neighbouring files under tinyFile bytes share a chunk until it is that long, or a list would outgrow them.
	tinyFile = 128

	// MeanChunk is the mean length of a chunk of a large file.
	MeanChunk = minChunk + 1<<cutBits
	// chunkEntrySize is the length of one chunk in a list.
	chunkEntrySize = 2 + wire.FormHashSize
)

// gear is what each byte adds to the rolling hash.
var gear = func() (table [256]uint64) {
	for b := range table {
		sum := blake3.Sum256(append([]byte("downpour chunks"), byte(b)))
		table[b] = binary.BigEndian.Uint64(sum[:])
	}
	return table
}()

// A Chunk is a stretch of a block whose ends depend on its content, so that the same bytes
// are cut in the same way wherever they lie.
type Chunk struct {
	Range
	Hash uint64
}

// firstCut returns the length of the chunk that data starts with.
func firstCut(data []byte) int {
	if len(data) <= minChunk {
		return len(data)
	}
	var h uint64
	for _, b := range data[minChunk-hashWindow : minChunk-1] {
		h = h<<1 + gear[b]
	}
	data = data[:min(len(data), maxChunk)]
	for i, b := range data[minChunk-1:] {
		if h = h<<1 + gear[b]; h < 1<<(64-cutBits) {
			return minChunk + i
		}
	}
	return len(data)
}

// cutFile yields the chunks of data[start:end], which lies in one file.
func cutFile(data []byte, start, end int) iter.Seq[Range] {
	return func(yield func(Range) bool) {
		for start < end {
			r := Range{start, start + firstCut(data[start:end])}
			if start = r.End; !yield(r) {
				return
			}
		}
	}
}

// cut returns the chunks of a block that is made of some pieces of files.
func cut(block []byte, pieces iter.Seq[index.Piece]) (chunks []Range) {
	open := false // the last chunk holds only tiny files, and has room for another
	for p := range pieces {
		switch tiny := p.End-p.Start < tinyFile; {
		case tiny && open:
			last := &chunks[len(chunks)-1]
			last.End, open = p.End, p.End-last.Start < tinyFile
		case tiny:
			chunks, open = append(chunks, Range{p.Start, p.End}), true
		default:
			for r := range cutFile(block, p.Start, p.End) {
				chunks = append(chunks, r)
			}
			open = false
		}
	}
	return chunks
}

// AppendList appends a block's chunk list.
func AppendList(b, block []byte, pieces iter.Seq[index.Piece]) []byte {
	for _, r := range cut(block, pieces) {
		b = binary.BigEndian.AppendUint16(b, uint16(r.End-r.Start))
		b = field.AppendUint(b, shortHash(block[r.Start:r.End]), wire.FormHashSize)
	}
	return b
}

// ParseList reads the chunk list of a block of some length that is made of so many pieces.
func ParseList(list []byte, length, pieces int) ([]Chunk, error) {
	count := len(list) / chunkEntrySize
	if len(list)%chunkEntrySize != 0 || count > length/minChunk+pieces {
		return nil, ErrMalformed
	}
	in, chunks, at := field.NewReader(list), make([]Chunk, count), 0
	for i := range chunks {
		size := int(in.Uint(2))
		if size == 0 || size > maxChunk {
			return nil, ErrMalformed
		}
		chunks[i], at = Chunk{Range{at, at + size}, in.Uint(wire.FormHashSize)}, at+size
	}
	if at != length {
		return nil, ErrMalformed
	}
	return chunks, nil
}

// chunksPerPart returns how many of a block's chunks each bit of its mask stands for.
func chunksPerPart(chunks int) int { return (chunks + wire.MaxMaskLen - 1) / wire.MaxMaskLen }

// MissingRanges returns the ranges of a block that a mask asks for. One that does not suit the block asks for all of it.
func MissingRanges(block []byte, pieces iter.Seq[index.Piece], missing wire.Mask) (ranges []Range) {
	chunks := cut(block, pieces)
	each := chunksPerPart(len(chunks))
	if missing.Len() != (len(chunks)+each-1)/each || missing.Count() == 0 {
		return []Range{{0, len(block)}}
	}
	for first, end := range missing.Runs() {
		ranges = append(ranges, Range{chunks[first*each].Start, chunks[min(end*each, len(chunks))-1].End})
	}
	return ranges
}
