package field

import (
	"errors"
	"fmt"
	"math"
)

// ErrUnsupported is returned for input that only a later release understands.
var ErrUnsupported = errors.New("upgrade Downpour on this host")

// SkipExtensions checks a list of extensions, none of which this release defines.
// Each is a varint type and a length-prefixed value. An even type may be ignored;
// an odd one is required, so what carries it cannot be used.
func SkipExtensions(list []byte) error {
	in := NewReader(list)
	for in.Len() > 0 {
		kind := in.Uvarint(math.MaxUint32)
		in.Prefixed(len(list))
		if kind&1 != 0 && in.Err() == nil {
			return fmt.Errorf("extension %d is required and unknown: %w", kind, ErrUnsupported)
		}
	}
	return in.Err()
}
