package store

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"downpour/internal/protocol/index"
)

// zeros is one block of zero bytes. It is never written, so it takes no memory.
var zeros [index.BlockSize]byte

func isAllZeros(block []byte) bool { return bytes.Equal(block, zeros[:len(block)]) }

// A buffer is scratch space, borrowed for the length of a call.
type buffer struct{ bytes []byte }

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// getBuffer returns an empty buffer.
func getBuffer() *buffer { return buffers.Get().(*buffer) }

func (b *buffer) release() {
	b.bytes = b.bytes[:0]
	buffers.Put(b)
}

// read returns n bytes from an offset, or nil if the file is too short. They are valid until the next read.
func (b *buffer) read(file io.ReaderAt, offset int64, n int) ([]byte, error) {
	b.bytes = slices.Grow(b.bytes[:0], n)[:n]
	if _, err := file.ReadAt(b.bytes, offset); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return b.bytes, nil
}

// holdsAt reports whether a file has data at an offset.
func holdsAt(file io.ReaderAt, offset int64, data []byte) (bool, error) {
	buf := getBuffer()
	defer buf.release()
	found, err := buf.read(file, offset, len(data))
	return bytes.Equal(found, data), err
}
