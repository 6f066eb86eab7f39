package raptorq

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"downpour/internal/gf256"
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
