//go:build !(amd64 || arm64) || purego

package gf256

func vectorTiers() []Tier { return nil }

func sum(dst, first, rows []byte, stride int, picks []uint16) {
	sumPortable(dst, first, rows, stride, picks)
}

func dot(dst, rows []byte, picks []uint16, factors []byte) { dotPortable(dst, rows, picks, factors) }

func horner(z, rows []byte, taps [][2]uint16) { hornerPortable(z, rows, taps) }

func prefetch([]byte) {}
