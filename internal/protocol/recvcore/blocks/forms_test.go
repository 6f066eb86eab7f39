package blocks

import (
	"slices"
	"testing"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

var someChunks = wire.NewMask(8, func(chunk int) bool { return chunk == 3 })

// formOf returns a form that takes so many symbols.
func formOf(class wire.Class, hash uint64, symbols int) wire.Form {
	f := wire.Form{Class: class, Hash: hash, Length: int32(symbols*symbolSize - symbolSize/2)}
	if class != wire.ChunkList {
		f.Level = form.Default
	}
	return f
}

// needs returns those of a class, one for each block, as a report gives them.
func (r *rig) needs(class wire.Class) []wire.Need {
	needs := slices.Collect(r.tracker(class).Each())
	for i := range needs {
		r.Holdings.Describe(&needs[i], class)
	}
	return needs
}

// wantLack checks that all that is needed of a class is some symbols of a form of block 0.
func (r *rig) wantLack(f wire.Form, symbols int) {
	r.t.Helper()
	if got := r.needs(f.Class); len(got) != 1 || got[0].Form != f.Tag() || got[0].Symbols != symbols {
		r.t.Fatalf("the needs are %+v, want %d symbols of %+v", got, symbols, f)
	}
}

// takingForms returns one block, for which a sender takes all needs.
func takingForms(t *testing.T, old bool) *rig {
	r := newRig(t, 1, 100, false)
	r.SetForms(true, true)
	r.Start(nil, 0, old)
	r.Search(Search{Match: true, Reach: index.MaxBlocks})
	return r
}

// matched returns one block that waits for a patch.
func matched(t *testing.T, found int) *rig {
	r := takingForms(t, true)
	r.addForm(0, formOf(wire.ChunkList, 1, 1), 1)
	w := r.decode(0)
	w.Match = form.Match{Missing: someChunks, Found: found}
	r.finish(w, Matched)
	return r
}

func TestRivalFormsNeverMixAndTheNearestIsAskedFor(t *testing.T) {
	r, one, other := takingForms(t, false), formOf(wire.Whole, 1, 8), formOf(wire.Whole, 2, 8)
	r.add(0, k-6)
	r.addForm(0, one, 2)
	r.wantLack(wire.Plain, 6)
	r.addForm(0, one, 1)
	r.wantLack(one, 5)
	r.addForm(0, other, 7)
	r.wantLack(other, 1)
	r.wantNoWork()
	r.addForm(0, one, 5)
	w := r.decode(0)
	if r.finish(w, Settled); w.Form != one || w.counted != 8 || r.HasSymbols() {
		t.Errorf("%d symbols of %+v were decoded, and HasSymbols is %v", w.counted, w.Form, r.HasSymbols())
	}
}

func TestOnlyAFewRivalsAreKept(t *testing.T) {
	r, best := takingForms(t, false), formOf(wire.Whole, 1, 8)
	r.add(0, 1)
	r.addForm(0, best, 7)
	for hash := range uint64(50) {
		r.addForm(0, formOf(wire.Whole, 2+hash, 8), 1)
	}
	r.wantChunks(maxRivals)
	r.wantLack(best, 1)
	r.SetForms(false, false)
	r.wantLack(wire.Plain, k-1)
}

func TestAFormIsNotAskedForWhileTheRunIsPlain(t *testing.T) {
	r, packed := takingForms(t, false), formOf(wire.Whole, 1, 8)
	r.addForm(0, packed, 6)
	r.SetForms(false, false)
	r.addForm(0, packed, 1) // it was on its way
	r.wantLack(wire.Plain, 0)
	r.SetForms(true, true)
	r.wantLack(packed, 1)
}

func TestAFormThatFailedToDecodeIsTakenUpAgainWhenFormsReturn(t *testing.T) {
	r, packed := takingForms(t, false), formOf(wire.Whole, 1, 8)
	fail := func() {
		w := r.decode(0)
		w.Distinct = 8
		r.finish(w, Short)
	}
	r.addForm(0, packed, 8)
	r.SetForms(false, false)
	fail()
	r.wantLack(wire.Plain, 0)
	r.SetForms(true, true)
	fail()
	r.wantLack(packed, 1)
}

func TestAWrongFormIsAskedForPlain(t *testing.T) {
	r, wrong := takingForms(t, false), formOf(wire.Whole, 1, 4)
	r.add(0, 2)
	r.addForm(0, wrong, 4)
	r.finish(r.decode(0), Wrong)
	r.addForm(0, wrong, 3)
	if r.wantLack(wire.Plain, k-2); !r.Holdings.Plain.Has(0) {
		t.Error("the sender is not told")
	}
}

func TestTheNewestPatchIsAskedFor(t *testing.T) {
	r, narrow, wide := matched(t, blockSize/2), formOf(wire.Patch, 2, 3), formOf(wire.Patch, 3, 6)
	r.addForm(0, narrow, 2)
	r.addForm(0, wide, 1)
	r.wantLack(wide, 5)
	r.wantNeeds()
}

func TestPatchesForOthersAreTriedOnlySoOften(t *testing.T) {
	r := matched(t, blockSize/2)
	for hash := range uint64(maxMisfits) {
		r.wantNeeds()
		r.addForm(0, formOf(wire.Patch, 2+hash, 1), 1)
		r.finish(r.decode(0), Misfit)
	}
	r.wantNeeds(whole(0, 1))
}

func TestABlockOfWhichLittleIsFoundIsAskedForWhole(t *testing.T) {
	matched(t, blockSize/leastFound-1).wantNeeds(whole(0, 1))
}

func TestAFormThatIsDoneWithIsNoNewNeed(t *testing.T) {
	r := matched(t, blockSize/2)
	before := r.Holdings.Revision()
	r.addForm(0, formOf(wire.Patch, 2, 1), 1)
	if r.finish(r.decode(0), Settled); r.Holdings.Revision() != before {
		t.Error("a block that was patched would cost a report")
	}
}
