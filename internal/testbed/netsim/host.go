package netsim

import (
	"bytes"
	"math/rand/v2"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

// decodeFailure is the chance that K symbols do not decode, and that each further one does not help (RFC 6330, 5.8).
const decodeFailure = 0.01

// A host is a receiver's links and disk, which outlast its processes.
type host struct {
	*Receiver
	world   *World
	index   int
	outcome *Outcome
	random  *rand.Rand
	delayed queue    // packets that its own link is holding
	process *process // nil while none is running

	// On its disk: whole blocks, whole pages, and the symbols of other blocks.
	blocks, pages spans.Set
	partial       []*partial
	symbolSize    int

	// surplus is the symbols heard beyond those of the blocks in Outcome.Ideal.
	surplus int
}

func (w *World) newHost(i int) *host {
	h := &host{Receiver: &w.Receivers[i], world: w, index: i, outcome: &w.result.Receivers[i]}
	h.In.Seed, h.Out.Seed = w.random.Uint64(), w.random.Uint64()
	h.random = rand.New(rand.NewPCG(w.random.Uint64(), 0))
	h.blocks, h.partial = append(h.blocks, h.Old...), make([]*partial, w.blocks())
	return h
}

// step takes the packets that came over the path, and runs the process up to until.
func (h *host) step(packets []packet, until time.Duration) {
	if h.process == nil {
		h.delayed = nil
		return
	}
	for i := range packets {
		p := &packets[i]
		size := envelope + p.body
		if h.BlackHole > 0 && size > h.BlackHole {
			continue
		}
		switch at, ok := h.In.Pass(p.at, size); {
		case !ok:
		case at == p.at && len(h.delayed) == 0 && h.In.Repeat == 0:
			h.process.take(p)
		default:
			h.delayed.add(*p, at, &h.In, h.random)
		}
	}
	for _, p := range h.delayed.take(until) {
		h.process.take(&p)
	}
	h.process.advance(until)
}

// send puts a report on the way back, at a time that the clock has yet to reach.
func (h *host) send(at time.Duration, r *report) {
	w, size := h.world, r.size()
	r.compressed = bytes.Clone(r.compressed)
	w.result.Feedback += int64(size)
	w.result.Reports++
	w.Clock.At(at, func() {
		h.Out.Send(&w.Clock, size, func() {
			w.Back.Send(&w.Clock, size, func() { w.enterSocket(r) })
		})
	})
}

func (h *host) blockSymbols(block uint32) int {
	return wire.Symbols(h.world.blockLength(block), h.symbolSize)
}

// noteSymbol keeps Outcome.Ideal.
func (h *host) noteSymbol(now time.Duration) {
	if h.surplus++; h.surplus < 0 {
		return
	}
	if next := uint32(len(h.outcome.Ideal)); next < h.world.blocks() {
		h.outcome.Ideal = append(h.outcome.Ideal, now)
		h.surplus -= h.blockSymbols(min(next+1, h.world.blocks()-1))
	}
}

// A partial counts the symbols of a page or block that has not been decoded.
type partial struct {
	k      int
	enough int // how many it takes, unless all are source symbols
	// distinct counts all symbols, and sources the source symbols. Repair symbols never repeat.
	distinct, sources int
	seen              []uint64
}

func (h *host) newPartial(k int) *partial {
	p := &partial{k: k, enough: k, seen: make([]uint64, k/64+1)}
	for h.random.Float64() < decodeFailure {
		p.enough++
	}
	return p
}

func (p *partial) add(id uint32) {
	if id < uint32(p.k) {
		word, bit := &p.seen[id/64], uint64(1)<<(id%64)
		if *word&bit != 0 {
			return
		}
		*word |= bit
		p.sources++
	}
	p.distinct++
}

func (p *partial) decodes() bool { return p.sources == p.k || p.distinct >= p.enough }
