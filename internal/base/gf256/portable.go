package gf256

import (
	"crypto/subtle"
	"encoding/binary"
)

// The kernels in plain Go. In all of them, the first argument is a whole number of lanes.

// sumPortable sets dst to first plus the start of each picked row. Rows lie stride apart.
func sumPortable(dst, first, rows []byte, stride int, picks []uint16) {
	if len(picks) == 0 {
		copy(dst, first)
	}
	for _, pick := range picks {
		subtle.XORBytes(dst, first, rows[int(pick)*stride:][:len(dst)])
		first = dst
	}
}

// dotPortable adds a multiple of each picked row to dst. Rows are as long as dst.
func dotPortable(dst, rows []byte, picks []uint16, factors []byte) {
	for i, pick := range picks {
		products := &nibbleProducts[factors[i]]
		for j, x := range rows[int(pick)*len(dst):][:len(dst)] {
			dst[j] ^= products[x&15] ^ products[16+x>>4]
		}
	}
}

// hornerPortable is [Table.Horner]. Rows are as long as z.
func hornerPortable(z, rows []byte, taps [][2]uint16) {
	le, width := binary.LittleEndian, len(z)
	for i, pair := range taps {
		row := rows[i*width:][:width]
		for j := 0; j < width; j += 8 {
			le.PutUint64(z[j:], Double(le.Uint64(z[j:]))^le.Uint64(row[j:]))
		}
		for _, tap := range pair {
			dst := rows[int(tap)*width:][:width]
			subtle.XORBytes(dst, dst, z)
		}
	}
}
