package form

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// find looks for a block, and checks that what it found is in place.
func (b block) find(t *testing.T, old Old, tables ...*Table) Match {
	t.Helper()
	got := make([]byte, len(b.data))
	m, found := Find(got, b.chunks(t), b.pieces, old, tables), 0
	for _, e := range m.Extents {
		if found += e.End - e.Start; !bytes.Equal(got[e.Start:e.End], b.data[e.Start:e.End]) {
			t.Fatalf("%+v has the wrong bytes", e)
		}
	}
	if found != m.Found {
		t.Fatalf("the extents have %d bytes, and Found is %d", found, m.Found)
	}
	return m
}

// patch returns what a match and the patch for a mask make, or nil if they leave a gap.
func (b block) patch(m Match, mask wire.Mask, old Old) []byte {
	got := make([]byte, len(b.data))
	var ranges []Range
	if mask.Count() > 0 {
		ranges = MissingRanges(b.data, slices.Values(b.pieces), mask)
	}
	for _, r := range ranges {
		copy(got[r.Start:r.End], b.data[r.Start:])
	}
	if !m.Complete(got, ranges, old) {
		return nil
	}
	return got
}

// update makes a block from the old files and a patch, and returns how many bytes were not found.
func (b block) update(t *testing.T, old Old, tables ...*Table) (missing int) {
	t.Helper()
	m := b.find(t, old, tables...)
	if !bytes.Equal(b.patch(m, m.Missing, old), b.data) {
		t.Fatal("the patch and the old files do not make the block")
	}
	return len(b.data) - m.Found
}

func TestWhatIsFound(t *testing.T) {
	const someChunks = 6 * MeanChunk
	x, y, z, tiny := noise(1, 100*kib), noise(2, 60*kib), noise(3, 500), tinyFiles(200)
	for name, c := range map[string]struct {
		old, sent  files
		needsTable bool
		missing    int
	}{
		"the same":               {files{x, y}, files{x, y}, false, 0},
		"edited":                 {files{x, y}, files{edited(x, 50*kib), y}, false, someChunks},
		"shifted":                {files{x}, files{slices.Concat(z[:6], x)}, false, someChunks},
		"cut at the front":       {files{x}, files{x[10_000:]}, false, 0},
		"halves swapped":         {files{slices.Concat(x, y)}, files{slices.Concat(y, x)}, false, someChunks},
		"one small file changed": {files{x, z, y}, files{x, edited(z, 9), y}, false, len(z)},
		"one tiny file changed":  {tiny, slices.Concat(tiny[:99], files{[]byte("other")}, tiny[100:]), false, 2 * tinyFile},
		"bytes of a tiny file went to the next": {
			files{[]byte("ab"), nil, []byte("c")}, files{[]byte("a"), []byte("b"), []byte("c")}, false, 3,
		},
		"zeros":           {files{make([]byte, 40*kib)}, files{make([]byte, 10*maxChunk)}, false, 0},
		"renamed":         {files{nil, nil, x, z}, files{z, x}, true, 0},
		"duplicated":      {files{y}, files{y, y, y}, true, 0},
		"joined into one": {files{nil, x, y}, files{slices.Concat(y, x)}, true, someChunks},
		"split in two":    {files{nil, nil, x}, files{x[:33_333], x[33_333:]}, true, 0},
	} {
		t.Run(name, func(t *testing.T) {
			b := blockOf(c.sent...)
			if got := b.update(t, c.old, c.old.table()); got > c.missing {
				t.Errorf("with a table, %d bytes are missing", got)
			}
			if got := b.update(t, c.old); got > c.missing != c.needsTable {
				t.Errorf("with no table, %d bytes are missing", got)
			}
		})
	}
}

func TestAShiftedFileIsFoundWhileOnlyOthersAreInATable(t *testing.T) {
	old := files{noise(1, 100*kib), noise(2, 10*kib)}
	others := old[1:].emptyTable()
	others.Add(old[1], Place{File: 1})
	if got := blockOf(old[0][6:]).update(t, old, old[:1].emptyTable(), others); got > 0 {
		t.Errorf("%d bytes are missing", got)
	}
}

func TestOnePatchServesDifferentOldVersions(t *testing.T) {
	random, data := rand.New(rand.NewPCG(1, 1)), noise(1, 400*kib)
	for name, b := range map[string]block{
		"one file":               blockOf(data[:100*kib]),
		"more chunks than parts": blockOf(slices.Collect(slices.Chunk(data, 199))...),
	} {
		var olds [2]files
		var matches [2]Match
		for i := range olds {
			version := edited(b.data, random.IntN(len(b.data)), random.IntN(len(b.data)), i*(len(b.data)-1))
			for _, p := range b.pieces {
				olds[i] = append(olds[i], version[p.Start:p.End])
			}
			matches[i] = b.find(t, olds[i])
		}
		union := matches[0].Missing.Union(matches[1].Missing)
		if union.Count() > 6 || union.Len() > wire.MaxMaskLen {
			t.Errorf("%s: six changed bytes ask for %d of %d parts", name, union.Count(), union.Len())
		}
		for i, m := range matches {
			if !bytes.Equal(b.patch(m, union, olds[i]), b.data) {
				t.Errorf("%s: the union does not serve version %d", name, i)
			}
			if b.patch(m, matches[1-i].Missing, olds[i]) != nil {
				t.Errorf("%s: version %d takes the other's patch for enough", name, i)
			}
		}
	}
}

func TestATableThatIsOutOfDateFindsNoWrongByte(t *testing.T) {
	data := noise(1, 50*kib)
	b, table := blockOf(data), files{nil, data}.table()
	for name, now := range map[string][]byte{"gone": nil, "rewritten": noise(2, len(data)), "cut": data[:100]} {
		if m := b.find(t, files{nil, now}, table); m.Found > 0 {
			t.Errorf("%d bytes were found in a file that is %s", m.Found, name)
		}
	}
}

// The table gets as many chunks as 100 GB have, but only the first megabytes are real.
func TestASampleOf100GBFitsItsMemoryAndFindsBlocks(t *testing.T) {
	const total, memory, blocks = 100e9, 12 << 20, 6
	old := files{nil, noise(1, blocks*index.BlockSize)}
	var table *Table
	if took := allocated(func() {
		table = NewTable(total, len(old), memory)
		table.Add(old[1][:index.BlockSize], Place{File: 1})
	}); took > memory+64*kib {
		t.Errorf("the table takes %d bytes", took)
	}
	random := rand.NewPCG(1, 1)
	for range int64(total) / MeanChunk {
		table.insert(MeanChunk, random.Uint64()>>(64-8*wire.FormHashSize), 0)
	}
	table.Add(old[1][index.BlockSize:], Place{1, index.BlockSize}) // these come last, when it is fullest
	for i := range blocks - 1 {
		if missing := blockOf(old[1][i*index.BlockSize+6:][:index.BlockSize]).update(t, old, table); missing > 0 {
			t.Errorf("%d bytes of block %d are missing", missing, i)
		}
	}
}

func TestATableTakesMoreThanItWasMadeFor(t *testing.T) {
	old := files{nil, noise(1, 512*kib)}
	for _, memory := range []int64{-1, 0, 100, 1 << 20} {
		table := NewTable(1, 1, memory)
		table.Add(old[1], Place{File: 1})
		missing := blockOf(old[1]).update(t, old, table)
		if size := int64(len(table.slots)) * entrySize; size > max(memory, maxProbes*entrySize) || memory == 1<<20 && missing > 0 {
			t.Errorf("with a memory of %d, it takes %d bytes and misses %d", memory, size, missing)
		}
	}
}
