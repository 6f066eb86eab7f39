package sendcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/wire"
)

func lacking(first, end int) wire.Mask {
	return wire.NewMask(testChunks, func(chunk int) bool { return first <= chunk && chunk < end })
}

// patchNeed asks for the chunks [first, end) of a block.
func patchNeed(block uint32, first, end int) wire.Need {
	return wire.Need{First: block, End: block + 1, Missing: lacking(first, end)}
}

// patch is all of the patch that has the first chunks of a block.
func patch(block uint32, chunks int) sent {
	return sent{block, formOf(patchRecipe(lacking(0, chunks))), chunks}
}

func searching(undecided uint32, patches ...wire.Need) wire.Report {
	return wire.Report{Updating: true, Update: wire.Update{Undecided: undecided, Patches: patches}}
}

func TestAPatchWaitsUntilEveryUpdaterHasSaidWhatItLacks(t *testing.T) {
	d := newFormsDriver(t)
	d.tell(1, searching(0))
	d.tell(2, searching(testBlocks, patchNeed(3, 0, 4), patchNeed(7, 0, 4)))
	d.tell(3, wire.Report{}) // it has no old files, and is not waited for
	d.wantSent(minPatience / 4)
	d.tell(1, searching(7, patchNeed(3, 2, 8)))
	d.wantSent(minPatience/4, patch(3, 8))
	d.tell(1, searching(8))
	d.wantSent(moment, patch(7, 4))
}

func TestAPatchDoesNotWaitForAnUpdaterThatHasLeft(t *testing.T) {
	d := newFormsDriver(t)
	d.tell(1, searching(0))
	d.tell(2, searching(testBlocks, patchNeed(3, 0, 4)))
	d.tell(1, wire.Report{Failed: true, Updating: true})
	d.wantSent(moment, patch(3, 4))
}

func TestASlowUpdaterIsWaitedForOnceUntilItCatchesUp(t *testing.T) {
	d := newFormsDriver(t)
	d.tell(1, searching(0))
	d.tell(2, searching(4, patchNeed(3, 0, 4)))
	d.wantSent(minPatience)
	d.wantSent(minPatience/2, patch(3, 4))
	d.tell(1, searching(1))
	d.tell(2, searching(6, patchNeed(5, 0, 4)))
	d.wantSent(moment, patch(5, 4))

	d.tell(1, searching(6))
	d.tell(2, searching(8, patchNeed(7, 0, 4)))
	d.wantSent(minPatience / 2)
	d.tell(1, searching(8, patchNeed(7, 4, 6)))
	d.wantSent(moment, patch(7, 6))
}

func TestUpdatersThatWereLeftBehindWaitForEachOther(t *testing.T) {
	d := newFormsDriver(t)
	d.tell(1, searching(0))
	d.tell(2, searching(0))
	d.tell(3, searching(testBlocks, patchNeed(20, 0, 4)))
	d.wantSent(2*minPatience, patch(20, 4))
	d.tell(3, wire.Report{Done: true})
	d.tell(1, searching(4, patchNeed(3, 0, 4)))
	d.wantSent(minPatience / 2)
	d.tell(2, searching(4, patchNeed(3, 4, 6)))
	d.wantSent(moment, patch(3, 6))
}

func TestPatienceGrowsWithTheRunUpToALimit(t *testing.T) {
	for age, patience := range map[time.Duration]time.Duration{time.Minute: 11 * time.Second, 10 * time.Minute: maxPatience} {
		d := newFormsDriver(t)
		d.scheduler.gate.began = d.now - age
		d.tell(1, searching(0))
		d.tell(2, searching(4, patchNeed(3, 0, 4)))
		d.wantSent(patience - time.Second)
		d.wantSent(2*time.Second, patch(3, 4))
	}
}

func TestAPatchIsRepairedOrReplacedByAWiderOne(t *testing.T) {
	d, narrow := newFormsDriver(t), patch(3, 8)
	shortOfNarrow := patchNeed(3, 0, 8)
	shortOfNarrow.Symbols, shortOfNarrow.Form = 5, narrow.form.Tag()
	d.tell(1, searching(testBlocks, patchNeed(3, 0, 8)))
	d.wantSent(moment, narrow)
	d.tell(1, searching(testBlocks, shortOfNarrow))
	d.wantSent(moment, sent{3, narrow.form, 5})

	// A latecomer that lacks less is sent the same patch, whose symbols are of use to the first too.
	d.tell(2, searching(testBlocks, patchNeed(3, 0, 2)))
	d.wantSent(moment, narrow)
	d.tell(3, searching(testBlocks, patchNeed(3, 8, 12)))
	d.tell(1, searching(testBlocks, shortOfNarrow))
	d.wantSent(moment, patch(3, 12))
}

func TestAPatchThatIsUnderWayIsNotReplaced(t *testing.T) {
	d := newFormsDriver(t)
	d.tell(1, searching(testBlocks, patchNeed(3, 0, 8)))
	d.wantSent(moment, patch(3, 8))
	early := searching(testBlocks, patchNeed(3, 8, 12))
	early.Hello.Forms = true
	d.report(2, 2, 0, 0, early)
	d.wantSent(moment)
	d.tell(2, early)
	d.wantSent(moment, patch(3, 12))
}
