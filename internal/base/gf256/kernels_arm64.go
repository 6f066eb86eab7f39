//go:build !purego

package gf256

// Every arm64 CPU that Go runs on has NEON.
func vectorTiers() []Tier { return []Tier{NEON} }

func sum(dst, first, rows []byte, stride int, picks []uint16) {
	if active == NEON {
		sumNEON(dst, first, rows, stride, picks)
	} else {
		sumPortable(dst, first, rows, stride, picks)
	}
}

func dot(dst, rows []byte, picks []uint16, factors []byte) {
	if active == NEON {
		dotNEON(dst, rows, picks, factors, &nibbleProducts)
	} else {
		dotPortable(dst, rows, picks, factors)
	}
}

func horner(z, rows []byte, taps [][2]uint16) {
	if active == NEON {
		hornerNEON(z, rows, taps)
	} else {
		hornerPortable(z, rows, taps)
	}
}

func prefetch([]byte) {}

//go:noescape
func sumNEON(dst, first, rows []byte, stride int, picks []uint16)

//go:noescape
func dotNEON(dst, rows []byte, picks []uint16, factors []byte, products *[256][32]byte)

//go:noescape
func hornerNEON(z, rows []byte, taps [][2]uint16)
