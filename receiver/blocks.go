package receiver

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/store"
)

const (
	// maxSurplus is how many symbols beyond K are tried before they are taken for wrong ones.
	maxSurplus = 32
	// maxBacklog is how many blocks may wait for a worker before the sender is asked to stop.
	maxBacklog = 32
	// minRoom lets the index through however full the memory is, since only the index can empty it.
	minRoom = 16
	// From a nearby sender, what is in flight is mostly in the socket's buffer, and must
	// fit it. But less than minSocketRoom between two reports would cap the rate.
	nearby        = 10 * time.Millisecond
	minSocketRoom = 4 << 20
)

// blocks is what a transfer has of its content, beside the counts in its holdings.
type blocks struct {
	symbolSize int
	partial    map[uint32]*partial
	latest     *partial
	// kept counts the symbols that the store had at the start, and keptFor lists them by block.
	kept    map[keptKey]int
	keptFor []store.Kept

	// local may be on disk already. toDecode and toCheck wait for a worker, and busy have one.
	local, toDecode, toCheck, busy spans.Set
	backlog                        int   // the size of toDecode
	written                        int64 // bytes in the settled blocks
	outrun                         bool  // symbols came that lay beyond the window
	wrong                          int   // blocks that decoded to the wrong bytes
}

type keptKey struct {
	digest     index.Digest
	symbolSize int
}

// A partial is the symbols of a block that has not been decoded.
type partial struct {
	number uint32
	chunks []*chunk
	// since is when the oldest symbol came that no checkpoint has taken.
	since time.Duration
	// saving is how many of the chunks a checkpoint is writing, and stored says that the store has more symbols.
	saving int
	stored bool
}

func newBlocks(symbolSize int) blocks {
	return blocks{symbolSize: symbolSize, partial: map[uint32]*partial{}, kept: map[keptKey]int{}}
}

// blockSymbols returns the K of a block, or 0 while neither its record nor the listing is here.
func (t *transfer) blockSymbols(block uint32) int {
	r, ok := t.record(block)
	length := int(r.Length)
	if !ok && t.layout != nil {
		_, length = t.layout.Block(block)
	}
	return wire.Symbols(length, t.symbolSize)
}

// addSymbol keeps a symbol if it is of use. It returns false if there was no room for it.
func (t *transfer) addSymbol(now time.Duration, s wire.Block) bool {
	ledger := &t.holdings.Blocks
	if t.stage >= publishing || len(s.Symbol) != t.symbolSize || !ledger.Useful(s.Number, index.BlockSize/t.symbolSize+1) {
		return true
	}
	if t.ordered && s.Number >= ledger.Held()+t.holdings.Window {
		t.outrun = true
		return true
	}
	p := t.latest
	if p == nil || p.number != s.Number {
		p = t.partial[s.Number]
	}
	if p == nil || len(p.chunks) == p.saving || len(p.chunks[len(p.chunks)-1].data)+len(s.Symbol) > chunkSize {
		c := t.chunkFor(s.Number)
		if c == nil {
			return false
		}
		if p = t.partialOf(s.Number); len(p.chunks) == p.saving {
			p.since = now
		}
		if p.chunks = append(p.chunks, c); t.pool.tight() {
			t.wake.Raise()
		}
	}
	c := p.chunks[len(p.chunks)-1]
	c.ids, c.data, t.latest = append(c.ids, s.ID), append(c.data, s.Symbol...), p
	if ledger.Add(s.Number) {
		t.schedule(s.Number)
	}
	return true
}

// chunkFor returns a chunk for a block's symbols, or nil. Symbols that cannot leave
// memory yet must not keep out those that would free it: a transfer that waits for
// another gets only a part of the pool, and an ordered one's next block displaces its last.
func (t *transfer) chunkFor(block uint32) *chunk {
	if t.stage == held && t.pool.tight() {
		return nil
	}
	c := t.pool.get()
	if c != nil || !t.ordered || block != t.holdings.Blocks.Held() {
		return c
	}
	last := block
	for other := range t.partial {
		last = max(last, other)
	}
	if last > block {
		t.dropPartial(last)
		t.holdings.Blocks.Recount(last, 0, 0)
	}
	return t.pool.get()
}

func (t *transfer) partialOf(block uint32) *partial {
	p := t.partial[block]
	if p == nil {
		p = &partial{number: block}
		t.partial[block] = p
	}
	return p
}

// inMemory returns how many symbols of a block are not in the store.
func (t *transfer) inMemory(block uint32) (symbols int) {
	if p := t.partial[block]; p != nil {
		for _, c := range p.chunks {
			symbols += len(c.ids)
		}
	}
	return symbols
}

func (t *transfer) dropPartial(block uint32) {
	if p := t.partial[block]; p != nil {
		for _, c := range p.chunks {
			t.pool.release(c)
		}
		delete(t.partial, block)
		t.latest = nil
	}
}

// dropSymbols forgets all symbols in memory.
func (t *transfer) dropSymbols() {
	for block := range t.partial {
		t.dropPartial(block)
	}
	t.toDecode, t.backlog = nil, 0
}

// useSymbolSize follows a run whose symbols are of another size. Those of the old
// size are of no use with them, but the finished blocks stay.
func (t *transfer) useSymbolSize(now time.Duration, n *run) {
	if n.Offer.SymbolSize == t.symbolSize || t.outranked(now, n) {
		return
	}
	t.dropSymbols()
	t.symbolSize = n.Offer.SymbolSize
	t.holdings.Blocks.Clear()
	t.adoptSymbols(t.keptFor)
	t.changed(now)
}

// adoptSymbols counts the symbols that the store kept. Until a block's record
// says otherwise, it is taken to be the same block as before.
func (t *transfer) adoptSymbols(kept []store.Kept) {
	t.keptFor = kept
	clear(t.kept)
	for _, k := range kept {
		t.kept[keptKey{k.Digest, k.SymbolSize}] += k.Count
	}
	for _, k := range kept {
		if _, described := t.record(k.Block); !described && k.SymbolSize == t.symbolSize && k.Block < t.offer.Blocks {
			t.holdings.Blocks.Recount(k.Block, t.inMemory(k.Block)+k.Count, 0)
		}
	}
	t.eachRecord(t.described)
}

func (t *transfer) eachRecord(f func(block uint32, r index.Record)) {
	for number, p := range t.whole {
		first, _ := t.offer.BlocksOf(number)
		for i, r := range p.records {
			f(first+uint32(i), r)
		}
	}
}

// described takes note that a block's record has arrived.
func (t *transfer) described(block uint32, r index.Record) {
	ledger := &t.holdings.Blocks
	if ledger.Settled().Has(block) {
		return
	}
	kept := t.kept[keptKey{r.Digest, t.symbolSize}]
	if kept > 0 {
		t.partialOf(block).stored = true
	}
	ledger.Recount(block, t.inMemory(block)+kept, 0)
	if r.Zeros {
		ledger.Unwant(block, block+1)
	}
	t.schedule(block)
}

// wantAllBut asks for every block but those that may be here already, and those of zeros.
func (t *transfer) wantAllBut(local spans.Set) {
	ledger := &t.holdings.Blocks
	t.local, t.holdings.Checking = local, 0
	var from uint32
	for _, span := range local {
		ledger.Want(from, span.First)
		t.holdings.Checking += span.End - span.First
		from = span.End
	}
	ledger.Want(from, t.offer.Blocks)
	t.eachRecord(func(block uint32, r index.Record) {
		if r.Zeros {
			ledger.Unwant(block, block+1)
		}
	})
}

func (t *transfer) scheduleAll() {
	t.eachRecord(func(block uint32, _ index.Record) { t.schedule(block) })
}

// schedule gives a block to the workers, if there is something to do with it.
func (t *transfer) schedule(block uint32) {
	ledger := &t.holdings.Blocks
	if t.stage != writing || t.busy.Has(block) || t.toDecode.Has(block) || ledger.Settled().Has(block) ||
		t.ordered && block != ledger.Held() {
		return
	}
	switch r, ok := t.record(block); {
	case !ok:
		return
	case r.Zeros || t.local.Has(block):
		t.toCheck.Add(block, block+1)
	case ledger.Complete(block):
		t.toDecode.Add(block, block+1)
		t.backlog++
	default:
		return
	}
	t.hire()
}

// idle reports whether the transfer can do nothing more without a sender.
func (t *transfer) idle() bool {
	preparing := t.stage == surveying || t.stage == opened && t.listed
	return !preparing && t.stage != publishing && len(t.toDecode)+len(t.toCheck)+len(t.busy) == 0
}

// room returns how many more packets the transfer can take from a sender so far away.
func (t *transfer) room(rtt time.Duration) int {
	free := int64(t.pool.capacity-t.pool.used) * chunkSize
	if rtt < nearby {
		free = min(free, int64(max(t.socketBuffer, minSocketRoom)))
	}
	return max(minRoom, int(free*int64(maxBacklog-t.backlog)/maxBacklog/int64(t.symbolSize)))
}

// checked says that a block is no longer waiting to be compared.
func (t *transfer) checked(block uint32) {
	if t.local.Has(block) {
		t.local.Remove(block, block+1)
		t.holdings.Checking--
	}
}

// settle says that a block is verified and written.
func (t *transfer) settle(block uint32, r index.Record) {
	ledger := &t.holdings.Blocks
	t.dropPartial(block)
	ledger.Settle(block)
	t.written += int64(r.Length)
	if t.offer.Stream {
		t.streamDigests = append(t.streamDigests, t.whole[block].digest)
		delete(t.whole, block)
	}
	if t.ordered && block+1 < t.offer.BlockLimit() {
		t.schedule(block + 1)
	}
	if t.offer.Stream || ledger.Held() == t.offer.Blocks {
		t.wake.Raise()
	}
}
