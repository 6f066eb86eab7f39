package field

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrUnsupported is returned for input that only a later release understands.
var ErrUnsupported = errors.New("upgrade Downpour on this host")

// AppendExtension appends one extension: a varint type and a length-prefixed value.
func AppendExtension(b []byte, kind uint32, value []byte) []byte {
	return AppendPrefixed(binary.AppendUvarint(b, uint64(kind)), value)
}

// SkipExtensions checks a list of extensions, none of which the caller knows.
func SkipExtensions(list []byte) error {
	return ReadExtensions(list, func(uint32, []byte) bool { return false })
}

// ReadExtensions passes each extension in a list to take, which reports whether it knows
// the type. An unknown even type is ignored. An odd one is required, so what carries it
// cannot be used.
func ReadExtensions(list []byte, take func(kind uint32, value []byte) (known bool)) error {
	in := NewReader(list)
	for in.Len() > 0 {
		kind := in.Uvarint(math.MaxUint32)
		value := in.Prefixed(len(list))
		if in.Err() == nil && !take(uint32(kind), value) && kind&1 != 0 {
			return fmt.Errorf("extension %d is required and unknown: %w", kind, ErrUnsupported)
		}
	}
	return in.Err()
}
