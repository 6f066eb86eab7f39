package form

import (
	"bytes"
	"math"
	"math/bits"
	"sort"
)

const (
	// An entry of a Table is a tag from the chunk's hash, above its position plus one.
	positionBits = 44
	entrySize    = 8
	// A table is filled to at most tableLoad, and a chunk lies within maxProbes of its first slot.
	tableLoad = 0.7
	maxProbes = 32
	// minSlots keeps a table for a few chunks from filling by chance.
	minSlots = 256
)

// A Place is where some bytes lie among the old files.
type Place struct {
	File   int32
	Offset int64
}

// A Table finds chunks in old files. If it has no room for all, it keeps a sample that is
// chosen by hash. Those then lead Find to their neighbours.
//
// Any goroutines may use it for matching at once, but not while one calls Add.
type Table struct {
	// slots is made by the first Add, with the length size.
	slots []uint64
	size  int64
	// threshold is the highest mixed hash that is in the sample.
	threshold uint64
	// All bytes that were added are numbered in order. Each stretch is some that follow each other in a file.
	stretches []stretch
	// expected is how many there will be once all the files have been added.
	added, expected int64
}

type stretch struct {
	position int64
	place    Place
}

func expectedChunks(bytes int64, files int) float64 { return float64(bytes/MeanChunk + int64(files)) }

// TableSize returns the memory that a table takes to hold every chunk of some files.
func TableSize(bytes int64, files int) int64 {
	return entrySize * (minSlots + int64(expectedChunks(bytes, files)/tableLoad))
}

// NewTable returns an empty table for some files, which takes at most the given memory, and none until it is used.
func NewTable(bytes int64, files int, memory int64) *Table {
	t := &Table{threshold: math.MaxUint64, expected: bytes}
	size := TableSize(bytes, files)
	if memory < size {
		t.threshold = uint64(float64(max(memory, 0))/float64(size)*(1<<32)) << 32
	}
	t.size = max(min(size, memory)/entrySize, maxProbes)
	return t
}

// complete reports whether the table has every chunk of its files.
func (t *Table) complete() bool { return t.threshold == math.MaxUint64 && t.added >= t.expected }

// locate returns a chunk's first slot and its tag, and whether it is in the sample.
func (t *Table) locate(length int, hash uint64) (slot int, tag uint64, sampled bool) {
	key := hash<<16 | uint64(length)
	const odd1, odd2 = 0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F
	first, _ := bits.Mul64((key^key>>29)*odd1, uint64(t.size))
	return int(first), hash << positionBits, key*odd2 <= t.threshold
}

// Add enters the chunks of some bytes that lie at a place. Of equal chunks it keeps the first.
func (t *Table) Add(data []byte, at Place) {
	if len(data) == 0 || t.added+int64(len(data)) >= 1<<positionBits {
		return
	}
	if t.slots == nil {
		t.slots = make([]uint64, t.size)
	}
	if len(t.stretches) == 0 || t.place(t.added) != at {
		t.stretches = append(t.stretches, stretch{t.added, at})
	}
	end := len(data)
	if data[0] == 0 && bytes.Equal(data[1:], data[:end-1]) {
		end = min(end, maxChunk) // one chunk of zeros is like the next
	}
	for r := range cutFile(data, 0, end) {
		t.insert(r.End-r.Start, shortHash(data[r.Start:r.End]), t.added+int64(r.Start))
	}
	t.added += int64(len(data))
}

func (t *Table) insert(length int, hash uint64, position int64) {
	slot, tag, sampled := t.locate(length, hash)
	for probe := 0; sampled && probe < maxProbes; probe++ {
		switch entry := &t.slots[(slot+probe)%len(t.slots)]; {
		case *entry == 0:
			*entry = tag | uint64(position+1)
			return
		case (*entry^tag)>>positionBits == 0:
			return
		}
	}
}

// find returns where a chunk probably lies.
func (t *Table) find(c Chunk) (Place, bool) {
	if t.slots == nil {
		return Place{}, false
	}
	slot, tag, sampled := t.locate(c.End-c.Start, c.Hash)
	for probe := 0; sampled && probe < maxProbes; probe++ {
		switch entry := t.slots[(slot+probe)%len(t.slots)]; {
		case entry == 0:
			return Place{}, false
		case (entry^tag)>>positionBits == 0:
			return t.place(int64(entry^tag) - 1), true
		}
	}
	return Place{}, false
}

func (t *Table) place(position int64) Place {
	s := t.stretches[sort.Search(len(t.stretches), func(i int) bool { return t.stretches[i].position > position })-1]
	return Place{s.place.File, s.place.Offset + position - s.position}
}
