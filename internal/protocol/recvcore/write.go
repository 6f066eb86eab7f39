package recvcore

import (
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/blocks"
)

// checkpointEvery, and the time for which young symbols are left out, leave over half
// a second for the syncs, of the two seconds that a crash may cost.
const checkpointEvery = 700 * time.Millisecond

// startBlock gives one block to a worker, and reports whether there was one.
func (t *transfer) startBlock(now time.Duration) bool {
	work, ok := t.blocks.Next()
	if !ok {
		return false
	}
	job, generation := &Block{Work: work}, t.jobs.generation
	t.jobs.blocks++
	t.jobs.anyBlock = true
	t.shared.working++
	t.waits.workedAt = now
	t.start(job, func(now time.Duration, err error) {
		t.jobs.blocks--
		t.shared.working--
		void := generation != t.jobs.generation
		if t.blocks.Finish(&job.Work, void || err != nil); void {
			return
		}
		if t.fail(err); err == nil && job.Result == blocks.Wrong {
			t.noteWrongBlock()
		}
		t.runs.changed(now)
	})
	return true
}

func (t *transfer) noteWrongBlock() {
	t.totals.wrongBlocks++
	if n := t.totals.wrongBlocks; n&(n-1) == 0 { // a power of two
		t.shared.notice("a block did not match its digest and is fetched again (%d so far): "+
			"something sends wrong symbols, or damages them past the checksum", n)
	}
}

// stores reports whether the transfer's state is open, and takes symbols.
func (t *transfer) stores() bool {
	return !t.inOrder && t.setup.adopted && !t.setup.stale
}

// checkpointDue returns when the next checkpoint may begin.
func (t *transfer) checkpointDue() time.Duration {
	switch {
	case t.stage != receiving || !t.stores() || t.jobs.checkpoint:
		return Never
	case t.shared.pool.Tight(), t.waitsForSpace():
		return t.jobs.checkpointAt + checkpointEvery/10
	}
	return t.jobs.checkpointAt + checkpointEvery
}

// checkpoint makes the progress durable, and moves the symbols of undecoded blocks from
// memory to the store. With publish it also publishes the files that are whole.
func (t *transfer) checkpoint(now time.Duration, publish bool) {
	last := t.stage == closing
	job := &Checkpoint{Symbols: t.blocks.ToSave(now, last, t.setup.layout != nil), Pages: t.index.TakeUnsaved(), Done: t.done()}
	job.Discard, t.setup.discard = t.setup.discard, nil
	if publish {
		// Only blocks that are settled by now count, so the last file is always left for Publish.
		vouched, settled := t.index.Vouched(), slices.Clone(t.blocks.Holdings.Blocks.Settled())
		job.Vouched = func(first, end uint32) bool { return settled.Covers(first, end) && vouched(first, end) }
	}
	job.Updating = publish && t.search.listed != nil
	generation, held := t.jobs.generation, t.blocks.Holdings.Blocks.Held()
	t.jobs.checkpoint, t.jobs.checkpointAt = true, now
	t.start(job, func(_ time.Duration, err error) {
		t.jobs.checkpoint = false
		t.blocks.Saved(job.Symbols, err == nil)
		if last {
			t.noteSaveError(err)
		} else if generation == t.jobs.generation {
			if t.fail(err); job.Updating {
				t.search.reach, t.search.checkpointed = job.Reach, held
			}
		}
	})
}

// noteSaveError tells of a failure to keep what arrived, unless another failure is about to be told.
func (t *transfer) noteSaveError(err error) {
	if err != nil && t.interrupted() {
		t.shared.notice("the last checkpoint failed: %v", err)
	}
}
