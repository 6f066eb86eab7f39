package blocks

import (
	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
)

// Describe takes note that the records of some blocks have arrived.
func (b *Blocks) Describe(blocks spans.Set) {
	tracker := &b.Holdings.Blocks
	for block := range blocks.All() {
		r, ok := b.index.Record(block)
		if !ok || tracker.Settled().Has(block) {
			continue
		}
		tracker.Recount(block, b.inMemory(block)+b.stored.count(block, r.Digest, b.symbolSize), 0)
		if r.Zeros {
			tracker.Unwant(block, block+1)
		}
		b.schedule(block)
	}
}

// WantAll asks for every block at once, before the listing is here. That saves a round
// trip when nothing can be on disk.
func (b *Blocks) WantAll() {
	b.Holdings.Checking = 0
	b.Holdings.Blocks.Want(0, b.offer.BlockLimit())
}

// WantNone asks for no block until Start. Symbols that come all the same are kept.
func (b *Blocks) WantNone() {
	b.Holdings.Checking = b.offer.Blocks
	b.Holdings.Blocks.Unwant(0, b.offer.BlockLimit())
}

// Start begins the work on blocks. It asks for all but those of zeros and those in
// local, which may be on disk. Those are checked, from the byte at resumeAt on: where the
// store cannot tell what it lacks, as on a device, that is then found and asked for first.
func (b *Blocks) Start(local spans.Set, resumeAt int64) {
	tracker := &b.Holdings.Blocks
	b.started, b.local, b.checkFrom, b.Holdings.Checking = true, local, uint32(resumeAt/index.BlockSize), 0
	var from uint32
	for _, span := range local {
		tracker.Want(from, span.First)
		tracker.Unwant(span.First, span.End)
		b.Holdings.Checking += span.End - span.First
		from = span.End
	}
	tracker.Want(from, b.offer.BlockLimit())
	b.Describe(b.index.Described())
}

// Started reports whether Start was called since New or Forget.
func (b *Blocks) Started() bool { return b.started }

// Forget unsettles every block, so that the disk is looked at anew. Symbols in memory stay.
func (b *Blocks) Forget() {
	b.generation++
	b.started, b.foundLocal, b.written, b.backlog = false, false, 0, 0
	b.local, b.toDecode, b.toCheck, b.busy = nil, nil, nil, nil
	b.Holdings.Blocks.Reset()
	for block := range b.partial {
		b.Holdings.Blocks.Recount(block, b.inMemory(block), 0)
	}
	b.WantNone()
}

// Adopt counts the symbols that the store has, in place of what was known of it.
func (b *Blocks) Adopt(kept []Kept) {
	b.stored.adopt(kept)
	b.countStored()
}

// countStored enters the stored symbols in the counts. Until a block's record says
// otherwise, it is taken to be the block that they were kept for.
func (b *Blocks) countStored() {
	for _, k := range b.stored.found {
		if _, described := b.index.Record(k.Block); !described && k.SymbolSize == b.symbolSize && k.Block < b.offer.Blocks {
			b.Holdings.Blocks.Recount(k.Block, b.inMemory(k.Block)+k.Count, 0)
		}
	}
	b.Describe(b.index.Described())
}

// Resize takes symbols of another size from now on. Those of the old size do not add
// up with them, but the blocks that are settled stay.
func (b *Blocks) Resize(symbolSize int) {
	b.DropSymbols()
	b.symbolSize = symbolSize
	b.Holdings.Blocks.Clear()
	b.countStored()
}
