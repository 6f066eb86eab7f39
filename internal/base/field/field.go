// Package field reads and writes the pieces that all of Downpour's formats are
// made of: big-endian integers, varints, length-prefixed bytes and extensions.
package field

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed is returned for input that is cut short or holds a value past its limit.
var ErrMalformed = errors.New("malformed")

// A Reader takes fields off the front of a buffer. After the first bad field it
// is empty and returns zeros, so a parser checks Err once, at its end.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader reads from b. The slices that it returns alias b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Err returns ErrMalformed if any field was bad.
func (r *Reader) Err() error {
	if r.bad {
		return ErrMalformed
	}
	return nil
}

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.rest, r.bad = nil, true }

// Len returns the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Bytes reads n bytes.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Bytes(len(r.rest)) }

// Uint reads a big-endian integer of size bytes.
func (r *Reader) Uint(size int) uint64 {
	var v uint64
	for _, b := range r.Bytes(size) {
		v = v<<8 | uint64(b)
	}
	return v
}

// Uvarint reads a varint of at most limit.
func (r *Reader) Uvarint(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > limit {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Prefixed reads a varint length of at most limit, and that many bytes.
func (r *Reader) Prefixed(limit int) []byte { return r.Bytes(int(r.Uvarint(uint64(limit)))) }

// AppendUint appends v as a big-endian integer of size bytes.
func AppendUint(b []byte, v uint64, size int) []byte {
	for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
		b = append(b, byte(v>>shift))
	}
	return b
}

// AppendPrefixed appends the length of value as a varint, then value.
func AppendPrefixed[T string | []byte](b []byte, value T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(value))), value...)
}
