package recvcore

import (
	"cmp"
	"slices"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/recvcore/pages"
	"downpour/internal/protocol/wire"
)

// A stage is how far a transfer has come.
type stage uint8

const (
	receiving  stage = iota
	publishing       // every block is written
	closing          // it has failed, and what arrived is being stored
	telling          // only the senders remain to be told
	leaving          // it follows no run any more
)

// A transfer is one content being received, from any number of runs. It joins the three
// parts: its ticket and its history are admission's, and then there are its index and its blocks.
type transfer struct {
	shared *shared
	number uint64
	stage  stage

	ticket *admission.Ticket
	// history is nil until the transfer holds its lease.
	history *admission.History
	index   *pages.Index
	blocks  *blocks.Blocks

	runs runs
	// dropped are runs that it no longer follows, for the core to take away.
	dropped []droppedRun
	// mixed says that it may hold pages or symbols of other content, from a run that it has dropped.
	mixed bool
	// inOrder says that blocks are written one after another: it is a stream, or goes to a pipe.
	inOrder bool

	setup   setup
	search  search
	jobs    jobs
	outcome outcome
	totals  totals
	waits   waits
}

// setup is how far a transfer has come on its way to the first write.
type setup struct {
	screened bool
	// offerError is why the options do not allow the offer, if they do not.
	offerError error
	// open says that an Open job was given and no Close since, and stale that the state must be opened anew.
	open, stale bool
	// adopted says that the Open has succeeded, and that what it found has been taken up.
	adopted bool
	// started says that the state has been opened once. hello is then how the senders know us.
	started bool
	hello   wire.Hello
	// names are the top-level names, or nil while they are not known. A stream has no layout.
	names  []string
	layout *index.Layout
	// reserved is the memory that was set aside for long paths.
	reserved int64
	reopens  int
	// discard are the blocks whose stored symbols the next checkpoint drops.
	discard []index.Digest
}

// jobs are those that a transfer has under way.
type jobs struct {
	// step says that the one job is running which takes it to its next step.
	step, checkpoint, interrupt, search bool
	blocks                              int
	// anyBlock says that a block has ever been given to a worker.
	anyBlock bool
	// generation rises when the results of all running jobs have become void.
	generation int
	// checkpointAt is when the last checkpoint began.
	checkpointAt time.Duration
}

func (j *jobs) none() bool {
	return !j.step && !j.checkpoint && !j.interrupt && !j.search && j.blocks == 0
}

// outcome is how a transfer ends.
type outcome struct {
	err    error
	end    index.End
	repeat bool
	commit *Commit
	// finished is the event that told of it, and at is when it did.
	finished *Finished
	at       time.Duration
	// leaveAt is when a receiver that is being stopped gives up telling the senders, or 0.
	leaveAt time.Duration
	// saved says that the last checkpoint has been taken.
	saved bool
}

// totals are what a transfer has counted for its status.
type totals struct {
	// since is when it began, and frozenBefore how long the process had been frozen by then.
	since, frozenBefore time.Duration

	kept, received int64
	listingSize    int64
	wrongBlocks    int
	// reports are those to runs that are no longer followed.
	reports Compression
	// heardAt is when any run was last heard, and sender where.
	heardAt time.Duration
	sender  Peer
}

// A droppedRun is a run that has left its transfer.
type droppedRun struct {
	run  *run
	fate fate
}

// A fate is what becomes of a run that has left its transfer.
type fate uint8

const (
	welcomeBack   fate = iota // its next announcement is judged anew
	retryLater                // it is ignored for a while
	ignoreForGood             // it is ignored for as long as it goes on
	tellAndIgnore             // the same, once its sender has heard of its failure
)

func newTransfer(now time.Duration, s *shared, number uint64, ticket *admission.Ticket) *transfer {
	o, c := &ticket.Offer, &s.config
	t := &transfer{
		shared: s, number: number, ticket: ticket, inOrder: o.Stream || c.Pipe,
		setup: setup{hello: wire.Hello{ID: s.anonymousID, Label: c.Label}}, totals: totals{since: now, frozenBefore: s.clock.Frozen()}, waits: waits{fedAt: now},
	}
	t.index = pages.New(pages.Config{Offer: *o, Signed: len(c.Trust) > 0, InOrder: t.inOrder, Memory: c.Memory})
	t.blocks = blocks.New(o, t.inOrder, s.pool, t.index)
	t.blocks.Waiting = true
	t.setup.offerError = cmp.Or(c.Unwritable, c.CheckOffer(o))
	return t
}

// offer returns that of the run that began last, also if that run is gone.
func (t *transfer) offer() *wire.Offer { return &t.ticket.Offer }

func (t *transfer) signer() []byte { return t.shared.config.Signer(t.offer()) }

// drop stops following a run.
func (t *transfer) drop(n *run, f fate) {
	t.totals.reports.Raw += n.session.ReportsRaw
	t.totals.reports.Compressed += n.session.ReportsCompressed
	t.index.Drop(n.source)
	t.mixed = t.mixed || !sameEnd(n.offer(), t.offer())
	t.runs = slices.DeleteFunc(slices.Clone(t.runs), func(other *run) bool { return other == n })
	t.dropped = append(t.dropped, droppedRun{n, f})
}

// fail keeps the first error, for the next step to act on.
func (t *transfer) fail(err error) {
	if t.outcome.err == nil && t.stage <= publishing {
		t.outcome.err = err
	}
}

// start gives the driver a job, and has done called with its result.
func (t *transfer) start(job Job, done func(now time.Duration, err error)) {
	*job.Of() = Task{Transfer: t.number, done: done}
	t.shared.out.Jobs = append(t.shared.out.Jobs, job)
}

// startStep starts the job of the next step, and has then called if it succeeds and still counts.
func (t *transfer) startStep(job Job, then func(now time.Duration) error) {
	generation := t.jobs.generation
	t.jobs.step = true
	t.start(job, func(now time.Duration, err error) {
		if t.jobs.step = false; generation != t.jobs.generation {
			return
		}
		if err == nil {
			err = then(now)
		}
		t.fail(err)
	})
}

// interrupt asks the running jobs to return soon.
func (t *transfer) interrupt() {
	if t.setup.open && !t.jobs.interrupt {
		t.jobs.interrupt = true
		t.start(&Interrupt{}, func(time.Duration, error) { t.jobs.interrupt = false })
	}
}

// lookAgain forgets what the disk was taken to hold. The state is closed and opened again, and every block is checked.
func (t *transfer) lookAgain(now time.Duration) {
	if t.setup.open {
		t.jobs.generation++
		t.setup.stale = true
		t.interrupt()
	}
	t.stage = receiving
	t.blocks.Forget()
	t.endSearch()
	t.runs.changed(now)
}

// changeVersion forgets the records, and all that was done on their word, in favour of the runs that are left.
func (t *transfer) changeVersion(now time.Duration) {
	t.index.Forget()
	t.blocks.DropSymbols()
	if t.history != nil {
		t.history.RaiseFloor(t.offer())
	}
	t.lookAgain(now)
}

// idle reports whether the transfer can do nothing more without a sender.
func (t *transfer) idle() bool {
	return t.stage == receiving && !t.jobs.step && !t.jobs.search && !t.setup.stale && t.blocks.Idle()
}
