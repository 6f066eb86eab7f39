// Package rangecoder is a binary range coder, and the context-mixing predictor
// that feeds it. It uses integers only, so every platform writes the same bytes.
// All of it is part of the wire format: docs/design/compression.md specifies it.
//
// One Coder type both encodes and decodes. Each coding call takes the value to
// encode, ignores it when decoding, and returns the value coded. So a model is
// written once, and its two directions cannot drift apart.
package rangecoder

import "math"

const (
	probabilityBits = 16

	windowBytes = 4  // the size of low, high and window
	topShift    = 24 // brings their top byte down
)

// A Coder encodes or decodes one stream of bits. It is for one goroutine.
type Coder struct {
	low, high uint32 // the range, both ends included
	window    uint32 // decoding: the input bytes that line up with the range
	read      int    // decoding: how many bytes have entered the window
	data      []byte
	decoding  bool
}

// NewEncoder returns a Coder that appends to dst.
func NewEncoder(dst []byte) Coder { return Coder{high: math.MaxUint32, data: dst} }

// NewDecoder returns a Coder that reads data, and zeros after its end.
func NewDecoder(data []byte) Coder {
	c := Coder{high: math.MaxUint32, data: data, decoding: true}
	for range windowBytes {
		c.readByte()
	}
	return c
}

// Decoding reports whether c is a decoder.
func (c *Coder) Decoding() bool { return c.decoding }

// bit codes a bit that is 1 with the chance p in 65536.
func (c *Coder) bit(bit, p uint32) uint32 {
	mid := c.low + uint32(uint64(c.high-c.low)*uint64(p)>>probabilityBits)
	if c.decoding {
		bit = uint32((uint64(mid)-uint64(c.window))>>63) ^ 1 // window <= mid, with no branch to mispredict
	}
	one := -bit
	c.high = mid&one | c.high&^one
	c.low = c.low&one | (mid+1)&^one
	for (c.low^c.high)>>topShift == 0 {
		if c.decoding {
			c.readByte()
		} else {
			c.data = append(c.data, byte(c.low>>topShift))
		}
		c.low, c.high = c.low<<8, c.high<<8|math.MaxUint8
	}
	return bit
}

func (c *Coder) readByte() {
	c.window <<= 8
	if c.read < len(c.data) {
		c.window |= uint32(c.data[c.read])
	}
	c.read++
}

// Uniform codes one of n equally likely values, for n up to 65536.
func (c *Coder) Uniform(value, n uint32) uint32 {
	var first uint32
	for n > 1 {
		half := n / 2
		var inLowerHalf uint32
		if value < first+half {
			inLowerHalf = 1
		}
		if c.bit(inLowerHalf, half<<probabilityBits/n) != 0 {
			n = half
		} else {
			first, n = first+half, n-half
		}
	}
	return first
}

// lastByte is the byte that ends the stream: followed by zeros, it lies in the range.
func (c *Coder) lastByte() byte { return byte(c.low>>topShift) + 1 }

// Finish ends an encoder's stream and returns dst with the stream appended.
func (c *Coder) Finish() []byte { return append(c.data, c.lastByte()) }

// Overrun reports whether a decoder has decoded more than its input can hold.
func (c *Coder) Overrun() bool { return c.read-windowBytes >= len(c.data) }

// End returns what follows the stream in a decoder's input. ok is false unless the
// stream ends just as an encoder would have ended it, which most damage prevents.
// Only zeros may follow a stream.
func (c *Coder) End() (rest []byte, ok bool) {
	if c.Overrun() || c.window != uint32(c.lastByte())<<topShift {
		return nil, false
	}
	return c.data[c.read-windowBytes+1:], true
}
