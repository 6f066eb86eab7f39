package blocks

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// youngFor is how long symbols stay in memory before a checkpoint takes them. Most blocks decode sooner.
const youngFor = 600 * time.Millisecond

// A transfer may store its content twice over as symbols, since their size can change
// once, and so much more for each block and in all.
const (
	storedPerBlock = 4 << 10
	storedBase     = 256 << 10
)

// Kept counts the symbols of one form of a block that the store has.
type Kept struct {
	Block             uint32
	Digest            index.Digest
	SymbolSize, Count int
	Form              wire.Form
}

// storedSymbols is what is known of the symbols in the store.
type storedSymbols struct {
	// found were there when it was opened. They serve any block with their digest.
	found    []Kept // in the order of their blocks
	byDigest map[index.Digest][]Kept
	// added are those that were stored since, by block.
	added                  map[uint32][]Kept
	foundBytes, addedBytes int64
}

func (s *storedSymbols) adopt(kept []Kept) {
	kept = slices.SortedStableFunc(slices.Values(kept), func(a, b Kept) int { return cmp.Compare(a.Block, b.Block) })
	*s = storedSymbols{found: kept, foundBytes: sizeOf(kept), byDigest: map[index.Digest][]Kept{}, added: map[uint32][]Kept{}}
	for _, k := range kept {
		s.byDigest[k.Digest] = append(s.byDigest[k.Digest], k)
	}
}

// suits reports whether the symbols can be used in a run of some symbol size.
func (k *Kept) suits(runSize int) bool { return k.SymbolSize == k.Form.SymbolSize(runSize) }

func countOf(kept []Kept, form wire.Form, runSize int) (symbols int) {
	for i := range kept {
		if k := &kept[i]; k.Form == form && k.suits(runSize) {
			symbols += k.Count
		}
	}
	return symbols
}

// count returns how many symbols the store has of a form of the block with a digest.
func (s *storedSymbols) count(key formKey, digest index.Digest, runSize int) int {
	return countOf(s.byDigest[digest], key.form, runSize) + countOf(s.added[key.block], key.form, runSize)
}

// keptFor is count for a block whose digest is not known yet. It is taken to be the block that they were kept for.
func (s *storedSymbols) keptFor(key formKey, runSize int) int {
	first, _ := slices.BinarySearchFunc(s.found, key.block, func(k Kept, block uint32) int { return cmp.Compare(k.Block, block) })
	end := first
	for end < len(s.found) && s.found[end].Block == key.block {
		end++
	}
	return countOf(s.found[first:end], key.form, runSize)
}

func (s *storedSymbols) add(k Kept) {
	s.addedBytes += int64(k.Count) * int64(k.SymbolSize)
	all := s.added[k.Block]
	if i := slices.IndexFunc(all, func(o Kept) bool { return o.Form == k.Form && o.SymbolSize == k.SymbolSize }); i >= 0 {
		all[i].Count += k.Count
	} else {
		s.added[k.Block] = append(all, k)
	}
}

// drop notes that the store lets go of a block's symbols, of every form.
func (s *storedSymbols) drop(block uint32) {
	s.addedBytes -= sizeOf(s.added[block])
	delete(s.added, block)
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

// A Save is the symbols of one form of a block that a checkpoint moves to the store.
type Save struct {
	Block      uint32
	Digest     index.Digest
	Form       wire.Form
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
	inOrder := func(a, b formKey) int {
		return cmp.Or(cmp.Compare(a.block, b.block), cmp.Compare(a.form.Hash, b.form.Hash))
	}
	for _, key := range slices.SortedFunc(maps.Keys(b.partial), inOrder) {
		block, size := key.block, key.form.SymbolSize(b.symbolSize)
		p, count := b.partial[key], b.inMemory(key)
		r, described := b.index.Record(block)
		young := now-p.since < youngFor && !b.pool.Tight()
		if !described || count == 0 || !last && (young || b.busy.Has(block) || b.toDecode.Has(block)) {
			continue
		}
		if room -= int64(count) * int64(size); room < 0 {
			break
		}
		p.saving = len(p.chunks)
		saves = append(saves, Save{block, r.Digest, key.form, size, share(p.chunks), p, slices.Clone(p.chunks), count})
	}
	return saves
}

// Saved ends a checkpoint. If it succeeded, the symbols leave memory.
func (b *Blocks) Saved(saves []Save, ok bool) {
	for _, s := range saves {
		b.pool.release(s.chunks)
		// They are in the store even if the block has let go of them meanwhile, as it does when their size changes.
		if ok && !b.Holdings.Blocks.Settled().Has(s.Block) {
			b.stored.add(Kept{s.Block, s.Digest, s.SymbolSize, s.count, s.Form})
		}
		p := s.partial
		if ok && b.partial[p.formKey] == p {
			b.pool.release(s.chunks) // the block's own use of them
			if p.chunks = slices.Delete(p.chunks, 0, p.saving); len(p.chunks) == 0 {
				b.dropPartial(p.formKey)
			}
		}
		p.saving = 0
	}
}
