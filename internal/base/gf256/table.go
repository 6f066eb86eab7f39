package gf256

import "unsafe"

// Lane is the unit that kernels work in: one cache line, and one AVX-512 register.
const Lane = 64

// RoundUp returns n rounded up to a whole number of lanes.
func RoundUp(n int) int { return (n + Lane - 1) &^ (Lane - 1) }

// Aligned returns n bytes that start on a cache line, with arbitrary contents.
// It reuses buf, an earlier result or nil, if that is large enough.
func Aligned(buf []byte, n int) []byte {
	if n <= cap(buf) {
		return buf[:n]
	}
	buf = make([]byte, n+Lane-1)
	skip := int(-uintptr(unsafe.Pointer(&buf[0])) % Lane)
	return buf[skip : skip+n]
}

// Prefetch says that b will be read soon. It changes nothing, but on amd64 it starts to bring b into the cache.
func Prefetch(b []byte) {
	if len(b) > 0 {
		prefetch(b)
	}
}

// A Table is a view of memory as rows of equal width.
//
// Its methods name their operands in a list of row numbers, picks, so that a sum
// of many rows stays in registers and is stored once. Only the portable kernels
// check picks: the caller must keep them within the table.
//
// Row and Gather may be called concurrently, while nothing writes to the table.
type Table struct {
	data  []byte
	width int
}

// NewTable views data as rows of width bytes, a positive multiple of [Lane].
// It is fastest on memory from [Aligned].
func NewTable(data []byte, width int) Table {
	if width <= 0 || width%Lane != 0 {
		panic("gf256: a table's width must be a positive multiple of Lane")
	}
	return Table{data[:len(data):len(data)], width}
}

// Width returns the length of a row.
func (t *Table) Width() int { return t.width }

// Row returns row i.
func (t *Table) Row(i int) []byte { return t.data[i*t.width:][:t.width] }

// Sum sets row dst to the sum of the picked rows and, unless it is nil, the
// first Width bytes of extra. Row dst may be extra, but must not be picked.
func (t *Table) Sum(dst int, extra []byte, picks []uint16) {
	if extra == nil {
		if len(picks) == 0 {
			clear(t.Row(dst))
			return
		}
		extra, picks = t.Row(int(picks[0])), picks[1:]
	}
	sum(t.Row(dst), extra[:t.width], t.data, t.width, picks)
}

// Prefetch says that a Sum into row dst, with extra, comes soon. It changes nothing, but on
// amd64 it starts to bring their memory into the cache.
func (t *Table) Prefetch(dst int, extra []byte) {
	if extra != nil {
		prefetch(extra[:t.width])
	}
	prefetch(t.Row(dst))
}

// Gather sets dst, which lies outside the table and has any length up to Width,
// to the start of the sum of the picked rows.
func (t *Table) Gather(dst []byte, picks []uint16) {
	if len(picks) == 0 {
		clear(dst)
		return
	}
	first, picks := t.Row(int(picks[0])), picks[1:]
	whole := len(dst) &^ (Lane - 1)
	sum(dst[:whole], first[:whole], t.data, t.width, picks)
	if whole < len(dst) {
		var tail [Lane]byte
		sum(tail[:], first[whole:whole+Lane], t.data[whole:], t.width, picks)
		copy(dst[whole:], tail[:])
	}
}

// Dot adds factors[i] times row picks[i] to row dst, for every i.
// Row dst may be picked only if it is the first pick.
func (t *Table) Dot(dst int, picks []uint16, factors []byte) {
	dot(t.Row(dst), t.data, picks, factors[:len(picks)])
}

// Horner evaluates a polynomial in alpha whose coefficients are the table's first
// len(taps) rows, and spreads each partial result over two rows. For each i, it
// sets row z to alpha times itself plus row i, then adds it to the two different
// rows that taps[i] names.
func (t *Table) Horner(z int, taps [][2]uint16) {
	horner(t.Row(z), t.data, taps)
}
