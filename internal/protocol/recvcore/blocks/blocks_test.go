package blocks

import (
	"math"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

func TestSymbolsOfNoUseAreNotKept(t *testing.T) {
	r := started(t, 2)
	if room, work := r.Add(0, &wire.Block{Symbol: make([]byte, symbolSize-1)}); !room || work || r.HasAny() {
		t.Error("a symbol of another size is kept")
	}
	r.add(0, 10*k)
	r.wantChunks(3)
	r.finish(r.decode(0), Settled)
	r.wantAdd(0, 1, true, false)
	r.wantChunks(0)

	delete(r.index.records, 1)
	r.wantAdd(1, 3*index.BlockSize/symbolSize, true, false)
	if r.pool.used > chunksPerBlock {
		t.Errorf("a block of unknown length takes %d chunks", r.pool.used)
	}
}

func TestInterleavedBlocksKeepTheirOwnSymbols(t *testing.T) {
	r := started(t, 2)
	for range k {
		r.add(1, 1)
		r.add(0, 1)
	}
	r.wantChunks(4)
	for block := range uint32(2) {
		w := r.decode(block)
		if countIntact(t, w.Symbols, symbolSize) != k || w.Symbols[1].IDs[0]%2 != block {
			t.Errorf("block %d has the symbols %v", block, w.Symbols[1].IDs)
		}
		r.finish(w, Settled)
	}
}

func TestAFullPoolTakesNoMore(t *testing.T) {
	r := newRig(t, 6, 4, false)
	r.Start(nil, 0, false)
	r.wantAdd(1, 1, true, false)
	r.wantAdd(2, 1, true, false)
	r.wantAdd(3, 1, true, true) // it is time for a checkpoint
	r.wantAdd(4, 1, true, true)
	r.wantAdd(0, 1, false, false)
	r.wantAdd(4, 1, true, false)
	r.wantNeeds(whole(0, 1), more(1, k-1), more(2, k-1), more(3, k-1), more(4, k-2), whole(5, 6))
}

func TestTightMemoryIsWorkEvenIfABlockCannotBeDecodedYet(t *testing.T) {
	r := newRig(t, 1, 4, false)
	r.wantAdd(0, k+1, true, true)
	r.wantNoWork()
}

func TestAWaitingTransferLeavesHalfThePool(t *testing.T) {
	r := newRig(t, 10, 10, false)
	r.Waiting = true
	for block := range uint32(10) {
		r.add(block, 1)
	}
	r.wantChunks(6)
}

func TestOnlyAWindowIsKeptOfBlocksThatLeaveInOrder(t *testing.T) {
	r := newRig(t, 3, 2*chunksPerBlock, true)
	r.Start(nil, 0, false)
	if r.wantAdd(1, k, true, false); r.Outrun {
		t.Error("a block within the window counts as beyond it")
	}
	if r.wantAdd(2, k, true, false); !r.Outrun {
		t.Error("a block beyond the window went unnoticed")
	}
	r.wantChunks(2)
	r.ScheduleNext()
	r.wantNoWork()

	r.wantAdd(0, k, true, true)
	r.finish(r.decode(0), Settled)
	r.wantAdd(2, k, true, false)
	for block := uint32(1); block < 3; block++ {
		r.ScheduleNext()
		w := r.decode(block)
		r.wantNoWork()
		r.finish(w, Settled)
	}
	r.index.records[3] = index.Record{Zeros: true}
	r.ScheduleNext()
	r.wantNoWork()
}

func TestTheNextBlockDisplacesTheLast(t *testing.T) {
	r := newRig(t, 4, 3, true)
	r.Holdings.Window = 4
	r.Start(nil, 0, false)
	r.add(2, 1)
	r.add(3, 1)
	r.wantAdd(0, 1, true, true)
	r.wantAdd(1, 1, false, false)
	r.wantNeeds(more(0, k-1), whole(1, 2), more(2, k-1), more(3, k-1))
	r.wantAdd(0, perChunk, true, true)
	r.wantNeeds(more(0, k-perChunk-1), whole(1, 2), more(2, k-1), whole(3, 4))
}

func TestTheNextBlockDoesNotDisplaceItself(t *testing.T) {
	r := newRig(t, 1, 1, true)
	r.Holdings.Window = 1
	r.Start(nil, 0, false)
	r.wantAdd(0, perChunk+1, false, false)
	r.wantNeeds(more(0, k-perChunk))
}

func TestProgressCountsBlocksAndSymbols(t *testing.T) {
	r := started(t, 2)
	if r.HasAny() || r.HasSymbols() {
		t.Error("new blocks have something")
	}
	if r.add(0, k); !r.HasAny() || !r.HasSymbols() {
		t.Error("symbols in memory do not count")
	}
	if r.finish(r.decode(0), Settled); !r.HasAny() || r.HasSymbols() {
		t.Error("a block that is settled should count, and not as symbols")
	}
	if r.add(1, 3); r.Written() != blockSize || r.Done() != blockSize+3*symbolSize {
		t.Errorf("%d bytes are written and %d done", r.Written(), r.Done())
	}
}

func TestRoomShrinksWithMemoryAndBacklog(t *testing.T) {
	r := started(t, maxBacklog)
	want := func(inFlight int64, packets int) {
		t.Helper()
		if got := r.Room(inFlight); got != packets {
			t.Errorf("there is room for %d packets, want %d", got, packets)
		}
	}
	want(math.MaxInt64, 1000*perChunk)
	want(100*symbolSize, 100)
	for block := range uint32(maxBacklog) {
		if block == maxBacklog/2 {
			want(math.MaxInt64, (1000-3*int(block))*perChunk/2)
		}
		r.add(block, k+2) // three chunks
	}
	want(100*symbolSize, minRoom)
	for block := range uint32(maxBacklog) {
		r.finish(r.decode(block), Settled)
	}
	want(math.MaxInt64, 1000*perChunk)
}
