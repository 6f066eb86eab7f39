package model

import (
	"errors"
	"slices"
	"strings"
	"time"

	"downpour/internal/protocol/recvcore"
)

// stopWithin is how long a core may take to end after Stop. It waits only for a few jobs in a row.
const stopWithin = 6 * longestJob

// coreRules are what one core owes its driver.
type coreRules struct {
	subscribe bool
	// exclusive are the jobs under way of which the store allows one at a time for a transfer.
	exclusive []recvcore.Job
	// outcome is that of a receiver that takes one transfer, once it has one.
	outcome   *recvcore.Finished
	isStopped bool
	stoppedAt time.Duration
}

func (r *coreRules) asked(job recvcore.Job) {
	switch job.(type) {
	case *recvcore.Open, *recvcore.Checkpoint, *recvcore.Publish, *recvcore.Commit, *recvcore.Recheck, *recvcore.Close:
		for _, other := range r.exclusive {
			if other.Of().Transfer == job.Of().Transfer {
				broken("a %s job overlaps a %s job", kindOf(job), kindOf(other))
			}
		}
		r.exclusive = append(r.exclusive, job)
	}
	switch job.(type) {
	case *recvcore.Open, *recvcore.Block, *recvcore.Publish:
		if r.outcome != nil {
			broken("receive has its outcome, and asks for a %s job", kindOf(job))
		}
	}
}

// ran allows a job only the errors that a history gives cause for.
func (r *coreRules) ran(job recvcore.Job, err error, overwrite bool) {
	switch {
	case err == nil, errors.Is(err, recvcore.ErrDamaged), errors.Is(err, recvcore.ErrInterrupted):
	case !overwrite && strings.Contains(err.Error(), "give --overwrite"):
	default:
		broken("a %s job failed: %v", kindOf(job), err)
	}
}

func (r *coreRules) cameBack(job recvcore.Job) {
	r.exclusive = slices.DeleteFunc(r.exclusive, func(other recvcore.Job) bool { return other == job })
}

func (r *coreRules) emitted(event recvcore.Event) {
	switch e := event.(type) {
	case recvcore.Started:
		if r.outcome != nil {
			broken("receive has its outcome, and starts %q", e.Name)
		}
	case recvcore.Finished:
		if r.outcome != nil {
			broken("receive has its outcome, and then another for %q: %v", e.Name, e.Err)
		}
		if !r.subscribe && e.Err == nil {
			r.outcome = &e
		}
	}
}

func (r *coreRules) stopped(now time.Duration) { r.isStopped, r.stoppedAt = true, now }

func (r *coreRules) advanced(core *recvcore.Core, now, deadline time.Duration) {
	result := core.Result()
	if r.outcome == nil {
		r.outcome = result
	} else if result == nil || result.Digest != r.outcome.Digest || !errors.Is(result.Err, r.outcome.Err) {
		broken("the outcome of receive was %v, and is now another", r.outcome.Err)
	}
	switch over := core.Over(); {
	case over && !r.isStopped && (r.subscribe || result == nil):
		broken("the core has ended by itself, with no outcome")
	case !over && deadline <= now:
		broken("at %v the deadline is %v", now, deadline)
	case !over && r.isStopped && now > r.stoppedAt+stopWithin:
		broken("the core goes on %v after Stop", stopWithin)
	}
}
