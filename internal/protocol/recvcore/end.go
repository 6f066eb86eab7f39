package recvcore

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

const (
	// maxReopens bounds how often damage on disk is repaired within one transfer.
	maxReopens = 4
	// A sender that has not heard of a success is waited for through a silence of
	// successLinger, or by a subscriber for its timeout. Once another sender has heard, the
	// silent one has probably been replaced, and gets minLive, or from a subscriber successLinger.
	successLinger = 10 * time.Second
	// While another transfer waits for this one to leave, a sender gets briefLinger to show that it is there.
	briefLinger = 600 * time.Millisecond
	// farewellTime is how long a receiver that is stopped tries to tell its senders. It has a second to exit.
	farewellTime = 300 * time.Millisecond
)

// abandon acts on a failure. Damage on disk is repaired by looking again. Anything else ends the transfer.
func (t *transfer) abandon(now time.Duration) {
	if err := t.outcome.err; errors.Is(err, ErrDamaged) && !t.inOrder && t.setup.reopens < maxReopens {
		t.setup.reopens++
		t.outcome.err = nil
		t.shared.notice("%v; checking what is here again", err)
		t.lookAgain(now)
		return
	}
	t.stage = closing
	t.jobs.generation++
	t.interrupt()
}

// suspend keeps all that has arrived for a later try, once the running jobs are back.
func (t *transfer) suspend(now time.Duration) {
	switch s := &t.setup; {
	case t.shared.config.Pipe: // a job may be stuck in the pipe, and there is nothing to keep
		t.finish(now)
	case !t.jobs.none():
	case !s.open:
		t.finish(now)
	case !t.inOrder && s.adopted && !t.outcome.saved:
		t.outcome.saved = true
		t.checkpoint(now, false)
	default:
		job := &Close{Keep: KeepProgress, Prune: t.shared.config.Subscribe && !t.interrupted()}
		if t.mayReturn() && !t.offer().OneWay && t.runs.live(now) {
			job.Keep = KeepIdentity
		}
		t.close(job, t.noteSaveError)
	}
}

func (t *transfer) close(job *Close, then func(error)) {
	t.jobs.step, t.setup.open = true, false
	t.start(job, func(_ time.Duration, err error) {
		t.jobs.step = false
		then(err)
	})
}

// sayFarewell makes the senders of a receiver that is being stopped hear the outcome soon,
// and reports whether the time for that is up. They hear of an interruption while the
// disk is still storing what has arrived.
func (t *transfer) sayFarewell(now time.Duration) (outOfTime bool) {
	if t.stage != closing && t.stage != telling {
		return false
	}
	for _, n := range t.runs {
		if n.session.Hurry(now); t.interrupted() {
			t.tellRun(now, n)
		}
	}
	t.outcome.leaveAt = cmp.Or(t.outcome.leaveAt, now+farewellTime)
	return now >= t.outcome.leaveAt
}

// tell has each run report the outcome, and reports whether none is left to wait for.
func (t *transfer) tell(now time.Duration, awaited bool) (told bool) {
	if t.mayReturn() && !t.interrupted() || errors.Is(t.outcome.err, admission.ErrApplied) {
		return true
	}
	for _, n := range t.runs {
		t.tellRun(now, n)
	}
	patience := t.lingerFor(awaited)
	waiting := slices.ContainsFunc(t.runs, func(n *run) bool {
		return !n.session.Over() && now-n.session.HeardAt < patience+2*n.session.Status.RTT
	})
	if waiting && !t.runs.anyOver() && now-t.totals.heardAt > firstHint && t.waits.mayExplain(now, forSilentSender) {
		t.shared.notice("%q is whole, but its sender has fallen silent before it heard so; trying for up to %v", t.offer().Name, patience)
	}
	return !waiting || now-t.outcome.at > t.shared.config.Timeout
}

// tellRun tells a run of a success only once it has vouched for the whole index itself,
// and the output has been found whole since it came.
func (t *transfer) tellRun(now time.Duration, n *run) {
	_, agrees := t.index.Agrees(n.source)
	switch err := t.outcome.err; {
	case t.interrupted() && (t.mayReturn() || !t.setup.started):
		n.session.Stop(now)
	case err != nil:
		n.session.Join(now, t.setup.hello)
		n.session.Fail(now, err.Error())
	case !agrees:
	case n.checked:
		n.session.Finish(now)
	case !t.jobs.step:
		t.jobs.step = true
		t.start(&Recheck{}, func(now time.Duration, err error) {
			if t.jobs.step, n.checked = false, true; err != nil {
				n.session.Fail(now, err.Error())
			}
		})
	}
}

// lingerFor returns how long a sender that does not know the outcome may be silent, and still be waited for.
func (t *transfer) lingerFor(awaited bool) time.Duration {
	switch {
	case awaited:
		return briefLinger
	case t.outcome.err != nil, t.runs.anyOver() && !t.shared.config.Subscribe:
		return minLive
	case t.shared.config.Subscribe && !t.runs.anyOver():
		return t.shared.config.Timeout
	}
	return successLinger
}

// leave lets go of the runs. The state of a success is removed only now, so that a
// receiver that is killed before the sender has heard of it keeps its id.
func (t *transfer) leave() {
	for _, n := range t.runs {
		t.drop(n, t.fate(n))
	}
	t.stage = leaving
	if t.outcome.err == nil {
		t.close(&Close{Keep: KeepNothing}, func(err error) {
			if err != nil {
				t.shared.notice("the transfer is whole, but its resume state could not be removed: %v", err)
			}
		})
	}
}
