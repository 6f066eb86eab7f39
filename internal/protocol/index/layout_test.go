package index

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// filesOfManySizes returns files in three classes, with sizes on and around each boundary.
func filesOfManySizes(random *rand.Rand, n int) []Entry {
	edges := []int64{0, 0, 1, maxSharedFile, maxSharedFile, maxSharedFile + 1, BlockSize, BlockSize + 1, 3 * BlockSize}
	entries := make([]Entry, n)
	for i := range entries {
		entries[i] = Entry{Path: fmt.Sprint(i, "-", random.Uint32()), Size: random.Int64N(maxSharedFile), Class: uint8(3 * i / n)}
		if random.IntN(5) == 0 {
			entries[i].Size = edges[random.IntN(len(edges))]
		}
	}
	return entries
}

// naiveBlocks follows the format's words: it returns the pieces of each block.
func naiveBlocks(entries []Entry) (blocks [][]Piece) {
	var row []int
	for i, e := range entries {
		if e.Size == 0 {
			continue
		}
		if e.Size > maxSharedFile || len(row) > 0 && entries[row[0]].Class != e.Class {
			blocks, row = append(blocks, naiveSplit(entries, row)...), nil
		}
		if e.Size <= maxSharedFile {
			row = append(row, i)
			continue
		}
		for at := int64(0); at < e.Size; at += BlockSize {
			blocks = append(blocks, []Piece{{Entry: i, FileOffset: at, End: int(min(BlockSize, e.Size-at))}})
		}
	}
	return append(blocks, naiveSplit(entries, row)...)
}

func naiveSplit(entries []Entry, row []int) [][]Piece {
	if len(row) == 0 {
		return nil
	}
	var pieces []Piece
	var hashes []uint64
	size := 0
	for _, i := range row {
		sum := Sum([]byte(entries[i].Path))
		hashes = append(hashes, binary.BigEndian.Uint64(sum[:]))
		pieces = append(pieces, Piece{Entry: i, Start: size, End: size + int(entries[i].Size)})
		size += int(entries[i].Size)
	}
	if size <= BlockSize {
		return [][]Piece{pieces}
	}
	cut := 1 + slices.Index(hashes[1:], slices.Min(hashes[1:]))
	return append(naiveSplit(entries, row[:cut]), naiveSplit(entries, row[cut:])...)
}

func TestLayoutMatchesTheNaiveCuts(t *testing.T) {
	for seed := range uint64(200) {
		entries := filesOfManySizes(rand.New(rand.NewPCG(seed, 1)), int(seed))
		l, want := NewLayout(entries), naiveBlocks(entries)
		if int(l.Blocks()) != len(want) {
			t.Fatalf("seed %d: %d blocks, want %d", seed, l.Blocks(), len(want))
		}
		var offset int64
		holders := make([][]uint32, len(entries))
		for block := range l.Blocks() {
			pieces := want[block]
			if got := slices.Collect(l.Pieces(block)); !slices.Equal(got, pieces) {
				t.Fatalf("seed %d: block %d holds %v, want %v", seed, block, got, pieces)
			}
			at, length := l.Block(block)
			if at != offset || length != pieces[len(pieces)-1].End {
				t.Fatalf("seed %d: block %d is %d bytes at %d", seed, block, length, at)
			}
			offset += int64(length)
			for _, p := range pieces {
				holders[p.Entry] = append(holders[p.Entry], block)
			}
		}
		if l.Bytes() != offset {
			t.Fatalf("seed %d: %d bytes, want %d", seed, l.Bytes(), offset)
		}
		for i, blocks := range holders {
			if first, end := l.BlocksOf(i); int(end-first) != len(blocks) || len(blocks) > 0 && first != blocks[0] {
				t.Fatalf("seed %d: entry %d lies in [%d, %d), want %v", seed, i, first, end, blocks)
			}
		}
	}
}

// blockContents names each block by the files in it.
func blockContents(entries []Entry) map[string]bool {
	l, contents := NewLayout(entries), map[string]bool{}
	for block := range l.Blocks() {
		var content []byte
		for p := range l.Pieces(block) {
			content = fmt.Appendln(content, entries[p.Entry].Path, p.FileOffset, p.End-p.Start)
		}
		contents[string(content)] = true
	}
	return contents
}

func TestOneChangedFileChangesFewBlocks(t *testing.T) {
	const edits = 150
	random := rand.New(rand.NewPCG(1, 1))
	entries := make([]Entry, 2000)
	for i := range entries {
		entries[i] = Entry{Path: fmt.Sprint("file", i), Size: 1 + random.Int64N(100_000)}
	}
	before, total := blockContents(entries), 0
	for edit := range edits {
		edited, at := slices.Clone(entries), random.IntN(len(entries))
		switch edit % 3 {
		case 0:
			edited[at].Size = random.Int64N(2 * maxSharedFile)
		case 1:
			edited = slices.Delete(edited, at, at+1)
		default:
			edited = slices.Insert(edited, at, Entry{Path: fmt.Sprint("new", edit), Size: 50_000})
		}
		changed := 0
		for content := range blockContents(edited) {
			if !before[content] {
				changed++
			}
		}
		if total += changed; changed > 8 {
			t.Errorf("edit %d changes %d of %d blocks", edit, changed, len(before))
		}
	}
	if total > 2*edits {
		t.Errorf("%d edits change %d blocks", edits, total)
	}
}

func TestLayoutOfTheLargestFileIsSmall(t *testing.T) {
	var l *Layout
	if used := allocated(func() { l = NewLayout([]Entry{{Path: "big", Size: MaxBytes}}) }); used > 1<<16 {
		t.Errorf("one entry takes %d bytes", used)
	}
	if offset, length := l.Block(l.Blocks() - 1); offset != MaxBytes-BlockSize || length != BlockSize {
		t.Errorf("the last block is %d bytes at %d", length, offset)
	}
}
