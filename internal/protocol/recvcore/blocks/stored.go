package blocks

import (
	"maps"
	"slices"
	"time"

	"downpour/internal/protocol/index"
)

// youngFor is how long symbols stay in memory before a checkpoint takes them. Most blocks decode sooner.
const youngFor = 600 * time.Millisecond

// A transfer may store its content twice over as symbols, since their size can change
// once, and so much more for each block and in all.
const (
	storedPerBlock = 4 << 10
	storedBase     = 256 << 10
)

// Kept counts the symbols of one block that the store has.
type Kept struct {
	Block             uint32
	Digest            index.Digest
	SymbolSize, Count int
}

// storedSymbols is what is known of the symbols in the store.
type storedSymbols struct {
	// found were there when it was opened. They serve any block with their digest.
	found    []Kept
	byDigest map[digestKey]int
	// added counts those that were stored since.
	added                  map[blockKey]int
	foundBytes, addedBytes int64
}

type digestKey struct {
	digest     index.Digest
	symbolSize int
}

type blockKey struct {
	block      uint32
	symbolSize int
}

func (s *storedSymbols) adopt(kept []Kept) {
	*s = storedSymbols{found: kept, foundBytes: sizeOf(kept), byDigest: map[digestKey]int{}, added: map[blockKey]int{}}
	for _, k := range kept {
		s.byDigest[digestKey{k.Digest, k.SymbolSize}] += k.Count
	}
}

// count returns how many symbols the store has of a block.
func (s *storedSymbols) count(block uint32, digest index.Digest, symbolSize int) int {
	return s.byDigest[digestKey{digest, symbolSize}] + s.added[blockKey{block, symbolSize}]
}

func (s *storedSymbols) add(block uint32, symbolSize, symbols int) {
	s.added[blockKey{block, symbolSize}] += symbols
	s.addedBytes += int64(symbols) * int64(symbolSize)
}

// drop notes that the store lets go of a block's symbols.
func (s *storedSymbols) drop(block uint32, symbolSize int) {
	s.addedBytes -= int64(s.added[blockKey{block, symbolSize}]) * int64(symbolSize)
	delete(s.added, blockKey{block, symbolSize})
}

// storedLimit returns the bytes of symbols that may be stored for content of some size.
func (b *Blocks) storedLimit(bytes int64) int64 {
	return 2*min(bytes, index.MaxBytes) + int64(b.offer.Blocks)*storedPerBlock + storedBase
}

// Exceed reports whether kept symbols take more than content of some size may store.
func (b *Blocks) Exceed(kept []Kept, bytes int64) bool { return sizeOf(kept) > b.storedLimit(bytes) }

func sizeOf(kept []Kept) (bytes int64) {
	for _, k := range kept {
		bytes += int64(k.Count) * int64(k.SymbolSize)
	}
	return bytes
}

// A Save is the symbols of one block that a checkpoint moves to the store.
type Save struct {
	Block      uint32
	Digest     index.Digest
	SymbolSize int
	Symbols    []Symbols

	partial *partialBlock
	chunks  []*chunk
	count   int
}

// ToSave returns the symbols for a checkpoint, which Saved must follow. Young ones and
// those that wait for a worker stay in memory, unless it is the last checkpoint.
//
// What is stored is bounded by the size in the offer, which is all that --max-size has
// seen: a sender's records may claim any size until its listing has borne them out.
func (b *Blocks) ToSave(now time.Duration, last, listed bool) (saves []Save) {
	room := b.storedLimit(b.offer.Bytes) - b.stored.addedBytes
	if !listed {
		room -= b.stored.foundBytes
	}
	for _, block := range slices.Sorted(maps.Keys(b.partial)) {
		p, count := b.partial[block], b.inMemory(block)
		r, described := b.index.Record(block)
		young := now-p.since < youngFor && !b.pool.Tight()
		if !described || count == 0 || !last && (young || b.busy.Has(block) || b.toDecode.Has(block)) {
			continue
		}
		if room -= int64(count) * int64(b.symbolSize); room < 0 {
			break
		}
		p.saving = len(p.chunks)
		saves = append(saves, Save{block, r.Digest, b.symbolSize, share(p.chunks), p, slices.Clone(p.chunks), count})
	}
	return saves
}

// Saved ends a checkpoint. If it succeeded, the symbols leave memory.
func (b *Blocks) Saved(saves []Save, ok bool) {
	for _, s := range saves {
		b.pool.release(s.chunks)
		// They are in the store even if the block has let go of them meanwhile, as it does when their size changes.
		if ok && !b.Holdings.Blocks.Settled().Has(s.Block) {
			b.stored.add(s.Block, s.SymbolSize, s.count)
		}
		p := s.partial
		if ok && b.partial[p.number] == p {
			b.pool.release(s.chunks) // the block's own use of them
			if p.chunks = slices.Delete(p.chunks, 0, p.saving); len(p.chunks) == 0 {
				b.dropPartial(p.number)
			}
		}
		p.saving = 0
	}
}
