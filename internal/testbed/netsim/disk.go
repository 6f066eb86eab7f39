package netsim

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/wire"
)

// decodeFailure is the chance that K symbols do not decode, and that each further one does not help (RFC 6330, 5.8).
const decodeFailure = 0.01

// A disk stands in for the store. It keeps the numbers of blocks, and the pages and symbol ids that checkpoints give it.
type disk struct {
	random *rand.Rand
	// blocks are those that are right. old says that there is an older version, of which any may be.
	blocks spans.Set
	old    bool
	// used says that a transfer has been opened here.
	used    bool
	pages   map[uint32][]byte
	symbols map[symbolsKey][]uint32
	history admission.Records
	// tried is how many symbols of a block have failed to decode.
	tried map[symbolsKey]int
}

type symbolsKey struct {
	block      uint32
	digest     index.Digest
	symbolSize int
	form       wire.Form
}

func newDisk(config *Receiver, random *rand.Rand) *disk {
	return &disk{
		random: random, blocks: slices.Clone(config.Old), old: config.Old != nil || config.Lacks != nil,
		pages: map[uint32][]byte{}, symbols: map[symbolsKey][]uint32{}, tried: map[symbolsKey]int{},
	}
}

func (d *disk) open(job *recvcore.Open) {
	job.Fresh, d.used = job.Offer.Stream || !d.used && !d.old, true
	job.Pages = maps.Clone(d.pages)
	for key, ids := range d.symbols {
		job.Symbols = append(job.Symbols, blocks.Kept{Block: key.block, Digest: key.digest, SymbolSize: key.symbolSize, Count: len(ids), Form: key.form})
	}
	slices.SortFunc(job.Symbols, func(a, b blocks.Kept) int {
		return cmp.Or(cmp.Compare(a.Block, b.Block), a.SymbolSize-b.SymbolSize, cmp.Compare(a.Form.Hash, b.Form.Hash))
	})
}

func (d *disk) survey(job *recvcore.Survey) {
	if job.Local, job.Old = slices.Clone(d.blocks), d.old; d.old {
		job.Local.Add(0, job.Layout.Blocks())
	}
	job.Local.Remove(job.Layout.Blocks(), index.MaxBlocks)
}

func (d *disk) checkpoint(job *recvcore.Checkpoint) {
	job.Reach = index.MaxBlocks
	maps.Copy(d.pages, job.Pages)
	for _, save := range job.Symbols {
		key := symbolsKey{save.Block, save.Digest, save.SymbolSize, save.Form}
		for _, some := range save.Symbols {
			d.symbols[key] = append(d.symbols[key], some.IDs...)
		}
	}
}

// work works on a block. use says what comes of symbols that decode.
func (d *disk) work(w *blocks.Work, use func(*blocks.Work) blocks.Result) {
	key := symbolsKey{w.Block, w.Record.Digest, w.SymbolSize, w.Form}
	switch {
	case w.Decode && !d.decodes(key, w):
		w.Result = blocks.Short
	case w.Decode:
		w.Result = use(w)
		delete(d.tried, key)
	case d.blocks.Has(w.Block):
		w.Result, w.Reused = blocks.Settled, int(w.Record.Length)
	case w.Record.Zeros:
		w.Result = blocks.Settled
	}
	if w.Result == blocks.Settled {
		d.blocks.Add(w.Block, w.Block+1)
	}
	if w.Result == blocks.Settled || w.Stored && (w.Result == blocks.Wrong || w.Result == blocks.Misfit) {
		maps.DeleteFunc(d.symbols, func(other symbolsKey, _ []uint32) bool { return other.block == w.Block })
	}
}

// decodes counts the distinct symbols, and draws whether they are enough. Only source symbols can come twice.
func (d *disk) decodes(key symbolsKey, w *blocks.Work) bool {
	k := wire.Symbols(int(cmp.Or(w.Form.Length, w.Record.Length)), w.SymbolSize)
	seen, sources := make([]bool, k), 0
	for _, some := range append(w.Symbols, blocks.Symbols{IDs: d.symbols[key]}) {
		for _, id := range some.IDs {
			if id >= uint32(k) {
				w.Distinct++
			} else if !seen[id] {
				seen[id] = true
				sources++
			}
		}
	}
	if w.Distinct += sources; sources == k {
		return true
	}
	for n := max(k, d.tried[key]+1); n <= w.Distinct; n++ {
		if d.random.Float64() >= decodeFailure {
			return true
		}
	}
	d.tried[key] = w.Distinct
	return false
}
