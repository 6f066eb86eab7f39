// Package blocks is the part of the receiver's core that keeps a transfer's symbols,
// knows what is still needed, and says which block to work on next. Blocks are known by
// their digests, so it makes no difference which run a symbol came from, in which form,
// or whether a block was found on disk.
package blocks

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/report"
	"downpour/internal/protocol/wire"
)

const (
	// maxBacklog is how many blocks may wait for a worker before the sender is asked to stop.
	maxBacklog = 32
	// minRoom lets the index through however full the memory is, since only the index can empty it.
	minRoom = 16
)

// An Index is what Blocks needs to know of a transfer's index.
type Index interface {
	// Record returns a block's record, if it is here. Described returns the blocks that have one.
	Record(block uint32) (index.Record, bool)
	Described() spans.Set
	// Length returns a block's length, or 0 if that is not known yet.
	Length(block uint32) int
	// Release returns a block's record if the block may be written now, and Written says that it was.
	Release(block uint32) (index.Record, bool)
	Written(block uint32)
}

// Blocks is what a receiver has of one transfer's content.
type Blocks struct {
	// Holdings are what the reports speak of.
	Holdings report.Holdings
	// Waiting says that symbols have nowhere to go for now. They then get only part of the pool.
	Waiting bool
	// Outrun says that symbols came which lay beyond the window.
	Outrun bool

	pool       *Pool
	index      Index
	offer      wire.Offer
	inOrder    bool
	symbolSize int

	partial map[formKey]*partialBlock
	latest  *partialBlock
	stored  storedSymbols
	// forms has the forms that a block has symbols of, the leading one first, unless that is only Plain.
	forms map[classKey][]wire.Form
	// formsFlow says that some sender may send other forms than plain.
	formsFlow bool
	update    update

	// started says that the disk has been surveyed, so that blocks can be worked on.
	started bool
	// local may be on disk already. toDecode and toCheck wait for a worker, and busy have one.
	local, toDecode, toCheck, busy spans.Set
	backlog                        int    // the size of toDecode
	checkFrom                      uint32 // where checking starts
	written                        int64  // bytes in the settled blocks
	foundLocal                     bool
	// fetched is the bytes that had come over the network when the blocks were last forgotten.
	// They are found on disk after that, but were not there at the start.
	fetched int64
	// generation rises when all that is settled is forgotten, which makes running jobs void.
	generation int
}

// A partialBlock is the symbols in memory of one form of a block that has not been decoded.
type partialBlock struct {
	formKey
	chunks []*chunk
	// since is when the oldest symbol came that no checkpoint has taken.
	since time.Duration
	// saving is how many of the chunks a checkpoint is writing.
	saving int
}

// New returns the blocks of a transfer, none of which is wanted yet. With inOrder they
// are written one after another, and only a window of them is kept.
func New(offer *wire.Offer, inOrder bool, pool *Pool, x Index) *Blocks {
	b := &Blocks{
		pool: pool, index: x, offer: *offer, inOrder: inOrder, symbolSize: offer.SymbolSize,
		partial: map[formKey]*partialBlock{}, forms: map[classKey][]wire.Form{},
		update: update{possible: !inOrder, matched: map[uint32]*matchedBlock{}},
	}
	for class := range wire.Classes {
		b.tracker(class).Symbols = func(block uint32) int { return b.symbols(block, class) }
	}
	b.Holdings.Describe = func(need *wire.Need, class wire.Class) {
		if need.Symbols > 0 {
			need.Form = b.leading(need.First, class).Tag()
		}
		if class == wire.Patch {
			need.Missing = b.update.matched[need.First].Missing
		}
	}
	if inOrder {
		b.Holdings.Window = uint32(pool.capacity / chunksPerBlock)
	}
	return b
}

// Add keeps a symbol if it is of use. It reports whether there was room for it, and
// whether there is now something to do: a block to decode, or memory to empty.
func (b *Blocks) Add(now time.Duration, s *wire.Block) (room, work bool) {
	key, tracker := formKey{s.Number, s.Form}, b.tracker(s.Form.Class)
	leads := s.Form == b.leading(s.Number, s.Form.Class)
	switch {
	case len(s.Symbol) != s.Form.SymbolSize(b.symbolSize), !tracker.Useful(s.Number, index.BlockSize/b.symbolSize+1),
		!leads && tracker.Complete(s.Number), s.Form.Class != wire.Whole && !b.takesUpdate(s.Number, s.Form.Class):
		return true, false
	case b.inOrder && s.Number >= tracker.Held()+b.Holdings.Window:
		b.Outrun = true
		return true, false
	}
	p := b.latest
	if p == nil || p.formKey != key {
		p = b.partial[key]
	}
	if p == nil || len(p.chunks) == p.saving || (len(p.chunks[len(p.chunks)-1].IDs)+1)*len(s.Symbol) > chunkSize {
		if p = b.grow(now, key); p == nil {
			return false, false
		}
		work = b.pool.Tight()
	}
	b.pool.put(p.chunks[len(p.chunks)-1], s.ID, s.Symbol)
	if b.latest = p; leads {
		tracker.Add(s.Number)
	} else if b.enrol(key); b.overtakes(key) {
		b.lead(key)
	}
	if tracker.Complete(s.Number) {
		work = b.schedule(s.Number) || work
	} else if s.Form.Class == wire.Whole && len(b.update.matched) > 0 {
		b.preferWhole(s.Number)
	}
	return true, work
}

// grow gives a block one more chunk, or returns nil. Symbols that cannot leave memory
// yet must not keep out those that would free it. So a transfer that is waiting gets
// only part of the pool, and in a window the next block displaces the last.
func (b *Blocks) grow(now time.Duration, key formKey) *partialBlock {
	if b.Waiting && b.pool.Tight() {
		return nil
	}
	c := b.pool.get()
	if c == nil && b.inOrder && key.block == b.Holdings.Blocks.Held() {
		b.dropLastAfter(key.block)
		c = b.pool.get()
	}
	if c == nil {
		return nil
	}
	p := b.partial[key]
	if p == nil {
		p = &partialBlock{formKey: key}
		b.partial[key] = p
	}
	if len(p.chunks) == p.saving {
		p.since = now
	}
	p.chunks = append(p.chunks, c)
	return p
}

func (b *Blocks) dropLastAfter(block uint32) {
	last := block
	for other := range b.partial {
		last = max(last, other.block)
	}
	if last > block {
		b.forget(last, wire.Whole)
	}
}

// inMemory returns how many symbols of a form are not in the store.
func (b *Blocks) inMemory(key formKey) (symbols int) {
	if p := b.partial[key]; p != nil {
		for _, c := range p.chunks {
			symbols += len(c.IDs)
		}
	}
	return symbols
}

func (b *Blocks) dropPartial(key formKey) {
	if p := b.partial[key]; p != nil {
		b.pool.release(p.chunks)
		delete(b.partial, key)
		b.latest = nil
	}
}

// DropSymbols gives all symbols in memory back to the pool.
func (b *Blocks) DropSymbols() {
	for key := range b.partial {
		b.dropPartial(key)
	}
	b.toDecode, b.update.toMatch, b.backlog = nil, nil, 0
}

// schedule queues a block if there is something to do with it, and reports whether it did.
func (b *Blocks) schedule(block uint32) bool {
	tracker, u := &b.Holdings.Blocks, &b.update
	if !b.started || b.busy.Has(block) || b.toDecode.Has(block) || tracker.Settled().Has(block) || b.inOrder && block != tracker.Held() {
		return false
	}
	switch r, ok := b.index.Release(block); {
	case !ok:
		return false
	case r.Zeros || b.local.Has(block):
		b.toCheck.Add(block, block+1)
	case b.decodable(block) != wire.Classes:
		u.toMatch.Remove(block, block+1)
		b.toDecode.Add(block, block+1)
		b.backlog++
	case u.lacking.Has(block) && b.Holdings.Lists.Complete(block):
		u.toMatch.Add(block, block+1)
	default:
		return false
	}
	return true
}

// decodable returns the class whose symbols are enough to make a block, or wire.Classes if there is none.
func (b *Blocks) decodable(block uint32) wire.Class {
	switch {
	case b.Holdings.Blocks.Complete(block):
		return wire.Whole
	case b.update.matched[block] != nil && b.Holdings.Patches.Complete(block):
		return wire.Patch
	}
	return wire.Classes
}

// SymbolSize returns the size of the symbols that are taken.
func (b *Blocks) SymbolSize() int { return b.symbolSize }

// Written returns the bytes in the blocks that are settled.
func (b *Blocks) Written() int64 { return b.written }

// Done returns the bytes of content that are here, as blocks or as symbols.
func (b *Blocks) Done() int64 {
	return b.written + b.Holdings.Blocks.Partial(func(block uint32, have, enough int) int64 {
		if b.leading(block, wire.Whole) == wire.Plain {
			return int64(have) * int64(b.symbolSize)
		}
		return int64(b.index.Length(block)) * int64(have) / int64(enough)
	})
}

// Reused returns the bytes in the settled blocks that were here before this process took the transfer up.
func (b *Blocks) Reused() int64 { return max(b.Holdings.Reused-b.fetched, 0) }

// HasSymbols reports whether any block is under way.
func (b *Blocks) HasSymbols() bool { return len(b.partial) > 0 }

// HasAny reports whether anything has arrived or was found: a block, or a symbol in memory or in the store.
func (b *Blocks) HasAny() bool {
	return b.written > 0 || b.HasSymbols() || b.stored.foundBytes+b.stored.addedBytes > 0
}

// Room returns how many more packets can be taken, if at most so many bytes may be in flight.
func (b *Blocks) Room(inFlight int64) int {
	free := min(int64(b.pool.size()-b.pool.used)*chunkSize, inFlight)
	return max(minRoom, int(max(free, 0)*int64(maxBacklog-b.backlog)/maxBacklog/int64(b.symbolSize)))
}
