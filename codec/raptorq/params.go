package raptorq

import "sort"

// A blockSize is a row of the RFC's Table 2.
type blockSize struct{ kPrime, j, s, h, w uint16 }

// maxHDPC is the largest H in Table 2.
const maxHDPC = 16

// maxRowLen is the most intermediate symbols in one encoding symbol: 30 LT and 2 PI.
const maxRowLen = 32

// params are the numbers that define the code for one K'. The names are those of
// section 5.3.3.3.
type params struct {
	index  int // in blockSizes
	kPrime int // source symbols, with padding
	s, h   int // LDPC and HDPC symbols
	l      int // intermediate symbols: K' + S + H, and also W + P
	w, p   int // LT and permanently inactive (PI) symbols
	p1     int // the first prime from P up

	seedStep, seedBase uint32 // A and B of the tuple generator
}

// paramsFor returns the parameters for k source symbols, at most MaxSourceSymbols.
func paramsFor(k int) params {
	index := sort.Search(len(blockSizes), func(i int) bool { return int(blockSizes[i].kPrime) >= k })
	row := blockSizes[index]
	p := params{index: index, kPrime: int(row.kPrime), s: int(row.s), h: int(row.h), w: int(row.w)}
	p.l = p.kPrime + p.s + p.h
	p.p = p.l - p.w
	p.p1 = nextPrime(p.p)
	p.seedStep = (53591 + uint32(row.j)*997) | 1
	p.seedBase = 10267 * (uint32(row.j) + 1)
	return p
}

func nextPrime(n int) int {
	for d := 2; d*d <= n; d++ {
		if n%d == 0 {
			return nextPrime(n + 1)
		}
	}
	return n
}

// random is Rand[y, i, m] (section 5.3.5.1).
func random(y uint32, i uint8, m int) int {
	v := &randomTables
	return int((v[0][uint8(y)+i] ^ v[1][uint8(y>>8)+i] ^ v[2][uint8(y>>16)+i] ^ v[3][uint8(y>>24)+i]) % uint32(m))
}

// degree is Deg[v] (section 5.3.5.2), before its cap of W-2.
func degree(v int) int {
	d := 1
	for uint32(v) >= degreeLimits[d] {
		d++
	}
	return d
}

// appendRow appends the intermediate symbols whose sum is the encoding symbol with
// the given internal id: Tuple[] and Enc[] of sections 5.3.5.4 and 5.3.5.3.
// It also returns how many are LT symbols. Those come first.
func (p *params) appendRow(row []uint16, isi uint32) (_ []uint16, lt int) {
	y := p.seedBase + isi*p.seedStep
	d := min(degree(random(y, 0, 1<<20)), p.w-2)
	a, b := 1+random(y, 1, p.w-1), random(y, 2, p.w)
	for range d {
		row = append(row, uint16(b))
		b = addMod(b, a, p.w)
	}

	d1 := 2
	if d < 4 {
		d1 += random(isi, 3, 2)
	}
	a1, b1 := 1+random(isi, 4, p.p1-1), random(isi, 5, p.p1)
	for range d1 {
		for b1 >= p.p {
			b1 = addMod(b1, a1, p.p1)
		}
		row = append(row, uint16(p.w+b1))
		b1 = addMod(b1, a1, p.p1)
	}
	return row, d
}

// addMod returns (a + b) % m for a and b below m, with neither a division nor a branch.
func addMod(a, b, m int) int {
	over := a + b - m
	return over + m&(over>>31)
}
