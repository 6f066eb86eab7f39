package form

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
)

const kib = 1 << 10

func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// text returns bytes that compress to about half, and in which no chunk repeats.
func text(seed byte, n int) []byte {
	data := noise(seed, n)
	for i := range data {
		data[i] = "etaoin shrdlu,.\n"[data[i]%16]
	}
	return data
}

// edited returns a copy of data with some bytes changed.
func edited(data []byte, at ...int) []byte {
	data = bytes.Clone(data)
	for _, i := range at {
		data[i] ^= 0xff
	}
	return data
}

// files are the old files, by number. A missing one is nil.
type files [][]byte

func (f files) ReadAt(p []byte, at Place) int {
	if at.File < 0 || int(at.File) >= len(f) || at.Offset >= int64(len(f[at.File])) {
		return 0
	}
	return copy(p, f[at.File][at.Offset:])
}

// emptyTable returns a table that has room for all the files.
func (f files) emptyTable() *Table {
	return NewTable(int64(len(slices.Concat(f...))), len(f), 1<<30)
}

func (f files) table() *Table {
	t := f.emptyTable()
	for number, data := range f {
		t.Add(data, Place{File: int32(number)})
	}
	return t
}

// A block is some whole files, as their sender has them.
type block struct {
	data   []byte
	pieces []index.Piece
}

func blockOf(contents ...[]byte) (b block) {
	for entry, data := range contents {
		b.pieces = append(b.pieces, index.Piece{Entry: entry, Start: len(b.data), End: len(b.data) + len(data)})
		b.data = append(b.data, data...)
	}
	return b
}

func (b block) list() []byte { return AppendList(nil, b.data, slices.Values(b.pieces)) }

func (b block) chunks(t testing.TB) []Chunk {
	t.Helper()
	chunks, err := ParseList(b.list(), len(b.data), len(b.pieces))
	if err != nil {
		t.Fatal(err)
	}
	return chunks
}

// tinyFiles returns files of a few bytes, no two of which are equal.
func tinyFiles(count int) (all files) {
	for i := range count {
		all = append(all, fmt.Appendf(nil, "file %d\n", i))
	}
	return all
}

// allocated returns the bytes that f allocates. No other test may run meanwhile.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
