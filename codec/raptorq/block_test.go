package raptorq

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"

	"downpour/internal/base/gf256"
)

func newEncoder(t testing.TB, block []byte, symbolSize int) *Encoder {
	t.Helper()
	enc, err := NewEncoder(block, symbolSize)
	must(t, err)
	return enc
}

func newDecoder(t testing.TB, blockLen, symbolSize int) *Decoder {
	t.Helper()
	dec, err := NewDecoder(blockLen, symbolSize)
	must(t, err)
	return dec
}

// tooSlow leaves the large blocks out of short runs, and of runs under the race
// detector, which makes planning over ten times slower.
func tooSlow(k int) bool { return k > 2000 && (raceEnabled || testing.Short()) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// transmit sends enc's symbols in order, loses source symbols with the given
// probability, and checks the block. It first decodes with spare symbols over K.
func transmit(t testing.TB, rng *rand.Rand, enc *Encoder, dec *Decoder, loss float64, spare int) {
	t.Helper()
	const giveUp = 10 // each further symbol makes failure a hundred times rarer
	var symbol []byte
	received := 0
	for esi := uint32(0); received < enc.k+spare+giveUp; esi++ {
		if int(esi) < enc.k && rng.Float64() < loss {
			continue
		}
		if int(esi) == enc.k {
			esi += rng.Uint32N(MaxESI / 2)
		}
		symbol = enc.AppendSymbol(symbol[:0], esi)
		must(t, dec.Add(esi, symbol))
		if received++; received < enc.k+spare {
			continue
		}
		block, err := dec.Decode()
		if errors.Is(err, ErrNeedMore) {
			continue
		}
		must(t, err)
		if !bytes.Equal(block, enc.block) {
			t.Fatalf("K=%d T=%d loss=%g spare=%d: wrong block", enc.k, enc.symbolSize, loss, spare)
		}
		return
	}
	t.Fatalf("K=%d: no block from %d symbols", enc.k, received)
}

func TestRoundTripOnEveryTier(t *testing.T) {
	for _, tier := range gf256.Tiers() {
		t.Run(tier.String(), func(t *testing.T) {
			defer gf256.Force(tier)()
			rng := rand.New(rand.NewPCG(1, 2))
			for _, size := range []int{1, 7, 64, 65, 1280, 1432, 9000} {
				enc, dec := newEncoder(t, []byte{0}, size), newDecoder(t, 1, size)
				for _, k := range []int{1, 2, 10, 11, 101, min(1000, 1<<20/size), 27} {
					block := sourceBytes(k, k*size-rng.IntN(size))
					must(t, enc.Reset(block))
					for _, loss := range []float64{0.01, 0.1, 0.5, 1} {
						must(t, dec.Reset(len(block)))
						transmit(t, rng, enc, dec, loss, []int{0, 0, 3, 40}[rng.IntN(4)])
					}
				}
			}
		})
	}
}

func TestRoundTripAtManySizes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	enc, dec := newEncoder(t, []byte{0}, 3), newDecoder(t, 1, 3)
	for i, size := range blockSizes {
		if k := int(size.kPrime); k > 2000 && i%34 != 0 || tooSlow(k) { // 34 divides the last index
			continue
		}
		block := sourceBytes(i, 3*int(size.kPrime)-rng.IntN(6))
		must(t, enc.Reset(block))
		must(t, dec.Reset(len(block)))
		transmit(t, rng, enc, dec, []float64{0.002, 0.2, 1}[i%3], 0)
	}
}

func TestOrderAndDuplicatesDoNotMatter(t *testing.T) {
	const k, size = 60, 10
	block := sourceBytes(1, k*size-4)
	enc, dec := newEncoder(t, block, size), newDecoder(t, len(block), size)
	for i, esi := range rand.New(rand.NewPCG(5, 6)).Perm(2 * k)[:k+2] {
		if _, err := dec.Decode(); i < k && !errors.Is(err, ErrNeedMore) {
			t.Fatalf("with %d symbols: %v", i, err)
		}
		must(t, dec.Add(uint32(esi), enc.AppendSymbol(nil, uint32(esi))))
		must(t, dec.Add(uint32(esi), make([]byte, size)))
	}
	wantBlock(t, dec, block)
	for esi := range uint32(2 * k) {
		must(t, dec.Add(esi, make([]byte, size)))
	}
	wantBlock(t, dec, block)
}

func wantBlock(t *testing.T, dec interface{ Decode() ([]byte, error) }, want []byte) {
	t.Helper()
	got, err := dec.Decode()
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatal("decoded the wrong bytes")
	}
}

func TestLastSymbolIsPaddedWithZeros(t *testing.T) {
	block := []byte("abcdefghij")[:6]
	enc := newEncoder(t, block, 4)
	if got := enc.AppendSymbol([]byte("xxxxx")[:1], 1); string(got) != "xef\x00\x00" {
		t.Errorf("got %q", got)
	}
	repair := enc.AppendSymbol(nil, 2)
	if want := newEncoder(t, []byte("abcdef\x00\x00"), 4).AppendSymbol(nil, 2); !bytes.Equal(repair, want) {
		t.Errorf("repair symbol is %x, want %x", repair, want)
	}

	dec := newDecoder(t, 8, 4)
	must(t, dec.Add(1, []byte("dirt")))
	must(t, dec.Reset(len(block)))
	must(t, dec.Add(1, []byte("ef")))
	must(t, dec.Add(2, repair))
	wantBlock(t, dec, block)
}

func TestBadSizesAreRefused(t *testing.T) {
	for _, c := range []struct{ blockLen, symbolSize int }{
		{0, 8}, {-1, 8}, {8, 0}, {8, -1}, {8, MaxSymbolSize + 1}, {MaxSourceSymbols + 1, 1}, {math.MaxInt, 2},
	} {
		if _, err := NewDecoder(c.blockLen, c.symbolSize); err == nil {
			t.Errorf("NewDecoder accepts %+v", c)
		}
		if c.blockLen >= 0 && c.blockLen < math.MaxInt {
			if _, err := NewEncoder(make([]byte, c.blockLen), c.symbolSize); err == nil {
				t.Errorf("NewEncoder accepts %+v", c)
			}
		}
	}
}

func TestErrorsChangeNothing(t *testing.T) {
	block := []byte("abcdef")
	enc, dec := newEncoder(t, block, 4), newDecoder(t, len(block), 4)
	must(t, dec.Add(MaxESI, enc.AppendSymbol(nil, MaxESI)))
	for _, c := range []struct {
		esi  uint32
		size int
	}{{0, 0}, {0, 2}, {0, 5}, {1, 1}, {1, 3}, {2, 2}, {MaxESI + 1, 4}, {math.MaxUint32, 4}} {
		if dec.Add(c.esi, make([]byte, c.size)) == nil {
			t.Errorf("Add accepts %+v", c)
		}
	}
	if enc.Reset(nil) == nil || dec.Reset(0) == nil {
		t.Error("Reset accepts an empty block")
	}
	must(t, dec.Add(0, enc.AppendSymbol(nil, 0)))
	wantBlock(t, dec, block)
}

func TestEncoderReadsTheBlockOnlyUntilItSolves(t *testing.T) {
	const k, size = 20, 100
	block := make([]byte, k*size)
	enc, want := newEncoder(t, block, size), newEncoder(t, sourceBytes(1, k*size), size)
	enc.AppendSymbol(nil, 0)
	copy(block, want.block)
	for esi := uint32(k); esi < 2*k; esi++ {
		if !bytes.Equal(enc.AppendSymbol(nil, esi), want.AppendSymbol(nil, esi)) {
			t.Fatalf("symbol %d is wrong", esi)
		}
		clear(block)
	}
}

func TestOneEncoderServesManyGoroutines(t *testing.T) {
	const size = 200
	// Together they make so many symbols that one of them completes the solve meanwhile.
	repairs := func(enc *Encoder, goroutine int) (symbols []byte) {
		for i := range enc.k / 2 {
			symbols = enc.AppendSymbol(symbols, uint32((1+goroutine)*enc.k+i))
		}
		return symbols
	}
	for k := 300; k < 400; k += 20 {
		enc := newEncoder(t, sourceBytes(k, k*size), size)
		got := make([][]byte, 4)
		var wg sync.WaitGroup
		for i := range got {
			wg.Go(func() { got[i] = repairs(enc, i) })
		}
		wg.Wait()
		alone := newEncoder(t, enc.block, size)
		for i := range got {
			if !bytes.Equal(got[i], repairs(alone, i)) {
				t.Errorf("K=%d: the symbols of goroutine %d are wrong", k, i)
			}
		}
	}
}

func TestBlocksAreCodedSideBySide(t *testing.T) {
	const size = 200
	for i := range 8 {
		k := 500 + i/2*20 // pairs share a cache entry
		t.Run(strconv.Itoa(k), func(t *testing.T) {
			t.Parallel()
			enc, dec := newEncoder(t, sourceBytes(i, k*size), size), newDecoder(t, k*size, size)
			transmit(t, rand.New(rand.NewPCG(uint64(i), 0)), enc, dec, 0.3, 0)
		})
	}
}

func TestTableTooLargeForTheCache(t *testing.T) {
	const k, size = stripBudget / minStripWidth, uncachedStripWidth + 1
	enc, dec := newEncoder(t, sourceBytes(1, k*size), size), newDecoder(t, k*size, size)
	transmit(t, rand.New(rand.NewPCG(1, 2)), enc, dec, 0.5, 0)
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector makes sync.Pool drop items")
	}
	const k, size = 730, 1432
	block := sourceBytes(1, k*size)
	enc, dec := newEncoder(t, block, size), newDecoder(t, len(block), size)
	rng, symbol := rand.New(rand.NewPCG(7, 8)), make([]byte, size)
	round := func() {
		must(t, enc.Reset(block))
		must(t, dec.Reset(len(block)))
		for esi := uint32(0); !dec.complete(); esi++ {
			if rng.IntN(10) > 0 {
				must(t, dec.Add(esi, enc.AppendSymbol(symbol[:0], esi)))
			}
		}
	}
	if allocs := testing.AllocsPerRun(50, round); allocs != 0 {
		t.Errorf("%v allocations a block", allocs)
	}
}

// FuzzDecoder reads its script as symbols: three bytes of id, and one that may spoil it.
func FuzzDecoder(f *testing.F) {
	f.Add(uint16(1), uint8(1), []byte{9, 0, 0, 0})
	f.Add(uint16(5), uint8(2), []byte{0, 0, 0, 0, 7, 7, 7, 1, 8, 0, 0, 2, 9, 0, 0, 3, 255, 255, 255, 0})
	f.Add(uint16(3000), uint8(70), sourceBytes(1, 400))
	f.Fuzz(func(t *testing.T, blockLen uint16, symbolSize uint8, script []byte) {
		dec, err := NewDecoder(int(blockLen), int(symbolSize))
		if err != nil {
			return
		}
		block := sourceBytes(0, int(blockLen))
		enc, honest := newEncoder(t, block, int(symbolSize)), true
		for ; len(script) >= 4; script = script[4:] {
			esi := binary.LittleEndian.Uint32(script) & MaxESI
			symbol := enc.AppendSymbol(nil, esi)
			switch script[3] {
			case 1:
				symbol[0]++
				honest = false
			case 2:
				symbol = append(symbol, 0)
			}
			if err := dec.Add(esi, symbol); (err == nil) != (len(symbol) == int(symbolSize)) {
				t.Fatalf("a symbol of %d bytes: %v", len(symbol), err)
			}
			if got, err := dec.Decode(); err == nil && honest && !bytes.Equal(got, block) {
				t.Fatal("wrong block")
			}
		}
	})
}
