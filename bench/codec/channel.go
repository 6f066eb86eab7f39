package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"

	"downpour/codec/raptorq"
)

// spareSymbols is how many a trial has beyond K. Each makes failure over a hundred times rarer.
const spareSymbols = 8

// A channel carries one random block from an encoder to a decoder, again and again.
type channel struct {
	k, symbolSize int
	block         []byte
	enc           *raptorq.Encoder
	dec           *raptorq.Decoder
	rng           *rand.Rand

	ids     []uint32 // of the symbols that arrive
	symbols []byte
}

func newChannel(k, symbolSize int) (*channel, error) {
	dec, err := raptorq.NewDecoder(k*symbolSize, symbolSize)
	if err != nil {
		return nil, err
	}
	source := rand.NewChaCha8([32]byte{})
	c := &channel{k: k, symbolSize: symbolSize, block: make([]byte, k*symbolSize), dec: dec, rng: rand.New(source)}
	_, _ = source.Read(c.block) // never fails
	c.enc, err = raptorq.NewEncoder(c.block, symbolSize)
	return c, err
}

// loseSources chooses what arrives: the source symbols, each lost with the given
// probability, and then a run of repair symbols from a random id.
func (c *channel) loseSources(loss float64) {
	c.ids = c.ids[:0]
	for esi := range uint32(c.k) {
		if c.rng.Float64() >= loss {
			c.ids = append(c.ids, esi)
		}
	}
	for esi := uint32(c.k) + c.rng.Uint32N(raptorq.MaxESI/2); len(c.ids) < c.k+spareSymbols; esi++ {
		c.ids = append(c.ids, esi)
	}
}

// pickAtRandom chooses what arrives: different ids, uniform over their whole range.
func (c *channel) pickAtRandom() {
	c.ids = c.ids[:0]
	seen := make(map[uint32]bool, c.k+spareSymbols)
	for len(c.ids) < c.k+spareSymbols {
		if esi := c.rng.Uint32N(raptorq.MaxESI + 1); !seen[esi] {
			seen[esi] = true
			c.ids = append(c.ids, esi)
		}
	}
}

// send encodes the symbols that arrive.
func (c *channel) send() {
	c.symbols = c.symbols[:0]
	for _, esi := range c.ids {
		c.symbols = c.enc.AppendSymbol(c.symbols, esi)
	}
}

// receive adds symbols until the block decodes, and returns how many it took beyond K.
func (c *channel) receive() (extra int, err error) {
	if err := c.dec.Reset(len(c.block)); err != nil {
		return 0, err
	}
	for i, esi := range c.ids {
		if err := c.dec.Add(esi, c.symbols[i*c.symbolSize:][:c.symbolSize]); err != nil {
			return 0, err
		}
		if i+1 < c.k {
			continue
		}
		if _, err := c.dec.Decode(); !errors.Is(err, raptorq.ErrNeedMore) {
			return i + 1 - c.k, err
		}
	}
	return 0, fmt.Errorf("no block from %d symbols, at K = %d", len(c.ids), c.k)
}

// verify compares the received block with the one sent.
func (c *channel) verify() error {
	block, err := c.dec.Decode()
	if err == nil && !bytes.Equal(block, c.block) {
		err = fmt.Errorf("the decoded block is wrong, at K = %d", c.k)
	}
	return err
}
