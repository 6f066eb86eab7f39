//go:build !purego

package gf256

import "golang.org/x/sys/cpu"

func vectorTiers() (tiers []Tier) {
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512GFNI {
		tiers = append(tiers, AVX512)
	}
	if cpu.X86.HasAVX2 {
		tiers = append(tiers, AVX2)
	}
	return tiers
}

// bitMatrices[c] is multiplication by c as the 8 x 8 bit matrix that GFNI's affine
// instruction takes. (Its multiply instruction is fixed to the polynomial of AES.)
// Byte 7-i of a matrix says which input bits sum to output bit i.
var bitMatrices = func() (t [256]uint64) {
	for c := range t {
		for in := range 8 {
			product := Mul(byte(c), 1<<in)
			for out := range 8 {
				t[c] |= uint64(product>>out&1) << (8*(7-out) + in)
			}
		}
	}
	return t
}()

// Dispatch is by switch, since arguments of a call through a function value escape to the heap.

func sum(dst, first, rows []byte, stride int, picks []uint16) {
	switch active {
	case AVX512:
		sumAVX512(dst, first, rows, stride, picks)
	case AVX2:
		sumAVX2(dst, first, rows, stride, picks)
	default:
		sumPortable(dst, first, rows, stride, picks)
	}
}

func dot(dst, rows []byte, picks []uint16, factors []byte) {
	switch active {
	case AVX512:
		dotAVX512(dst, rows, picks, factors, &bitMatrices)
	case AVX2:
		dotAVX2(dst, rows, picks, factors, &nibbleProducts)
	default:
		dotPortable(dst, rows, picks, factors)
	}
}

func horner(z, rows []byte, taps [][2]uint16) {
	switch active {
	case AVX512:
		hornerAVX512(z, rows, taps, bitMatrices[2])
	case AVX2:
		hornerAVX2(z, rows, taps)
	default:
		hornerPortable(z, rows, taps)
	}
}

//go:noescape
func sumAVX512(dst, first, rows []byte, stride int, picks []uint16)

//go:noescape
func dotAVX512(dst, rows []byte, picks []uint16, factors []byte, matrices *[256]uint64)

//go:noescape
func hornerAVX512(z, rows []byte, taps [][2]uint16, alpha uint64)

//go:noescape
func sumAVX2(dst, first, rows []byte, stride int, picks []uint16)

//go:noescape
func dotAVX2(dst, rows []byte, picks []uint16, factors []byte, products *[256][32]byte)

//go:noescape
func hornerAVX2(z, rows []byte, taps [][2]uint16)

//go:noescape
func prefetch(b []byte)
