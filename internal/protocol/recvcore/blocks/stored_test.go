package blocks

import (
	"slices"
	"testing"

	"downpour/internal/protocol/index"
)

// wantSaved takes a checkpoint, which must store symbols of these blocks.
func (r *rig) wantSaved(last bool, want ...uint32) {
	r.t.Helper()
	var got []uint32
	saves := r.ToSave(r.now, last, true)
	for _, s := range saves {
		got = append(got, s.Block)
	}
	if r.Saved(saves, true); !slices.Equal(got, want) {
		r.t.Fatalf("the checkpoint has the blocks %v, want %v", got, want)
	}
}

func TestACheckpointLeavesWhatWillSoonDecode(t *testing.T) {
	const running, queued, old, young, undescribed = 0, 1, 2, 3, 4
	r := started(t, 5)
	delete(r.index.records, undescribed)
	r.add(running, k)
	r.add(queued, k)
	r.add(old, 1)
	r.add(undescribed, 1)
	w := r.decode(running)
	r.now++
	r.add(old, perChunk)
	r.add(young, 1)
	r.now = youngFor
	r.wantSaved(false, old)
	r.wantSaved(true, running, queued, young)
	r.Finish(w, true)
	r.wantChunks(1)
}

func TestYoungSymbolsAreStoredWhenMemoryIsTight(t *testing.T) {
	r := newRig(t, 2, 2, false)
	r.add(0, 1)
	r.wantSaved(false)
	r.add(1, 1)
	r.wantSaved(false, 0, 1)
	if r.wantChunks(0); r.HasSymbols() || !r.HasAny() {
		t.Error("the symbols should be in the store alone")
	}
}

func TestSymbolsThatComeDuringACheckpointStayInMemory(t *testing.T) {
	r := started(t, 1)
	r.add(0, 3)
	saves := r.ToSave(0, true, true)
	r.add(0, 2)
	if s := saves[0]; countIntact(t, s.Symbols, symbolSize) != 3 || s.Digest != recordOf(0).Digest || s.SymbolSize != symbolSize {
		t.Errorf("the checkpoint has %v of %v", s.Symbols[0].IDs, s.Digest)
	}
	r.Saved(saves, true)
	r.wantAdd(0, k-5, true, true)
	w := r.decode(0)
	if got := countIntact(t, w.Symbols, symbolSize); got != k-3 || !w.Stored {
		t.Errorf("%d symbols are in memory, and Stored is %v", got, w.Stored)
	}
	r.finish(w, Settled)
}

func TestAFailedCheckpointLosesNothing(t *testing.T) {
	r := started(t, 1)
	r.add(0, 3)
	r.Saved(r.ToSave(0, true, true), false)
	r.add(0, k-3)
	w := r.decode(0)
	if got := countIntact(t, w.Symbols, symbolSize); got != k || w.Stored {
		t.Errorf("%d symbols are in memory, and Stored is %v", got, w.Stored)
	}
	r.finish(w, Settled)
}

func TestSettledBlocksGiveTheirShareOfTheStoreBack(t *testing.T) {
	r := started(t, 2)
	r.add(0, 3)
	r.checkpoint()
	r.add(1, 3)
	saves := r.ToSave(0, true, true)
	for block := range uint32(2) {
		r.add(block, k-3)
		r.finish(r.decode(block), Settled)
	}
	if r.Saved(saves, true); r.stored.addedBytes != 0 {
		t.Errorf("%d bytes still count as stored", r.stored.addedBytes)
	}
}

// overclaimed returns a rig whose offer is of one byte, while its records claim full blocks.
func overclaimed(t *testing.T) *rig {
	r := newRig(t, 1, 1000, false)
	r.offer.Bytes, r.index.records[0] = 1, index.Record{Length: index.BlockSize}
	return r
}

// storeAllItCan gives symbols and takes checkpoints, during each of which meanwhile is called. It returns the bytes stored.
func (r *rig) storeAllItCan(listed bool, meanwhile func()) (stored int) {
	for range 12 {
		r.add(0, perChunk)
		saves := r.ToSave(0, true, listed)
		for _, s := range saves {
			stored += countIntact(r.t, s.Symbols, s.SymbolSize) * s.SymbolSize
		}
		meanwhile()
		r.Saved(saves, true)
	}
	return stored
}

func TestStoredSymbolsAreBoundedByTheOffer(t *testing.T) {
	const found = 2 * chunkSize
	for name, c := range map[string]struct {
		listed bool
		want   int
	}{
		"what an earlier try left counts while the listing is withheld": {false, storedBase - found},
		"it does not count once the listing is here":                    {true, storedBase},
	} {
		r := overclaimed(t)
		r.Adopt([]Kept{{Digest: index.Sum(nil), SymbolSize: symbolSize, Count: found / symbolSize}})
		if got := r.storeAllItCan(c.listed, func() {}); got != c.want {
			t.Errorf("%s: %d bytes are stored, want %d", name, got, c.want)
		}
	}
}

func TestAChangeOfSizeDuringACheckpointDoesNotEscapeTheBound(t *testing.T) {
	r := overclaimed(t)
	if got := r.storeAllItCan(false, func() { r.Resize(r.symbolSize - 1) }); got > storedBase+storedPerBlock {
		t.Errorf("%d bytes are stored for an offer of 1", got)
	}
}

func TestAllOfAnHonestTransferCanBeStoredInTwoSizes(t *testing.T) {
	const blocks = 8
	r := newRig(t, blocks, 1000, false)
	for _, size := range []int{symbolSize, symbolSize / 2} {
		r.Resize(size)
		for block := range uint32(blocks) {
			r.add(block, blockSize/size)
		}
		r.checkpoint()
		r.wantChunks(0)
	}
}

func TestStoredSymbolsServeEveryBlockWithTheirDigest(t *testing.T) {
	r := newRig(t, 3, 100, false)
	r.index.records[2] = recordOf(0)
	r.Adopt([]Kept{{Block: 1, Digest: recordOf(0).Digest, SymbolSize: symbolSize, Count: k - 1}})
	r.Start(nil, 0, false)
	r.wantNeeds(more(0, 1), whole(1, 2), more(2, 1))
	r.add(0, 1)
	r.add(2, 1)
	first, twin := r.decode(0), r.decode(2)
	if !first.Stored || !twin.Stored {
		t.Error("the stored symbols are not loaded")
	}
	// The store may let go of them with the first block. The other then gets its own.
	r.finish(first, Settled)
	twin.Distinct = 1
	r.finish(twin, Short)
	r.wantNeeds(whole(1, 2), more(2, k-1))
	r.add(2, k-1)
	r.finish(r.decode(2), Settled)
}

func TestStoredSymbolsCountForTheirBlockUntilItsRecordSaysOtherwise(t *testing.T) {
	r := newRig(t, 4, 100, false)
	clear(r.index.records)
	r.index.records[3] = recordOf(3)
	r.Start(nil, 0, false)
	r.add(3, k)
	r.finish(r.decode(3), Settled)
	r.Adopt([]Kept{
		{Block: 0, Digest: recordOf(0).Digest, SymbolSize: symbolSize, Count: 3},
		{Block: 1, Digest: index.Sum(nil), SymbolSize: symbolSize, Count: 4},
		{Block: 2, Digest: recordOf(2).Digest, SymbolSize: symbolSize / 2, Count: 5},
		{Block: 3, Digest: recordOf(3).Digest, SymbolSize: symbolSize, Count: 6},
		{Block: 4, Digest: recordOf(4).Digest, SymbolSize: symbolSize, Count: 7},
	})
	r.Describe(span(0, 3)) // there are no records yet
	for block, want := range []int{3, 4, 0, 0, 0} {
		if got := r.Holdings.Blocks.Have(uint32(block)); got != want {
			t.Errorf("block %d has %d symbols, want %d", block, got, want)
		}
	}
	for block := range uint32(3) {
		r.index.records[block] = recordOf(block)
	}
	r.Describe(span(0, 3))
	r.wantNeeds(more(0, k-3), whole(1, 3))
}

func TestOnlyWhatWasHereAtTheStartCountsAsReused(t *testing.T) {
	const unchanged, begun, fetched = 0, 1, 2
	r := newRig(t, 3, 1000, false)
	findOnDisk := func(block uint32) {
		w := r.check(block)
		w.Reused = blockSize
		r.finish(w, Settled)
	}
	r.Adopt([]Kept{{Block: begun, Digest: recordOf(begun).Digest, SymbolSize: symbolSize, Count: k / 4}})
	r.Start(span(unchanged, unchanged+1), 0, false)
	findOnDisk(unchanged)
	r.add(begun, k-k/4)
	r.finish(r.decode(begun), Settled)
	r.add(fetched, k/2)
	r.checkpoint()
	r.add(fetched, k/2)
	r.finish(r.decode(fetched), Settled)
	const want = blockSize + blockSize/4
	if got := r.Reused(); got != want {
		t.Errorf("%d bytes were reused, want %d", got, want)
	}

	for range 2 {
		r.Forget()
		r.Adopt(nil)
		r.Start(span(0, 3), 0, false)
		for block := range uint32(3) {
			findOnDisk(block)
		}
		if got := r.Reused(); got != want {
			t.Errorf("after another look at the disk, %d bytes were reused, want %d", got, want)
		}
	}
}
