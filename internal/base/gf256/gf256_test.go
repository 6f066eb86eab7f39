package gf256

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

// slowMul multiplies by shifts and adds, with none of the package's tables.
func slowMul(a, b byte) (product byte) {
	for x := int(a); b != 0; b >>= 1 {
		product ^= byte(x) * (b & 1)
		if x <<= 1; x > 0xff {
			x ^= 0x11d
		}
	}
	return product
}

func TestField(t *testing.T) {
	for i := range 256 {
		a := byte(i)
		for b := range 256 {
			if got, want := Mul(a, byte(b)), slowMul(a, byte(b)); got != want {
				t.Fatalf("%d * %d = %d, want %d", a, b, got, want)
			}
		}
		if a != 0 && Mul(a, Inv(a)) != 1 {
			t.Errorf("1/%d = %d", a, Inv(a))
		}
		if Exp(0) != 1 || Exp(i+1) != slowMul(Exp(i), 2) {
			t.Errorf("alpha^%d = %d", i+1, Exp(i+1))
		}
	}
}

func TestAligned(t *testing.T) {
	var buf []byte
	for n := 1; n < 5000; n += 37 {
		if buf = Aligned(buf, n); len(buf) != n || uintptr(unsafe.Pointer(&buf[0]))%Lane != 0 {
			t.Fatalf("asked for %d bytes, got %d at %p", n, len(buf), buf)
		}
	}
	if &Aligned(buf, 1)[0] != &buf[0] {
		t.Error("memory was not reused")
	}
}

const (
	pickable = 12 // rows, at the start of a test table
	dstRow   = pickable + 1
	testRows = dstRow + 4
)

// A trial has two equal tables: one for a kernel, and one for bytewise arithmetic.
type trial struct {
	rng       *rand.Rand
	got, want Table
	picks     []uint16
}

func (tr *trial) random(n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(tr.rng.Uint32())
	}
	return data
}

func mulAdd(dst, src []byte, factor byte) {
	for i := range dst {
		dst[i] ^= Mul(src[i], factor)
	}
}

func (tr *trial) addPicks(dst []byte) {
	for _, pick := range tr.picks {
		mulAdd(dst, tr.want.Row(int(pick)), 1)
	}
}

// checkKernel runs op on every tier, at widths that reach every pass, and compares whole
// tables, so that a stray write shows too.
func checkKernel(t *testing.T, op func(tr *trial)) {
	for _, tier := range Tiers() {
		t.Run(tier.String(), func(t *testing.T) {
			defer Force(tier)()
			tr := &trial{rng: rand.New(rand.NewPCG(1, 2))}
			for width := Lane; width <= 25*Lane; width += Lane {
				for _, picks := range []int{0, 1, 2, pickable} {
					data := tr.random(testRows*width + 1)[1:] // unaligned
					tr.got, tr.want, tr.picks = NewTable(data, width), NewTable(slices.Clone(data), width), nil
					for range picks {
						tr.picks = append(tr.picks, uint16(tr.rng.IntN(pickable)))
					}
					if op(tr); !bytes.Equal(tr.got.data, tr.want.data) {
						t.Fatalf("wrong at width %d with picks %v", width, tr.picks)
					}
				}
			}
		})
	}
}

func TestSum(t *testing.T) {
	checkKernel(t, func(tr *trial) {
		tr.got.Sum(dstRow-1, nil, tr.picks)
		clear(tr.want.Row(dstRow - 1))
		tr.addPicks(tr.want.Row(dstRow - 1))

		tr.got.Sum(dstRow, tr.got.Row(dstRow), tr.picks)
		tr.addPicks(tr.want.Row(dstRow))

		extra := tr.random(tr.got.Width() + 3)
		tr.got.Sum(dstRow+1, extra, tr.picks)
		copy(tr.want.Row(dstRow+1), extra)
		tr.addPicks(tr.want.Row(dstRow + 1))
	})
}

func TestGather(t *testing.T) {
	checkKernel(t, func(tr *trial) {
		n := tr.got.Width() - tr.rng.IntN(Lane+1)
		tr.got.Gather(tr.got.Row(dstRow)[:n], tr.picks)
		clear(tr.want.Row(dstRow)[:n])
		tr.addPicks(tr.want.Row(dstRow)[:n])
	})
}

func TestDot(t *testing.T) {
	var factor byte // takes every value in turn
	checkKernel(t, func(tr *trial) {
		var factors []byte
		picks := append([]uint16{dstRow}, tr.picks...)
		for _, pick := range picks {
			factor++
			factors = append(factors, factor)
			mulAdd(tr.want.Row(dstRow), tr.want.Row(int(pick)), factor)
		}
		tr.got.Dot(dstRow, picks, factors)
	})
}

func TestHorner(t *testing.T) {
	checkKernel(t, func(tr *trial) {
		var taps [][2]uint16
		z := tr.want.Row(pickable)
		for i, pick := range tr.picks {
			pair := [2]uint16{dstRow + pick%3, dstRow + (pick+1)%3}
			taps = append(taps, pair)
			for j := range z {
				z[j] = Mul(z[j], 2) ^ tr.want.Row(i)[j]
			}
			mulAdd(tr.want.Row(int(pair[0])), z, 1)
			mulAdd(tr.want.Row(int(pair[1])), z, 1)
		}
		tr.got.Horner(pickable, taps)
	})
}
