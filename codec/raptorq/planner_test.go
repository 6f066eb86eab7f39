package raptorq

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/base/gf256"
)

// fullRank says, by plain Gaussian elimination, whether the symbols determine the block.
func fullRank(s *shape, esis []uint32) bool {
	c := newCode(s.params)
	m := matrix{slices.Concat(c.sparse.rows[:c.s], c.sparse.rows[c.s+s.k:]), c.sparse.cols}
	for _, esi := range esis {
		m.addSymbol(&c.params, s.isi(esi), 0)
	}
	dense := make([][]byte, c.h+len(m.rows))
	for r := range dense {
		dense[r] = make([]byte, c.l)
		if r < c.h {
			for col := range c.l {
				dense[r][col] = c.hdpc[col].at(r)
			}
			continue
		}
		for _, col := range m.columns(m.rows[r-c.h]) {
			dense[r][col] ^= 1
		}
	}
	for col := range c.l {
		found := slices.IndexFunc(dense, func(row []byte) bool { return row[col] != 0 })
		if found < 0 {
			return false
		}
		pivot := dense[found]
		dense = slices.Delete(dense, found, found+1)
		for _, row := range dense {
			factor := gf256.Mul(row[col], gf256.Inv(pivot[col]))
			for i := col; i < c.l && factor != 0; i++ {
				row[i] ^= gf256.Mul(pivot[i], factor)
			}
		}
	}
	return true
}

// Section 5.8: a decoder recovers the block from any sufficient set, and K symbols
// at random are enough at least 99 times in 100.
func TestDecoderFailsOnlyWhenItMust(t *testing.T) {
	const trials = 3000
	rng := rand.New(rand.NewPCG(9, 10))
	for _, k := range []int{10, 45} {
		block := sourceBytes(k, k)
		enc, dec, failures := newEncoder(t, block, 1), newDecoder(t, k, 1), 0
		for range trials {
			must(t, dec.Reset(k))
			var esis []uint32
			for {
				esi := rng.Uint32N(MaxESI + 1)
				esis = append(esis, esi)
				must(t, dec.Add(esi, enc.AppendSymbol(nil, esi)))
				if _, err := dec.Decode(); !errors.Is(err, ErrNeedMore) {
					break
				}
				if len(esis) >= k && fullRank(&dec.shape, esis) {
					t.Fatalf("K=%d: no block from %v, which is enough", k, esis)
				}
			}
			wantBlock(t, dec, block)
			failures += oneIf(len(esis) > k)
		}
		if failures == 0 || failures > trials/100 {
			t.Errorf("K=%d: %d of %d trials needed more than K symbols", k, failures, trials)
		}
	}
}

// Rows of high degree defeat peeling, and leave most columns to the dense solve.
func TestDenseSymbolsDecode(t *testing.T) {
	const k, size, minDegree = 900, 70, 20
	block := sourceBytes(1, k*size)
	enc, dec := newEncoder(t, block, size), newDecoder(t, len(block), size)
	for esi := uint32(k); len(dec.repairIDs) < k+2; esi++ {
		if _, lt := enc.appendRow(nil, enc.isi(esi)); lt >= minDegree {
			must(t, dec.Add(esi, enc.AppendSymbol(nil, esi)))
		}
	}
	wantBlock(t, dec, block)
}

type cachedBytes int

func (n cachedBytes) bytes() int { return int(n) }

func TestCacheDropsTheLeastRecentlyUsed(t *testing.T) {
	c := cache[cachedBytes]{limit: 10}
	var built []int
	for _, size := range []int{3, 4, 3, 5, 3, 4, 11, 11} {
		got := c.get(params{index: size}, func(p params) cachedBytes {
			built = append(built, p.index)
			return cachedBytes(p.index)
		})
		if int(got) != size || c.size > c.limit {
			t.Fatalf("asked for %d, got %d, and the cache holds %d bytes", size, got, c.size)
		}
	}
	if want := []int{3, 4, 5, 4, 11, 11}; !slices.Equal(built, want) {
		t.Errorf("built %v, want %v", built, want)
	}
}
