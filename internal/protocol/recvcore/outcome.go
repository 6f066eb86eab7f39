package recvcore

import (
	"errors"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

var (
	// ErrInterrupted is the outcome of the transfers that Core.Stop ends. A job that an Interrupt cut short returns it too.
	ErrInterrupted = errors.New("it was interrupted")
	// ErrStreamBroken is wrapped by the error for a stream that has gone past something that is needed.
	ErrStreamBroken = errors.New("the stream is incomplete")
	// ErrSilence is wrapped by the error for a sender that is gone.
	ErrSilence = errors.New("no sender was heard")
)

func isAny(err error, kinds ...error) bool {
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

func (t *transfer) interrupted() bool { return errors.Is(t.outcome.err, ErrInterrupted) }

// mayReturn reports whether the transfer may go on with the same runs, in this process
// or the next. Their senders are then told of no failure.
func (t *transfer) mayReturn() bool {
	if t.interrupted() {
		return !t.inOrder
	}
	return isAny(t.outcome.err, ErrSilence, admission.ErrPassedOver, admission.ErrSuperseded, admission.ErrCrowdedOut)
}

// fate returns what becomes of a run when the transfer leaves. A success says nothing about a run that may have other bytes.
func (t *transfer) fate(n *run) fate {
	_, agrees := t.index.Agrees(n.source)
	switch err := t.outcome.err; {
	case t.mayReturn(), err == nil && !agrees:
		return welcomeBack
	case err == nil || isAny(err, ErrLeftOut, admission.ErrApplied, admission.ErrOutdated, admission.ErrRollback):
		return ignoreForGood
	}
	return retryLater
}

// decisive reports whether the transfer's end is the outcome of a receiver that takes only one.
func (t *transfer) decisive() bool {
	return t.ticket.HasTurn() && !isAny(t.outcome.err, admission.ErrPassedOver, admission.ErrSuperseded, admission.ErrOutdated)
}

// finish tells the caller of the outcome, and begins to tell the senders.
func (t *transfer) finish(now time.Duration) {
	err := t.outcome.err
	finished := Finished{Status: t.status(now), Err: err}
	if job := t.outcome.commit; job != nil && !t.jobs.step { // it may have made its receipt, and then failed
		finished.Receipt = job.Receipt
	}
	t.stage, t.outcome.finished, t.outcome.at = telling, &finished, now
	t.blocks.DropSymbols()
	// A receiver of one transfer says nothing of those that it never took up.
	takenUp := t.shared.config.Subscribe || t.ticket.HasTurn()
	switch {
	case isAny(err, admission.ErrPassedOver, admission.ErrApplied):
	case takenUp:
		t.shared.emit(finished)
	default:
		t.shared.notice("another transfer of %q is ignored: %v", t.offer().Name, err)
	}
}
