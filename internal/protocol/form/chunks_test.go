package form

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A peer that cuts or hashes in another way finds nothing, and asks for the wrong ranges.
func TestGoldenChunkList(t *testing.T) {
	const want = "0fa1c17819818a0a318fa3c472b6162eafc5d0193700091fe102c934400066332c45ec10006f32d8bbdb"
	b := blockOf(noise(1, 12*kib), []byte("tiny"), []byte("files"), make([]byte, 20*kib))
	if got := hex.EncodeToString(b.list()); got != want {
		t.Errorf("it changed to %s", got)
	}
}

func TestChunksHaveTheirMeanLength(t *testing.T) {
	for name, data := range map[string][]byte{"noise": noise(1, index.BlockSize), "text": text(1, index.BlockSize)} {
		chunks := blockOf(data).chunks(t)
		if mean := len(data) / len(chunks); mean < MeanChunk*9/10 || mean > MeanChunk*11/10 {
			t.Errorf("the chunks of %s have a mean of %d bytes", name, mean)
		}
	}
}

func TestCutsSurviveAShift(t *testing.T) {
	data := noise(1, 256*kib)
	known := map[uint64]bool{}
	for _, c := range blockOf(data).chunks(t) {
		known[c.Hash] = true
	}
	for _, shift := range []int{1, 6, hashWindow, minChunk, 5000} {
		for name, shifted := range map[string][]byte{"inserted": slices.Concat(data[:9000], noise(2, shift), data[9000:]), "removed": data[shift:]} {
			changed := slices.DeleteFunc(blockOf(shifted).chunks(t), func(c Chunk) bool { return known[c.Hash] })
			if len(changed) == 0 || len(changed) > 3+shift/minChunk {
				t.Errorf("%d bytes were %s, and %d chunks changed", shift, name, len(changed))
			}
		}
	}
}

func TestOnlyTinyFilesShareAChunk(t *testing.T) {
	random, source := rand.New(rand.NewPCG(1, 1)), noise(1, 64*kib)
	for range 100 {
		var contents [][]byte
		for range 1 + random.IntN(40) {
			contents = append(contents, source[:1+random.IntN(1<<random.IntN(16))])
		}
		b := blockOf(contents...)
		starts := map[int]bool{len(b.data): true}
		for _, c := range b.chunks(t) {
			starts[c.Start] = true
		}
		for _, p := range b.pieces {
			if p.End-p.Start >= tinyFile && (!starts[p.Start] || !starts[p.End]) {
				t.Fatalf("no cut is at an end of %+v", p)
			}
		}
	}
}

func TestTheLongestListsFitAForm(t *testing.T) {
	for _, sizes := range [][]int{{1}, {1, tinyFile}} {
		const length = index.BlockSize / 16
		var contents [][]byte
		for i, total := 0, 0; total < length; i++ {
			contents, total = append(contents, zeros[:sizes[i%len(sizes)]]), total+sizes[i%len(sizes)]
		}
		if got := len(blockOf(contents...).chunks(t)) * chunkEntrySize; got > length/8 {
			t.Errorf("%d bytes in files of %v have a list of %d", length, sizes, got)
		}
	}
}

var zeros [tinyFile]byte

func listOf(lengths ...uint16) (list []byte) {
	for _, length := range lengths {
		list = append(binary.BigEndian.AppendUint16(list, length), zeros[:wire.FormHashSize]...)
	}
	return list
}

func TestBadListsAreRefused(t *testing.T) {
	const length = 20_000
	good := listOf(maxChunk, length-maxChunk)
	if _, err := ParseList(good, length, 1); err != nil {
		t.Fatal(err)
	}
	for n := range len(good) {
		if _, err := ParseList(good[:n], length, 1); err == nil {
			t.Errorf("cut to %d of %d bytes, it parsed", n, len(good))
		}
	}
	for name, list := range map[string][]byte{
		"a spare byte":     append(bytes.Clone(good), 0),
		"past the block":   listOf(maxChunk, length-maxChunk+1),
		"an empty chunk":   listOf(maxChunk, 0, length-maxChunk),
		"too long a chunk": listOf(maxChunk+1, length-maxChunk-1),
		"too many chunks":  listOf(slices.Repeat([]uint16{length / 25}, 25)...),
	} {
		if _, err := ParseList(list, length, 1); err == nil {
			t.Errorf("a list with %s parsed", name)
		}
	}
}

func TestAMaskThatDoesNotSuitAsksForTheWholeBlock(t *testing.T) {
	b := blockOf(noise(1, 30*kib))
	chunks := b.chunks(t)
	second := func(part int) bool { return part == 1 }
	for mask, want := range map[wire.Mask][]Range{
		wire.NewMask(len(chunks), second):                          {chunks[1].Range},
		wire.NewMask(len(chunks)+1, second):                        all(b.data),
		wire.NewMask(len(chunks)-1, second):                        all(b.data),
		wire.NewMask(len(chunks), func(int) bool { return false }): all(b.data),
		{}: all(b.data),
	} {
		if got := MissingRanges(b.data, slices.Values(b.pieces), mask); !slices.Equal(got, want) {
			t.Errorf("%d of %d parts ask for %v, want %v", mask.Count(), mask.Len(), got, want)
		}
	}
}

// A list that parses can be looked for, however it cuts the block, and what is found lies within the block.
func FuzzList(f *testing.F) {
	old := append(tinyFiles(30), noise(1, 5*kib), noise(2, 200))
	b, tables := blockOf(old...), []*Table{old.table()}
	f.Add(b.list())
	f.Add(listOf(3, 100, uint16(len(b.data)-103)))
	f.Fuzz(func(t *testing.T, list []byte) {
		chunks, err := ParseList(list, len(b.data), len(b.pieces))
		if err != nil {
			return
		}
		got := make([]byte, len(b.data))
		for _, tables := range [][]*Table{nil, tables} {
			m := Find(got, chunks, b.pieces, old, tables)
			if whole := m.Found == len(got); m.Found > len(got) || whole != (m.Missing.Count() == 0) || whole != m.Complete(got, nil, old) {
				t.Fatalf("the chunks %v gave %+v", chunks, m)
			}
		}
	})
}
