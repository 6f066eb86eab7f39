package store

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// A header says which transfer a state folder belongs to.
type header struct {
	id       index.Digest
	name     string
	files    int
	bytes    int64
	stream   bool
	settings map[string]string
}

func (h *header) encode() []byte {
	var stream byte
	if h.stream {
		stream = 1
	}
	b := append(slices.Clone(h.id[:]), stream)
	b = binary.AppendUvarint(b, uint64(max(h.files, 0)))
	b = binary.AppendUvarint(b, uint64(max(h.bytes, 0)))
	b = field.AppendPrefixed(b, h.name)
	for _, key := range slices.Sorted(maps.Keys(h.settings)) {
		b = field.AppendPrefixed(field.AppendPrefixed(b, key), h.settings[key])
	}
	return b
}

// parseHeader returns nil for a malformed header.
func parseHeader(payload []byte) *header {
	in := field.NewReader(payload)
	h := &header{settings: map[string]string{}}
	copy(h.id[:], in.Bytes(len(h.id)))
	h.stream = in.Uvarint(1) == 1
	h.files = int(in.Uvarint(math.MaxInt32))
	h.bytes = int64(in.Uvarint(math.MaxInt64))
	h.name = string(in.Prefixed(len(payload)))
	for in.Len() > 0 {
		key := string(in.Prefixed(len(payload)))
		h.settings[key] = string(in.Prefixed(len(payload)))
	}
	if in.Err() != nil {
		return nil
	}
	return h
}
