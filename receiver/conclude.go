package receiver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"downpour/store"
)

// The ends of a transfer that are no failure of this receiver.
var (
	errPassedOver = errors.New("another transfer was preferred")
	errApplied    = errors.New("it has been applied already")
	errSuperseded = errors.New("its sender is gone, and another transfer took its place")
	errOutdated   = errors.New("a later version of it is being sent")
	errCrowdedOut = errors.New("its sender is gone, and others are waiting")
	// errReopen makes the transfer start again from its stored state, at the next announcement.
	errReopen = errors.New("starting again from what is on disk")
	// errSilence is wrapped by the error for a sender that is gone.
	errSilence = errors.New("no sender was heard")
)

const (
	// keptUnfinished is how many abandoned transfers a subscriber keeps for a resume.
	keptUnfinished = 8
	// maxReopens bounds how often in a row damage on disk is repaired.
	maxReopens = 4
	// A sender that has not heard of a success is waited for through a silence of
	// this long, or by a subscriber for its timeout.
	successLinger = 10 * time.Second
	// Once one sender knows the outcome, another gets briefLinger to show that it is there.
	briefLinger = 600 * time.Millisecond
)

// hopeless returns why an unfinished transfer should stop waiting, if it should.
func (t *transfer) hopeless(now time.Duration) error {
	for _, n := range t.runs {
		if n.Missed() && (t.idle() || !n.Offer.OneWay) {
			return t.streamBroken(n)
		}
	}
	followed := t.followed(now)
	later := followed && t.follower.offer.Start > t.offer.Start
	if later && t.offer.Loop {
		return errOutdated
	}
	switch silence, live := now-t.heardAt(), t.live(now); {
	case !t.idle():
	case followed && !live, later && silence > minLive/2:
		return errSuperseded
	case silence >= t.Timeout:
		return fmt.Errorf("%w for %v. %s", errSilence, t.Timeout, t.standing())
	case live:
		t.explainDrought(now)
	default:
		t.explainSilence(now)
	}
	return nil
}

// followed reports whether a transfer waits for this one that has a sender, or has heard a pass.
func (t *transfer) followed(now time.Duration) bool {
	f := t.follower
	return f != nil && f.ctx.Err() == nil && (f.live(now) || f.offer.OneWay && f.heardAt() > t.heardAt())
}

// heardAt returns when any of the transfer's runs was last heard.
func (t *transfer) heardAt() (at time.Duration) {
	for _, n := range t.runs {
		at = max(at, n.HeardAt)
	}
	return at
}

// conclude ends a transfer, which is published if err is nil: it keeps or removes
// the state, tells the senders, and then the caller.
func (t *transfer) conclude(err error) {
	if cause := context.Cause(t.ctx); cause != nil && errors.Is(err, context.Canceled) {
		err = cause
	}
	t.locked(func() { t.stage, err = over, t.classify(err) })
	if err != nil {
		t.cancel(err)
		t.suspend(err)
	}
	t.locked(func() { t.settleRuns(t.now(), err) })
	t.linger()
	if err == nil && t.disk != nil {
		// The state goes last, so that a receiver that is killed before the sender has heard of its success keeps its id.
		if err := t.disk.Remove(); err != nil {
			t.locked(func() { t.notice("the transfer is whole, but its resume state could not be removed: %v", err) })
		}
	}
	if err != nil && t.subscribe && !isAny(err, context.Canceled, errReopen, errApplied) {
		_ = t.store.Prune(keptUnfinished) // the next failure tries again
	}
	t.cancel(err)
	t.locked(func() { t.leave(t.now(), err) })
}

// classify turns damage that a fresh look at the disk can repair into errReopen.
func (t *transfer) classify(err error) error {
	if !errors.Is(err, store.ErrDamaged) && !errors.Is(err, errOtherContent) {
		t.doubts.reopens = 0
		return err
	}
	if t.doubts.reopens++; t.ordered || t.doubts.reopens > maxReopens {
		return err
	}
	t.notice("%v; checking what is here again", err)
	return errReopen
}

// suspend keeps all that has arrived for a later try.
func (t *transfer) suspend(err error) {
	if t.disk == nil {
		return // a job may be stuck in the pipe, and has nothing to keep
	}
	t.jobs.Wait()
	closeDisk := t.disk.Close
	t.locked(func() {
		if t.comesBack(err) && !t.offer.OneWay && t.live(t.now()) {
			closeDisk = t.disk.Pause
		}
	})
	if saveErr := errors.Join(t.checkpoint(true), closeDisk()); saveErr != nil && errors.Is(err, context.Canceled) {
		t.locked(func() { t.notice("the last checkpoint failed: %v", saveErr) })
	}
}

// comesBack reports whether a transfer that ended with err may go on with the same
// runs, in this process or the next. Their senders are then told nothing.
func (t *transfer) comesBack(err error) bool {
	if errors.Is(err, context.Canceled) {
		return !t.ordered
	}
	return isAny(err, errReopen, errPassedOver, errSilence, errSuperseded, errCrowdedOut)
}

func isAny(err error, kinds ...error) bool {
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

// settleRuns tells the senders of a failure, and the caller of any outcome.
func (t *transfer) settleRuns(now time.Duration, err error) {
	t.outcome = err
	t.dropSymbols()
	if err != nil && !t.comesBack(err) && !errors.Is(err, errApplied) {
		reason := err.Error()
		if errors.Is(err, context.Canceled) {
			reason = "it was interrupted"
		}
		for _, n := range t.runs {
			n.Join(now, t.hello)
			n.Fail(now, reason)
		}
	}
	if !isAny(err, errReopen, errPassedOver, errApplied) {
		t.finished = &Finished{Summary: t.summary(now), Err: err}
		t.emit(*t.finished)
	}
}

// linger waits until the senders know the outcome, or are gone.
func (t *transfer) linger() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for until := t.now() + t.Timeout; ; {
		told := false
		t.locked(func() { told = t.tell(t.now()) })
		if told || t.now() > until {
			return
		}
		timer.Reset(progressEvery / 4)
		select {
		case <-t.wake:
		case <-timer.C:
		case <-t.receiver.ctx.Done():
			return
		}
	}
}

// tell has each run report its outcome, and reports whether none is left to wait for.
// A run hears of success only once it has vouched for the whole index itself.
func (t *transfer) tell(now time.Duration) bool {
	if t.outcome != nil && (t.comesBack(t.outcome) || errors.Is(t.outcome, errApplied)) {
		return true
	}
	for _, n := range t.runs {
		if t.outcome == nil && n.vouchesForAll() {
			n.Finish(now)
		}
	}
	t.reportSoon(now)
	patience := t.lingerFor(now)
	waiting := slices.ContainsFunc(t.runs, func(n *run) bool { return !n.Over() && now-n.HeardAt < patience+2*n.Status.RTT })
	if waiting && now-t.heardAt() > firstHint && t.mayExplain(now, silence) {
		t.notice("%q is whole, but its sender has fallen silent before it heard so; trying for up to %v", t.offer.Name, patience)
	}
	return !waiting
}

// lingerFor returns how long a sender that does not know the outcome may be silent, and still be waited for.
func (t *transfer) lingerFor(now time.Duration) time.Duration {
	switch {
	case slices.ContainsFunc(t.runs, func(n *run) bool { return n.Over() }) || t.followed(now):
		return briefLinger
	case t.ctx.Err() != nil: // it failed, or its place is needed
		return minLive
	case t.subscribe:
		return t.Timeout
	default:
		return successLinger
	}
}

// leave takes the transfer out of the receiver.
func (t *transfer) leave(now time.Duration, err error) {
	for _, n := range slices.Clone(t.runs) {
		if !t.comesBack(err) {
			t.ignore(now, n.id, err == nil || isAny(err, errApplied, errOutdated, errRollback))
		}
		t.forget(n)
	}
	t.dropSymbols()
	t.transfers = slices.DeleteFunc(t.transfers, func(other *transfer) bool { return other == t })
	t.doubts.waitingSince = now
	if !t.subscribe && t.result == nil && t.finished != nil && !isAny(err, errSuperseded, errOutdated) {
		t.result = t.finished
	}
	t.receiver.wake.Raise()
}
