package raptorq

import (
	"bytes"
	"strconv"
	"testing"
)

// An encoder takes the shortcut, then completes its solve in place, and for the next block
// completes it at once. The largest K has more inactive columns than fit in one word.
func TestEveryWayOfSolvingGivesTheSameSymbols(t *testing.T) {
	const size = 70
	for _, k := range []int{1, 10, 95, 732, 2000} {
		block := sourceBytes(k, k*size)
		enc := newEncoder(t, block, size)
		limit := int(encodingPlans.get(enc.params, newEncodingPlan).shortcutLimit)
		repair := func(n int, wantComplete bool) (symbols []byte) {
			t.Helper()
			must(t, enc.Reset(block))
			for i := range n {
				symbols = enc.AppendSymbol(symbols, uint32(k+i))
			}
			if enc.complete.Load() != wantComplete {
				t.Fatalf("K=%d: after %d symbols, the solve is complete: %v", k, n, !wantComplete)
			}
			return symbols
		}
		short, late, eager := repair(limit, false), repair(3*limit, true), repair(3*limit, true)
		if !bytes.Equal(late, eager) || !bytes.HasPrefix(eager, short) {
			t.Errorf("K=%d: the symbols differ", k)
		}
		repair(1, true)
		repair(1, false)
		must(t, enc.Reset(block))
		if enc.Solve(); !enc.complete.Load() || !bytes.HasPrefix(eager, enc.AppendSymbol(nil, uint32(k))) {
			t.Errorf("K=%d: Solve leaves work undone, or gives another symbol", k)
		}
	}
}

// Compressed blocks have any length, so a transfer uses every K' up to that of a full block.
func TestTheCachesHoldEverySmallBlockSizeAtOnce(t *testing.T) {
	var codeBytes, planBytes int
	for k := 1; k <= 1800; k = paramsFor(k).kPrime + 1 {
		codeBytes += newCode(paramsFor(k)).bytes()
		planBytes += newEncodingPlan(paramsFor(k)).bytes()
	}
	if max(codeBytes, planBytes) > cacheLimit {
		t.Errorf("the codes take %d bytes and the plans %d, over the limit of %d", codeBytes, planBytes, cacheLimit)
	}
}

// BenchmarkCacheMiss times what the first block of each K' costs beyond the others.
func BenchmarkCacheMiss(b *testing.B) {
	for _, k := range []int{100, 732, 2000} {
		b.Run(strconv.Itoa(k), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				newCode(paramsFor(k))
				newEncodingPlan(paramsFor(k))
			}
		})
	}
}
