// Package recvcore is the whole receiver as a state machine. Packets, the time and the
// results of jobs go in. Reports, jobs, events and a deadline come out. It does no I/O,
// reads no clock and starts no goroutine, so package receiver and the simulator run the
// same decisions, and a seed replays them.
//
// It has three parts, each in a package of its own: admission decides which transfers
// run, pages decides which bytes may be written, and blocks keeps symbols until they
// decode. A transfer joins the three, and package report speaks for it to each run.
//
// A packet comes in through packets.go, and a new run finds its transfer in admit.go and
// join.go. From there step.go takes the transfer through prepare.go, write.go, publish.go and end.go.
package recvcore

import (
	"fmt"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/wire"
)

const (
	// A core looks at its timeouts and emits Progress every tickEvery, or every idleEvery while it has no transfer.
	tickEvery = 200 * time.Millisecond
	idleEvery = 900 * time.Millisecond
	// TellWithin is how long a receiver that cannot write waits for a sender, which would otherwise wait for it.
	TellWithin = 5 * time.Second
)

// A Core is one receiver. Call Advance after any other method, or after a batch of them.
// It is not safe for concurrent use.
//
// Its methods take the host's time, and read the core's own clock with it. That clock
// stands still while the process is frozen, so no wait or timeout counts such time.
type Core struct {
	shared    shared
	queue     *admission.Queue
	transfers []*transfer
	numbered  uint64 // how many transfers there have been
	routes    routes
	reporter  reporter
	// announcement is the memory that announcements are parsed into.
	announcement wire.Announcement

	refusals refusals
	// crowdedOut are the runs that were told that they have to wait for a place.
	crowdedOut admission.Ignored

	// The transfers take a step at stepAt, which is 0 once something has happened to one.
	stepAt, tickAt time.Duration
	nextWorker     int // the transfer that is offered a worker first
	// waitingSince is when the last transfer left, and hintAt when to explain the wait again.
	waitingSince, hintAt time.Duration
	stopping             bool
	result               *Finished
	handedOut            Output
}

// New returns a core at time 0.
func New(config Config) *Core {
	c := &Core{shared: shared{config: config, pool: blocks.NewPool(config.Memory, config.Pipe, config.IDsOnly), anonymousID: config.Random()}}
	c.queue = admission.NewQueue(&c.shared.config.Policy, config.Unfinished)
	c.reporter = newReporter(&c.shared)
	return c
}

// Done takes a job back, with its results filled in.
func (c *Core) Done(now time.Duration, job Job, err error) {
	job.Of().done(c.shared.clock.Read(now), err)
	c.stepAt = 0
}

// Stop ends all transfers, keeps what has arrived, and tells the senders. Go on until Over.
func (c *Core) Stop() {
	c.stopping, c.stepAt = true, 0
	c.queue.Close()
	for _, t := range c.transfers {
		if t.stage == publishing {
			t.interrupt()
		}
	}
}

// Over reports whether the core has ended. A job that writes to a pipe may still be under way.
func (c *Core) Over() bool { return c.queue.Closed() && len(c.transfers) == 0 }

// Result returns the outcome of a receiver that takes one transfer, or nil if it has none.
func (c *Core) Result() *Finished { return c.result }

// Counts returns how many packets were of no use.
func (c *Core) Counts() Counts { return c.shared.counts }

// Advance does all that is due. What it returns is valid until it is called again.
func (c *Core) Advance(now time.Duration) *Output {
	clock := &c.shared.clock
	now = clock.Read(now)
	for due := now >= min(c.stepAt, c.tickAt); due; due = c.stepAt == 0 {
		c.step(now)
	}
	if now >= c.tickAt {
		c.tick(now)
	}
	c.shared.out.Deadline = min(c.stepAt, c.tickAt, c.reporter.report(now, &c.routes)) + clock.Frozen()
	clock.Expect(c.shared.out.Deadline)

	spent := c.handedOut
	clear(spent.Jobs)
	clear(spent.Events)
	c.handedOut, c.shared.out = c.shared.out, Output{Jobs: spent.Jobs[:0], Packets: spent.Packets[:0], Events: spent.Events[:0]}
	return &c.handedOut
}

// step lets every transfer take its step. It leaves stepAt at 0 if one of them has made way for others.
func (c *Core) step(now time.Duration) {
	c.stepAt = Never
	var buffer [admission.MaxTransfers]*transfer
	ready := buffer[:0]
	for _, t := range c.transfers {
		t.updateTicket(now) // each is about to ask how the others stand
	}
	for _, t := range c.transfers {
		if t.step(now, c.queue, c.stopping) {
			ready = append(ready, t)
		}
		c.routes.collect(now, t)
		c.decide(t)
		if c.stepAt = min(c.stepAt, t.deadline(now)); t.gone() {
			c.queue.Leave(t.ticket)
			c.shared.pool.Unreserve(t.setup.reserved)
			t.endSearch()
			c.stepAt, c.waitingSince = 0, now
		}
	}
	c.transfers = slices.DeleteFunc(c.transfers, (*transfer).gone)
	// The transfers take turns, so that a large one does not keep the workers from a small one.
	for len(ready) > 0 && c.shared.working < c.shared.config.Workers {
		c.nextWorker = (c.nextWorker + 1) % len(ready)
		if !ready[c.nextWorker].startBlock(now) {
			ready = slices.Delete(ready, c.nextWorker, c.nextWorker+1)
		}
	}
}

// decide gives a receiver of one transfer its outcome. From the moment that is certain, nothing else is taken.
func (c *Core) decide(t *transfer) {
	if c.shared.config.Subscribe || t.stage <= publishing || !t.decisive() {
		return
	}
	if !c.queue.Closed() {
		c.queue.Close()
		c.stepAt = 0
	}
	if c.result == nil {
		c.result = t.outcome.finished
	}
}

func (c *Core) tick(now time.Duration) {
	c.tickAt = now + tickEvery
	c.routes.expire(now)
	for _, t := range c.transfers {
		t.tick(now)
	}
	if len(c.transfers) > 0 || c.queue.Closed() {
		return
	}
	c.tickAt = now + idleEvery
	c.shared.pool.Shrink()
	c.shared.emit(Progress{Status{Counts: c.shared.counts}})
	if err := c.awaitSender(now); err != nil {
		c.result = &Finished{Status: Status{Duration: now + c.shared.clock.Frozen(), Counts: c.shared.counts}, Err: err}
		c.queue.Close()
	}
}

// awaitSender says why no sender may have been heard, and returns an error once it has waited long enough.
func (c *Core) awaitSender(now time.Duration) error {
	config, waited := &c.shared.config, now-c.waitingSince
	if config.Unwritable != nil {
		if waited >= min(TellWithin, config.Timeout) {
			return config.Unwritable
		}
		return nil
	}
	patience := config.Patience
	if c.numbered > 0 && !config.Subscribe { // only the wait for a first sender can be endless
		patience = config.Timeout
	}
	if patience > 0 {
		if waited >= patience {
			return fmt.Errorf("%w for %v. %s", ErrSilence, patience, config.LikelyCauses(c.refusals.causes))
		}
		c.tickAt = min(c.tickAt, c.waitingSince+patience)
	}
	// Waiting is a subscriber's normal state, so it explains only the first wait.
	if waited >= firstHint && now >= c.hintAt && (!config.Subscribe || c.hintAt == 0 && c.numbered == 0) {
		c.hintAt = now + hintEvery
		c.shared.notice("waiting for a sender. %s", config.LikelyCauses(c.refusals.causes))
	}
	return nil
}
