package blocks

import (
	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
)

// Describe takes note that the records of some blocks have arrived.
func (b *Blocks) Describe(blocks spans.Set) {
	tracker := &b.Holdings.Blocks
	for block := range blocks.All() {
		r, ok := b.index.Record(block)
		if !ok || tracker.Settled().Has(block) {
			continue
		}
		b.enrolStored(block, b.stored.byDigest[r.Digest])
		b.enrolStored(block, b.stored.added[block])
		if b.elect(block); r.Zeros {
			b.leaveUpdate(block)
			tracker.Unwant(block, block+1)
		}
		b.schedule(block)
	}
}

// enrolStored makes the forms of some stored symbols rivals for a block.
func (b *Blocks) enrolStored(block uint32, kept []Kept) {
	for i := range kept {
		k := &kept[i]
		useful := k.Form != wire.Plain && (k.Form.Class == wire.Whole || b.update.possible)
		if useful && k.suits(b.symbolSize) && !b.tracker(k.Form.Class).Settled().Has(block) {
			b.enrol(formKey{block, k.Form})
		}
	}
}

// WantAll asks for every block at once, before the listing is here. That saves a round
// trip when nothing can be on disk.
func (b *Blocks) WantAll() {
	b.Holdings.Checking, b.update.possible = 0, false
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
// With old, what is not on disk is first looked for in old files.
func (b *Blocks) Start(local spans.Set, resumeAt int64, old bool) {
	tracker := &b.Holdings.Blocks
	b.started, b.local, b.checkFrom, b.Holdings.Checking = true, local, uint32(resumeAt/index.BlockSize), 0
	if b.update.possible = old && b.update.possible; !b.update.possible {
		b.forgetUpdates()
	}
	var from uint32
	for _, span := range local {
		b.ask(from, span.First)
		tracker.Unwant(span.First, span.End)
		b.Holdings.Checking += span.End - span.First
		from = span.End
	}
	b.ask(from, b.offer.BlockLimit())
	b.Describe(b.index.Described())
}

// forgetUpdates drops the symbols of all chunk lists and patches.
func (b *Blocks) forgetUpdates() {
	for at := range b.forms {
		if at.class != wire.Whole {
			b.forget(at.block, at.class)
		}
	}
}

// Started reports whether Start was called since New or Forget.
func (b *Blocks) Started() bool { return b.started }

// Forget unsettles every block, so that the disk is looked at anew. Symbols in memory stay.
func (b *Blocks) Forget() {
	b.generation++
	b.fetched = max(b.fetched, b.Done()-b.Reused())
	b.started, b.foundLocal, b.written, b.backlog = false, false, 0, 0
	b.local, b.toDecode, b.toCheck, b.busy = nil, nil, nil, nil
	b.update = update{possible: !b.inOrder, patching: b.update.patching, matched: map[uint32]*matchedBlock{}}
	b.Holdings.Plain, b.Holdings.Reused = nil, 0
	b.recountAll((*needs.Tracker).Reset)
	b.WantNone()
}

// recountAll empties the trackers in some way, and then enters the symbols that are in memory.
func (b *Blocks) recountAll(empty func(*needs.Tracker)) {
	for class := range wire.Classes {
		empty(b.tracker(class))
	}
	for at := range b.forms {
		b.elect(at.block)
	}
	for key := range b.partial {
		b.elect(key.block)
	}
}

// Adopt counts the symbols that the store has, in place of what was known of it.
func (b *Blocks) Adopt(kept []Kept) {
	b.stored.adopt(kept)
	b.countStored()
}

// countStored enters the stored symbols in the counts. Until a block's record says
// otherwise, it is taken to be the block that they were kept for.
func (b *Blocks) countStored() {
	for i, k := range b.stored.found {
		if _, described := b.index.Record(k.Block); !described && k.Block < b.offer.Blocks {
			b.enrolStored(k.Block, b.stored.found[i:i+1])
			b.elect(k.Block)
		}
	}
	b.Describe(b.index.Described())
}

// Resize takes symbols of another size from now on. Those of the old size do not add
// up with them, but the blocks that are settled stay.
func (b *Blocks) Resize(symbolSize int) {
	b.DropSymbols()
	b.symbolSize = symbolSize
	clear(b.forms)
	b.recountAll((*needs.Tracker).Clear)
	b.countStored()
}
