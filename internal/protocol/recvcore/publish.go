package recvcore

import (
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// whole returns a run that has vouched for the whole index, and the end record, once every block is written.
func (t *transfer) whole() (*run, index.End) {
	for _, n := range t.runs {
		if t.blocks.Holdings.Blocks.Held() != n.offer().BlockLimit() {
			continue
		}
		if end, ok := t.index.Agrees(n.source); ok {
			return n, end
		}
	}
	return nil, index.End{}
}

// publish puts what is left under its final names, if the transfer is whole and no job is in the way.
func (t *transfer) publish(now time.Duration) {
	n, end := t.whole()
	if n == nil || !t.jobs.none() {
		return
	}
	saveRun := t.shared.config.Receipts && !t.inOrder
	if saveRun && t.history.KeepsOut(n.offer(), end.Digest) {
		t.mark(end.Digest) // or the next process would refuse the saved run
		return
	}
	t.stage, t.outcome.end, t.jobs.checkpointAt = publishing, end, now
	t.blocks.DropSymbols()
	job, present := &Publish{End: end}, t.runs
	if saveRun {
		job.SavedRun, job.Pages = savedRun{n.id, n.signed, end.Digest, n.peer.Addr}.append(nil), t.index.TakeUnsaved()
	}
	t.startStep(job, func(now time.Duration) error {
		t.outcome.repeat = !job.Changed && (job.Committed || t.history.Repeats(end.Digest))
		for _, n := range present {
			n.checked = true
		}
		t.commit(now, present)
		return nil
	})
}

// commit records the success, and only then tells of it.
func (t *transfer) commit(now time.Duration, present runs) {
	var offers []wire.Offer
	for _, n := range present {
		offers = append(offers, *n.offer())
	}
	job := &Commit{Status: t.status(now), Updates: t.history.Finish(t.offer().ID, t.outcome.end.Digest, offers)}
	t.outcome.commit = job
	t.startStep(job, func(now time.Duration) error {
		t.finish(now)
		return nil
	})
}
