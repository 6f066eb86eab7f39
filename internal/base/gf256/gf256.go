// Package gf256 does arithmetic in the field of 256 elements that RFC 6330 uses,
// on single bytes and on tables of long rows.
//
// Row operations run on the best kernels the CPU has (see [Tier]). Each assembly
// kernel has a plain Go twin in portable.go, which defines what it does.
package gf256

// polynomial is x^8 + x^4 + x^3 + x^2 + 1, less its top term.
const polynomial = 0x1d

// order is the number of elements other than zero. Each is a power of alpha, the byte 2.
const order = 255

var powers, logarithms = buildLogTables()

func buildLogTables() (exp [2 * order]byte, log [256]byte) {
	x := byte(1)
	for i := range order {
		exp[i], exp[i+order], log[x] = x, x, byte(i)
		x = byte(Double(uint64(x)))
	}
	return exp, log
}

// Double multiplies each of the eight bytes of x by alpha.
func Double(x uint64) uint64 {
	const topBits = 0x8080808080808080
	return (x&^topBits)<<1 ^ (x&topBits)>>7*polynomial
}

// Exp returns alpha to the power n, for n >= 0.
func Exp(n int) byte { return powers[n%order] }

// Inv returns 1/a. Zero has no inverse, and must not be passed.
func Inv(a byte) byte { return powers[order-int(logarithms[a])] }

// Mul returns a times b.
func Mul(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return powers[int(logarithms[a])+int(logarithms[b])]
}

// nibbleProducts[c] holds c times each value of a byte's low half, then of its high half.
var nibbleProducts = func() (t [256][32]byte) {
	for c := range t {
		for n := range byte(16) {
			t[c][n], t[c][16+n] = Mul(byte(c), n), Mul(byte(c), n<<4)
		}
	}
	return t
}()
