package raptorq

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"downpour/internal/base/gf256"
)

func TestFewGapsArePatched(t *testing.T) {
	if gf256.Tiers()[0] == gf256.Portable {
		t.Skip("without vector kernels, a patch pays for fewer gaps")
	}
	rng := rand.New(rand.NewPCG(1, 5))
	for _, c := range []struct {
		k, size, gaps int
		patched       bool
	}{
		{1, 1432, 1, true},
		{732, 1432, 1, true},
		{732, 1432, 40, true}, // in two strips
		{732, 1432, 60, false},
		{2000, 65, maxGaps, true},
		{2000, 65, maxGaps + 1, false},
		{maxPatchColumns, 1, 1, false},
	} {
		block := sourceBytes(c.k, c.k*c.size-c.size/2)
		enc, dec := newEncoder(t, block, c.size), newDecoder(t, len(block), c.size)
		copy(dec.block, sourceBytes(1, len(dec.block)))    // what an earlier block left
		for _, esi := range rng.Perm(c.k - 1)[c.gaps-1:] { // the short last symbol is a gap too
			must(t, dec.Add(uint32(esi), enc.AppendSymbol(nil, uint32(esi))))
		}
		for i := range uint32(c.gaps + 2) {
			must(t, dec.Add(MaxESI-i, enc.AppendSymbol(nil, MaxESI-i)))
		}
		if got := dec.patchGaps(new(workspace)); got != c.patched || got && !bytes.Equal(dec.block[:len(block)], block) {
			t.Errorf("%+v: patched is %v, or the block is wrong", c, got)
		}
		wantBlock(t, dec, block)
	}
}
