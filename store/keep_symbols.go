package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/disk"
)

// Symbols are some symbols of one block.
type Symbols struct {
	Block      uint32
	Digest     index.Digest
	SymbolSize int
	IDs        []uint32
	Data       [][]byte  // each holds whole symbols back to back; together, one for each id
	Form       wire.Form // what they are symbols of, if not the block's own bytes
}

// Kept counts the symbols of one form of a block that are on disk.
type Kept struct {
	Block             uint32
	Digest            index.Digest
	SymbolSize, Count int
	Form              wire.Form
}

// A blockKey is a block's number and the digest that it had when its symbols were kept.
type blockKey struct {
	block  uint32
	digest index.Digest
}

// A locator says, in little memory, that a block with some digest has symbols on disk.
type locator struct {
	digest shortDigest
	block  uint32
}

func (k blockKey) locator() locator { return locator{shorten(k.digest), k.block} }

func compareLocators(a, b locator) int {
	return cmp.Or(cmp.Compare(a.digest, b.digest), cmp.Compare(a.block, b.block))
}

// A shortDigest is the start of a digest. It is enough to notice accidental changes, but not forged ones.
type shortDigest uint64

func shorten(d index.Digest) shortDigest { return shortDigest(binary.BigEndian.Uint64(d[:])) }

// A symbolStore spreads a transfer's symbols over symbol files. It is safe for
// concurrent use, and readers wait for a sync only if the address space is short.
type symbolStore struct {
	dir     *disk.Dir
	warn    warnFunc
	writing sync.Mutex // held through each change on disk

	mu       sync.Mutex
	files    map[uint32]*symbolFile
	locators []locator // sorted
	written  spans.Set // blocks that need no symbols any more
	obsolete []blockKey
}

func openSymbolStore(dir *disk.Dir, warn warnFunc) (*symbolStore, error) {
	s := &symbolStore{dir: dir, warn: warn, files: map[uint32]*symbolFile{}}
	names, err := dir.Names(0)
	for _, name := range names {
		if number, ok := symbolFileNumber(name); ok {
			s.file(number)
		}
	}
	for _, k := range s.kept() {
		s.locators = append(s.locators, blockKey{k.Block, k.Digest}.locator())
	}
	slices.SortFunc(s.locators, compareLocators)
	s.locators = slices.Compact(s.locators)
	return s, err
}

// file returns the symbol file with a number, which need not exist on disk.
func (s *symbolStore) file(number uint32) *symbolFile {
	s.mu.Lock()
	defer s.mu.Unlock()
	file := s.files[number]
	if file == nil {
		file = newSymbolFile(s.dir, s.warn, number)
		s.files[number] = file
	}
	return file
}

func (s *symbolStore) close() {
	if s == nil {
		return
	}
	for _, file := range s.files {
		file.close()
	}
}

// Kept lists the symbols on disk, without reading them.
func (t *Transfer) Kept() (kept []Kept) {
	_ = t.use(func() error { kept = t.symbols.kept(); return nil })
	return kept
}

func (s *symbolStore) kept() (kept []Kept) {
	s.mu.Lock()
	numbers := slices.Sorted(maps.Keys(s.files))
	s.mu.Unlock()
	for _, number := range numbers {
		kept = append(kept, s.file(number).kept()...)
	}
	slices.SortStableFunc(kept, func(a, b Kept) int { return cmp.Compare(a.Block, b.Block) })
	return kept
}

// blocksWith returns the blocks that may have symbols on disk for a digest.
func (s *symbolStore) blocksWith(d index.Digest) (keys []blockKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i, _ := slices.BinarySearchFunc(s.locators, locator{digest: shorten(d)}, compareLocators)
	for ; i < len(s.locators) && s.locators[i].digest == shorten(d); i++ {
		keys = append(keys, blockKey{s.locators[i].block, d})
	}
	return keys
}

// Load calls add for every kept plain symbol of a digest and size, whichever block it
// was kept for. symbol is valid only during the call. What is damaged is skipped
// with a warning, so there may be fewer than Kept said.
func (t *Transfer) Load(d index.Digest, symbolSize int, add func(id uint32, symbol []byte)) error {
	return t.LoadForm(d, wire.Plain, symbolSize, add)
}

// LoadForm is Load for the symbols of any form.
func (t *Transfer) LoadForm(d index.Digest, form wire.Form, symbolSize int, add func(id uint32, symbol []byte)) error {
	return t.use(func() error {
		for _, key := range t.symbols.blocksWith(d) {
			if err := t.symbols.file(key.block/blocksPerSymbolFile).load(key, form, symbolSize, add); err != nil {
				return err
			}
		}
		return nil
	})
}

// Discard drops all kept symbols of a digest, in every form, since they decode to the wrong bytes.
func (t *Transfer) Discard(d index.Digest) error {
	return t.use(func() error {
		t.symbols.writing.Lock()
		defer t.symbols.writing.Unlock()
		return t.symbols.apply(nil, t.symbols.blocksWith(d))
	})
}

// markWritten notes that a block is written, so that its symbols can go once it is durable.
func (s *symbolStore) markWritten(block uint32, d index.Digest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.written.Add(block, block+1)
	s.obsolete = append(s.obsolete, blockKey{block, d})
}

// update adds symbols after calling sync. If that made the writes so far
// durable, it drops their blocks' symbols in the same transactions.
func (s *symbolStore) update(fresh []Symbols, sync func() (durable bool, err error)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	obsolete := s.obsolete
	s.obsolete = nil
	fresh = slices.DeleteFunc(slices.Clone(fresh), func(f Symbols) bool { return len(f.IDs) == 0 || s.written.Has(f.Block) })
	s.mu.Unlock()

	durable, err := sync()
	if !durable {
		obsolete = nil
	}
	return errors.Join(err, s.apply(fresh, obsolete))
}

// apply changes each symbol file once. The caller holds writing.
func (s *symbolStore) apply(fresh []Symbols, obsolete []blockKey) error {
	changes := map[uint32]symbolChange{}
	for _, f := range fresh {
		c := changes[f.Block/blocksPerSymbolFile]
		c.add = append(c.add, f)
		changes[f.Block/blocksPerSymbolFile] = c
	}
	for _, key := range s.updateLocators(fresh, obsolete) {
		c := changes[key.block/blocksPerSymbolFile]
		c.drop = append(c.drop, key)
		changes[key.block/blocksPerSymbolFile] = c
	}
	for _, number := range slices.Sorted(maps.Keys(changes)) {
		if err := s.file(number).change(changes[number]); err != nil {
			return err
		}
	}
	return nil
}

// updateLocators adds the fresh blocks and removes the obsolete ones. It returns
// the obsolete blocks that have symbols on disk.
func (s *symbolStore) updateLocators(fresh []Symbols, obsolete []blockKey) (held []blockKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	known := s.locators
	gone := map[locator]bool{}
	for _, key := range obsolete {
		if _, found := slices.BinarySearchFunc(known, key.locator(), compareLocators); found {
			held, gone[key.locator()] = append(held, key), true
		}
	}
	for _, f := range fresh {
		l := blockKey{f.Block, f.Digest}.locator()
		if _, found := slices.BinarySearchFunc(known, l, compareLocators); !found {
			s.locators = append(s.locators, l)
		}
	}
	if len(s.locators) > len(known) || len(gone) > 0 {
		slices.SortFunc(s.locators, compareLocators)
		s.locators = slices.DeleteFunc(slices.Compact(s.locators), func(l locator) bool { return gone[l] })
	}
	return held
}
