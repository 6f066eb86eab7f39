package recvcore

import (
	"cmp"
	"fmt"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/recvcore/admission"
)

// lingerEvery is how often a transfer that tells its senders looks whether it has waited long enough.
const lingerEvery = 50 * time.Millisecond

// step does all that the transfer can do now, apart from starting work on blocks, and
// reports whether that may start. stopping says that the receiver is ending.
func (t *transfer) step(now time.Duration, queue *admission.Queue, stopping bool) (ready bool) {
	if t.stage <= publishing && t.outcome.err != nil {
		t.abandon(now)
	}
	if t.stage == receiving {
		if ready = t.receive(now, queue, stopping); t.outcome.err != nil {
			ready = false
			t.abandon(now)
		}
	}
	outOfTime := stopping && t.sayFarewell(now)
	if t.stage == closing {
		t.suspend(now)
	}
	if t.stage == telling && (t.tell(now, queue.Awaited(t.ticket)) || outOfTime) && (!t.jobs.step || t.outcome.err != nil) {
		t.leave()
	}
	t.updateTicket(now)
	return ready && t.stage == receiving
}

func (t *transfer) receive(now time.Duration, queue *admission.Queue, stopping bool) (ready bool) {
	if stopping {
		t.fail(ErrInterrupted)
	}
	if t.fail(t.indexError()); t.outcome.err != nil {
		return false
	}
	if described := t.index.TakeDescribed(); len(described) > 0 {
		t.blocks.Describe(described)
		t.runs.changed(now)
	}
	ready = t.prepare(now, queue)
	if t.advanceSearch(now, ready); ready {
		t.blocks.ScheduleNext()
		t.publish(now)
	}
	t.blocks.Waiting = !t.blocks.Started() && !t.stores()
	if now >= t.checkpointDue() {
		t.checkpoint(now, ready)
	}
	if t.stage == receiving {
		t.updateTicket(now)
		t.fail(cmp.Or(t.indexError(), queue.MustYield(now, t.ticket), t.hopeless(now)))
	}
	return ready
}

// indexError returns what is wrong with the index. That waits until the transfer has been
// taken up, since only then can it be the outcome of a receiver that takes one.
func (t *transfer) indexError() error {
	if !t.setup.started {
		return nil
	}
	return cmp.Or(t.index.Err(), t.shared.config.CheckBytes(t.offer().Name, t.index.Extent()))
}

// updateTicket tells the queue how the transfer stands.
func (t *transfer) updateTicket(now time.Duration) {
	whole, _ := t.whole()
	t.ticket.Activity = admission.Activity{
		HeardAt: t.totals.heardAt, Live: t.runs.live(now), Idle: t.idle() && whole == nil,
		Empty: t.totals.kept == 0 && !t.blocks.HasAny(), Writing: t.jobs.anyBlock,
		Ending: t.stage != receiving, Doubtful: !t.setup.screened || t.setup.offerError != nil,
	}
}

// hopeless returns why an unfinished transfer should stop waiting, if it should.
func (t *transfer) hopeless(now time.Duration) error {
	// A pass may have brought all that it takes, while the transfer waits for its turn.
	if t.ticket.Waiting() && t.offer().OneWay {
		return nil
	}
	for _, n := range t.runs {
		if t.setup.started && n.session.Missed() && (t.ticket.Idle || !n.offer().OneWay) {
			return fault.New(ErrStreamBroken, "%w", t.streamBroken(n))
		}
	}
	if timeout := t.shared.config.Timeout; t.ticket.Idle && now-t.totals.heardAt >= timeout {
		return fmt.Errorf("%w for %v. %s", ErrSilence, timeout, t.standing())
	}
	return nil
}

// deadline returns when step has to be called again, apart from the core's regular ticks.
func (t *transfer) deadline(now time.Duration) time.Duration {
	if t.stage == telling {
		return now + lingerEvery
	}
	return t.checkpointDue()
}

// tick says how the transfer stands.
func (t *transfer) tick(now time.Duration) {
	if t.setup.started && t.stage <= publishing {
		t.shared.emit(Progress{t.status(now)})
		t.explainOutput(now)
	}
	if t.stage == receiving && t.ticket.Idle {
		t.explainWait(now)
	}
}

// gone reports whether the transfer has ended, and needs no job to come back.
func (t *transfer) gone() bool { return t.stage == leaving && (!t.jobs.step || t.outcome.err != nil) }
