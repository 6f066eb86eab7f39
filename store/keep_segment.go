package store

import (
	"encoding/binary"
	"fmt"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A segment is the symbols that one checkpoint kept for one block. It is one value
// in a symbol file's "runs" bucket, and one entry in its catalog bucket.
//
// bbolt rewrites a value's neighbours with it. So segments are keyed by a serial
// number and only ever appended, and all lookups and drops use the catalog.
var (
	segmentsBucket = []byte("runs")
	catalogBucket  = []byte("catalog")
)

// Sizes of the fields, in bytes.
const (
	idSize      = 4
	sumSize     = 4
	serialSize  = 8
	blockKeyLen = len(index.Digest{}) + 4
	entryKeyLen = blockKeyLen + 4 + serialSize // for plain symbols; a form's name comes before the serial
)

// maxSegmentBytes is far above any real segment, and bounds what a damaged count can claim.
const maxSegmentBytes = 1 << 26

// A catalogEntry describes one segment.
type catalogEntry struct {
	blockKey
	symbolSize int
	form       wire.Form
	serial     uint64
	count      int
}

// prefix starts the keys of all of a block's entries.
func (k blockKey) prefix() []byte {
	return binary.BigEndian.AppendUint32(append(make([]byte, 0, entryKeyLen), k.digest[:]...), k.block)
}

func (e catalogEntry) key() []byte {
	key := binary.BigEndian.AppendUint32(e.prefix(), uint32(e.symbolSize))
	if e.form != wire.Plain {
		key = e.form.Append(key)
	}
	return append(key, e.segmentKey()...)
}

func (e catalogEntry) value() []byte {
	count := binary.BigEndian.AppendUint32(nil, uint32(e.count))
	return binary.BigEndian.AppendUint32(count, checksum(e.key(), count))
}

func parseCatalogEntry(key, value []byte) (e catalogEntry, ok bool) {
	if len(key) != entryKeyLen && len(key) != entryKeyLen+wire.FormNameSize ||
		len(value) != 4+sumSize || binary.BigEndian.Uint32(value[4:]) != checksum(key, value[:4]) {
		return e, false
	}
	size, count := binary.BigEndian.Uint32(key[blockKeyLen:]), binary.BigEndian.Uint32(value)
	e = catalogEntry{
		blockKey:   blockKey{binary.BigEndian.Uint32(key[len(e.digest):]), index.Digest(key)},
		symbolSize: int(size), serial: binary.BigEndian.Uint64(key[len(key)-serialSize:]), count: int(count),
	}
	in := field.NewReader(key[blockKeyLen+4 : len(key)-serialSize])
	if in.Len() > 0 {
		e.form = wire.ReadForm(&in)
	}
	return e, in.Err() == nil && size <= maxSegmentBytes && uint64(count)*uint64(size+idSize) <= maxSegmentBytes
}

func (e catalogEntry) segmentKey() []byte { return binary.BigEndian.AppendUint64(nil, e.serial) }

func (e catalogEntry) segmentLen() int { return e.count*(idSize+e.symbolSize) + sumSize }

// newCatalogEntry describes s. The caller sets the serial.
func newCatalogEntry(s Symbols) catalogEntry {
	return catalogEntry{blockKey: blockKey{s.Block, s.Digest}, symbolSize: s.SymbolSize, form: s.Form, count: len(s.IDs)}
}

func (e catalogEntry) appendSegment(b []byte, s Symbols) ([]byte, error) {
	start := len(b)
	for _, id := range s.IDs {
		b = binary.BigEndian.AppendUint32(b, id)
	}
	for _, data := range s.Data {
		b = append(b, data...)
	}
	b = binary.BigEndian.AppendUint32(b, checksum(e.key(), b[start:]))
	if len(b)-start != e.segmentLen() || e.segmentLen() > maxSegmentBytes {
		return nil, fmt.Errorf("block %d: %d bytes are not a run of %d symbols of %d bytes", s.Block, len(b)-start, e.count, e.symbolSize)
	}
	return b, nil
}

// parseSegment calls add for each symbol of a segment, or reports false if it is damaged.
func (e catalogEntry) parseSegment(segment []byte, add func(id uint32, symbol []byte)) bool {
	end := len(segment) - sumSize
	if len(segment) != e.segmentLen() || binary.BigEndian.Uint32(segment[end:]) != checksum(e.key(), segment[:end]) {
		return false
	}
	symbols := segment[e.count*idSize:]
	for i := range e.count {
		add(binary.BigEndian.Uint32(segment[i*idSize:]), symbols[i*e.symbolSize:][:e.symbolSize:e.symbolSize])
	}
	return true
}
