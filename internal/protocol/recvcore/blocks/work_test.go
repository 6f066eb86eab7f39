package blocks

import (
	"slices"
	"testing"

	"downpour/internal/protocol/index"
)

func TestABlockIsDecodedOnceItHasEnoughSymbols(t *testing.T) {
	r := started(t, 2)
	r.wantAdd(1, k-1, true, false)
	r.wantNeeds(whole(0, 1), more(1, 1))
	if r.wantAdd(1, 1, true, true); r.Idle() || r.Busy() {
		t.Error("a block that waits for a worker is neither idle nor busy")
	}
	w := r.decode(1)
	if countIntact(t, w.Symbols, symbolSize) != k || w.Stored || w.Local || !r.Busy() {
		t.Errorf("Stored is %v, Local %v and Busy %v", w.Stored, w.Local, r.Busy())
	}
	r.wantAdd(1, 1, true, false)
	r.wantNoWork()
	if r.finish(w, Settled); !r.Idle() || r.FoundLocal() || !slices.Equal(r.index.written, []uint32{1}) {
		t.Errorf("Idle is %v, FoundLocal %v, and the index was told of %v", r.Idle(), r.FoundLocal(), r.index.written)
	}
	r.wantNeeds(whole(0, 1))
}

func TestNoWorkIsGivenBeforeTheStartOrWithoutTheIndexsConsent(t *testing.T) {
	r := newRig(t, 2, 100, false)
	r.index.withheld = span(1, 2)
	r.wantAdd(0, k, true, false)
	r.wantAdd(1, k, true, false)
	r.wantNoWork()
	r.Start(nil, 0, false)
	r.finish(r.decode(0), Settled)
	r.wantNoWork()
	r.index.withheld = nil
	r.ScheduleNext() // it is only for blocks that leave in order
	r.wantNoWork()
	r.Describe(span(0, 2))
	r.finish(r.decode(1), Settled)
}

func TestTooFewDistinctSymbolsAreAskedForAgain(t *testing.T) {
	r := started(t, 1)
	r.add(0, k)
	w := r.decode(0)
	r.add(0, 1)
	w.Distinct = k - 3
	r.finish(w, Short)
	r.wantNeeds(more(0, 2))

	r.wantAdd(0, 2, true, true)
	w = r.decode(0)
	w.Distinct = k
	r.finish(w, Short)
	r.wantNeeds(more(0, 1))

	r.wantAdd(0, 1, true, true)
	w = r.decode(0)
	r.add(0, 1)
	w.Distinct = k + 1
	r.finish(w, Short)
	r.finish(r.decode(0), Settled)
}

func TestWrongSymbolsAreForgottenWhereverTheyAre(t *testing.T) {
	r := started(t, 1)
	r.Adopt([]Kept{{Block: 0, Digest: recordOf(0).Digest, SymbolSize: symbolSize, Count: 2}})
	r.add(0, 2)
	r.checkpoint()
	r.add(0, k-4)
	r.finish(r.decode(0), Wrong)
	r.wantChunks(0)
	r.wantNeeds(whole(0, 1))
	r.add(0, k)
	w := r.decode(0)
	if r.finish(w, Settled); w.Stored {
		t.Error("the store is still taken to have symbols")
	}
}

func TestAFailedJobSettlesNothing(t *testing.T) {
	r := started(t, 1)
	r.add(0, k)
	w := r.decode(0)
	w.Result = Settled
	if r.Finish(w, true); r.Written() > 0 || r.Busy() {
		t.Errorf("%d bytes are written, and Busy is %v", r.Written(), r.Busy())
	}
}

func TestZerosAreWrittenOnceAndNeverAskedFor(t *testing.T) {
	r := newRig(t, 3, 100, false)
	r.index.records[1] = index.Record{Length: blockSize, Zeros: true}
	r.Start(nil, 0, false)
	if r.wantNeeds(whole(0, 1), whole(2, 3)); r.Comparing() {
		t.Error("writing zeros counts as comparing")
	}
	r.add(2, k)
	r.finish(r.decode(2), Settled) // it frees memory, and so comes first
	r.finish(r.check(1), Settled)
	r.Describe(span(0, 3))
	r.wantNoWork()
}

func TestBlocksThatMayBeOnDiskAreCheckedFromWhereTheLastTryStopped(t *testing.T) {
	r := newRig(t, 5, 100, false)
	r.WantAll()
	r.add(3, k)
	r.Start(span(1, 4), 2*index.BlockSize, false)
	if r.wantNeeds(whole(0, 1), whole(4, 5)); r.Holdings.Checking != 3 || !r.Comparing() {
		t.Errorf("%d blocks are to be checked, and Comparing is %v", r.Holdings.Checking, r.Comparing())
	}
	second, third, first := r.check(2), r.check(3), r.check(1)
	if !first.Local || r.Comparing() {
		t.Errorf("Local is %v, and Comparing %v", first.Local, r.Comparing())
	}
	r.finish(second, Absent)
	r.finish(third, Absent)
	r.finish(first, Settled)
	r.finish(r.decode(3), Settled)
	if r.wantNeeds(whole(0, 1), whole(2, 3), whole(4, 5)); r.Holdings.Checking != 0 || !r.FoundLocal() {
		t.Errorf("%d blocks are to be checked, and FoundLocal is %v", r.Holdings.Checking, r.FoundLocal())
	}
}
