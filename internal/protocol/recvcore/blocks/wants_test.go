package blocks

import "testing"

func TestWhatIsAskedForBeforeTheStart(t *testing.T) {
	r := newRig(t, 3, 100, false)
	r.wantNeeds()
	r.WantAll()
	r.wantNeeds(whole(0, 3))
	r.WantNone()
	r.add(1, 2)
	if r.wantNeeds(); r.Holdings.Checking != 3 || r.Started() {
		t.Errorf("%d blocks are to be checked, and Started is %v", r.Holdings.Checking, r.Started())
	}
	r.Start(nil, 0, false)
	r.wantNeeds(whole(0, 1), more(1, k-2), whole(2, 3))
}

func TestForgetVoidsRunningJobsAndKeepsSymbols(t *testing.T) {
	r := started(t, 3)
	for block := range uint32(3) {
		r.add(block, k)
	}
	r.finish(r.decode(0), Settled)
	void := r.decode(1)
	if r.Forget(); r.Started() || !r.Idle() || r.Written() > 0 {
		t.Errorf("Started is %v, Idle %v, and %d bytes are written", r.Started(), r.Idle(), r.Written())
	}
	r.wantNeeds()
	r.Start(nil, 0, false)
	again := r.decode(1)
	if r.finish(void, Settled); r.Written() > 0 || !r.Busy() {
		t.Error("a job from before Forget has counted")
	}
	if countIntact(t, again.Symbols, symbolSize) != k {
		t.Error("the symbols did not survive")
	}
	r.finish(again, Settled)
	r.finish(r.decode(2), Settled)
	r.wantNeeds(whole(0, 1))
}

func TestResizeKeepsSettledBlocksAndStoredSymbols(t *testing.T) {
	r := started(t, 4)
	r.add(3, 3)
	r.checkpoint()
	for block := range uint32(3) {
		r.add(block, k)
	}
	r.finish(r.decode(0), Settled)
	if r.Resize(symbolSize / 2); r.SymbolSize() != symbolSize/2 {
		t.Errorf("the size is %d", r.SymbolSize())
	}
	r.wantNoWork()
	r.wantChunks(0)
	r.wantNeeds(whole(1, 4))
	r.add(1, 1)
	r.wantNeeds(more(1, 2*k-1), whole(2, 4))
	r.Resize(symbolSize)
	r.wantNeeds(whole(1, 3), more(3, k-3))
}

func TestAJobOnSymbolsOfTheOldSizeCountsOnlyIfItSucceeds(t *testing.T) {
	r := started(t, 3)
	for block := range uint32(3) {
		r.add(block, k)
	}
	settled, short, wrong := r.decode(0), r.decode(1), r.decode(2)
	r.Resize(symbolSize / 2)
	for block := range uint32(3) {
		r.add(block, 1)
	}
	r.finish(settled, Settled)
	r.finish(short, Short)
	r.finish(wrong, Wrong)
	r.wantNeeds(more(1, 2*k-1), more(2, 2*k-1))
}
