package blocks

import (
	"downpour/internal/base/spans"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	// listWindow is how many chunk lists are asked for at a time, and maxMatched how many blocks may wait for a patch.
	listWindow = 64
	maxMatched = 256
	// A block is patched if at least a leastFound of it was found.
	leastFound = 8
	// maxMisfits is how many patches for other receivers are tried, before a block is asked for whole.
	maxMisfits = 8
	// On a link of fastLink or more, matching takes about as long as receiving. So after each
	// fruitlessRun blocks in a row that were not found, skipFactor times as many are not looked for.
	fastLink     = rate.Rate(1e9)
	fruitlessRun = 32
	skipFactor   = 4
)

// An update is the state of the blocks that are looked for in old files. Such a block is
// first lacking. Once its chunk list has been matched it is written, or waits for a patch,
// or is asked for whole.
type update struct {
	// possible says that there may be old files. patching says that a sender takes needs for
	// lists and patches. While none does, the blocks are asked for whole.
	possible, patching bool
	lacking            spans.Set
	lackingCount       int
	// matching says that lists may be matched now, of the blocks before reach. toMatch are those whose lists are here.
	matching bool
	reach    uint32
	toMatch  spans.Set
	matched  map[uint32]*matchedBlock
	// fruitless counts the latest matches that found too little.
	fruitless int
	link      rate.Rate
}

type matchedBlock struct {
	form.Match
	misfits int
}

// ask asks for the blocks [first, end), none of which is on disk as it is.
func (b *Blocks) ask(first, end uint32) {
	u := &b.update
	if !u.possible || !u.patching {
		b.Holdings.Blocks.Want(first, end)
	}
	if u.possible && first < end {
		u.lacking.Add(first, end)
		u.lackingCount += int(end - first)
	}
}

// leaveUpdate takes a block out of the search for good.
func (b *Blocks) leaveUpdate(block uint32) {
	if u := &b.update; u.possible {
		b.endListing(block)
		delete(u.matched, block)
		b.finish(block, wire.Patch)
	}
}

// endListing says that a block's chunk list is of no more use.
func (b *Blocks) endListing(block uint32) {
	u := &b.update
	if u.lacking.Has(block) {
		u.lacking.Remove(block, block+1)
		u.lackingCount--
	}
	u.toMatch.Remove(block, block+1)
	b.finish(block, wire.ChunkList)
}

// askWhole gives up looking for a block in old files.
func (b *Blocks) askWhole(block uint32) {
	b.leaveUpdate(block)
	b.Holdings.Blocks.Want(block, block+1)
}

// takesUpdate reports whether a symbol of a chunk list or a patch is worth keeping. One that
// another receiver asked for is, since this one will probably need it too.
func (b *Blocks) takesUpdate(block uint32, class wire.Class) bool {
	return b.update.possible && (b.tracker(class).Wanted(block) || !b.pool.Tight())
}

// matchDone enters what a worker found of a block, short of all of it.
func (b *Blocks) matchDone(w *Work) {
	u := &b.update
	if !u.lacking.Has(w.Block) {
		return // it has been asked for whole meanwhile
	}
	if w.Match.Found < int(w.Record.Length)/leastFound {
		b.askWhole(w.Block)
		if u.fruitless++; u.fruitless%fruitlessRun == 0 && u.link >= fastLink {
			b.SkipLacking(skipFactor * u.fruitless)
		}
		return
	}
	u.fruitless = 0
	b.endListing(w.Block)
	u.matched[w.Block] = &matchedBlock{Match: w.Match}
	b.Holdings.Patches.Want(w.Block, w.Block+1)
	b.preferWhole(w.Block)
}

// SkipLacking asks for the next count blocks whole, without looking for them.
func (b *Blocks) SkipLacking(count int) {
	for block, ok := b.update.lacking.Next(0); ok && count > 0; block, ok = b.update.lacking.Next(block + 1) {
		b.askWhole(block)
		count--
	}
}

// preferWhole gives up a block's patch if so much of the whole block has come that the rest is smaller.
func (b *Blocks) preferWhole(block uint32) {
	const likelyRatio = 4 // by which a patch is compressed
	m := b.update.matched[block]
	if m == nil || b.Holdings.Patches.Have(block) > 0 {
		return
	}
	if lack, begun := b.Holdings.Blocks.Lack(block); begun && lack*b.symbolSize*likelyRatio < b.index.Length(block)-m.Found {
		b.askWhole(block)
	}
}

// mayMatch reports whether a chunk list waits for a worker.
func (u *update) mayMatch() bool {
	return len(u.toMatch) > 0 && u.matching && u.toMatch[0].First < u.reach && len(u.matched) < maxMatched
}

// OutOfReach reports whether the next chunk list waits for room on the disk.
func (b *Blocks) OutOfReach() bool {
	u := &b.update
	return len(u.toMatch) > 0 && u.matching && u.toMatch[0].First >= u.reach
}

// misfit notes that a patch lacked something that this receiver needs.
func (b *Blocks) misfit(block uint32) {
	b.forget(block, wire.Patch)
	if m := b.update.matched[block]; m != nil {
		if m.misfits++; m.misfits >= maxMisfits {
			b.askWhole(block)
		}
	}
}

// setPatching switches the blocks of the search between asking for lists and patches, and asking for them whole.
func (b *Blocks) setPatching(on bool) {
	u, whole := &b.update, &b.Holdings.Blocks
	if on == u.patching {
		return
	}
	u.patching = on
	change := whole.Want
	if on {
		change = whole.Unwant
	}
	for _, span := range u.lacking {
		change(span.First, span.End)
	}
	for block := range u.matched {
		change(block, block+1)
	}
}

// Lacking returns how many bytes are surely not on disk as whole blocks and are yet to be
// looked for, and how many more may turn out so. It counts every block as a full one.
func (b *Blocks) Lacking() (surely, maybe int64) {
	if !b.update.patching {
		return 0, 0
	}
	return int64(b.update.lackingCount) * index.BlockSize, int64(b.Holdings.Checking) * index.BlockSize
}

// A Search is what may be done now for the blocks that are lacking.
type Search struct {
	// Match says that the old files are known as well as is worth while.
	Match bool
	// Only is nil, or the blocks that have a chance of being found.
	Only *spans.Set
	// Reach is the first block that has to wait for room on the disk.
	Reach uint32
	// Link is the rate that the sender expects.
	Link rate.Rate
}

// Search asks for the next chunk lists, and says how the update stands in the holdings. It
// reports whether anything new is needed. Call it after any other change.
func (b *Blocks) Search(s Search) (changed bool) {
	u, h := &b.update, &b.Holdings
	before, revision := h.Undecided, h.Revision()
	u.matching, u.reach, u.link = s.Match, s.Reach, s.Link
	h.Updating, h.Undecided = u.possible && u.patching, 0
	window := min(listWindow, b.pool.size()/4, maxMatched-len(u.matched))
	for block, ok := u.lacking.Next(0); ok && u.patching && window > 0; block, ok = u.lacking.Next(block + 1) {
		if s.Only != nil && !s.Only.Has(block) && !b.busy.Has(block) {
			b.askWhole(block)
			continue
		}
		h.Lists.Want(block, block+1)
		window--
	}
	if b.started {
		h.Undecided = index.MaxBlocks
		for _, set := range [...]spans.Set{u.lacking, b.local} {
			if block, ok := set.Next(0); ok {
				h.Undecided = min(h.Undecided, block)
			}
		}
	}
	return h.Updating && h.Undecided != before || h.Revision() != revision
}
