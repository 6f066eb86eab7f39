package model

import (
	"bytes"
	"errors"
	"reflect"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/recvcore/pages"
	"downpour/internal/protocol/seal"
	"downpour/receiver/internal/jobs"
	"downpour/store"
)

// A process is one life of the receiver. It stands in for package receiver's driver, and
// gives each job a time at which it runs and a later one at which it comes back.
type process struct {
	w      *world
	core   *recvcore.Core
	runner *jobs.Runner
	opener *seal.Opener
	store  *store.Store // nil for a pipe
	queue  *store.Receipts
	pipe   *pipe

	// began is the core's time 0, and wakeAt its deadline, both by the world's clock.
	began, wakeAt time.Duration
	stopping      bool
	// names has the first name of each transfer that has been opened.
	names map[uint64]string
	// succeededAt is when each content last had a success.
	succeededAt map[index.Digest]time.Duration
	wrongBlocks int
	// provedPin says that the current transfer has written a block under --only with a digest.
	provedPin bool
	rules     coreRules
}

func (w *world) startReceiver() {
	w.log("the receiver starts")
	sc := &w.scenario
	p := &process{
		w: w, began: w.now, opener: seal.NewOpener(sc.policy.Key), names: map[uint64]string{},
		succeededAt: map[index.Digest]time.Duration{}, rules: coreRules{subscribe: sc.policy.Subscribe},
	}
	w.process = p
	config := recvcore.Config{
		Policy: sc.policy, Receipts: sc.receipts, Timeout: sc.timeout, Memory: 64 << 20, Workers: 1 + w.IntN(3),
		Random: w.Uint64, LikelyCauses: func([]string) string { return "" },
	}
	runner := jobs.Config{
		Overwrite: sc.overwrite, KeepHistory: sc.policy.Subscribe, Facts: w.receipts.facts,
		Identify: func(uint64, recvcore.Peer) (uint64, int) { return 1, 1500 },
	}
	if sc.policy.Pipe {
		p.pipe = &pipe{w: w}
		runner.Writer = p.pipe
	} else {
		config.Unfinished = p.openStore()
		runner.Store, runner.Receipts = p.store, p.queue
	}
	p.core, p.runner = recvcore.New(config), jobs.NewRunner(runner)
	if sc.receipts {
		for _, saved := range w.receipts.inOrder(p.store.SavedRuns()) {
			w.log("a saved run is recalled")
			w.reached[runRecalled]++
			must(p.core.Recall(0, saved))
		}
	}
	p.advance()
}

func (p *process) openStore() (unfinished []string) {
	w := p.w
	var err error
	p.store, err = store.Open(store.Options{Out: w.folder.path})
	must(err)
	if w.scenario.receipts {
		var left []*store.Receipt
		p.queue, left, err = p.store.OpenReceipts()
		must(err)
		for _, receipt := range left {
			w.reached[receiptLeft]++
			w.receipts.handOver(receipt)
		}
	} else if !w.scenario.policy.Subscribe {
		found, err := store.List(w.folder.path, "")
		must(err)
		for _, info := range found {
			unfinished = append(unfinished, info.ID)
		}
	}
	return unfinished
}

func (p *process) now() time.Duration { return p.w.now - p.began }

func (p *process) alive() bool { return p.w.process == p }

func (p *process) take(packets []recvcore.Packet) {
	for _, packet := range packets {
		packet.At = p.now()
		p.core.Take(p.now(), &packet)
	}
	p.advance()
}

// advance does what the core asks for.
func (p *process) advance() {
	w, out := p.w, p.core.Advance(p.now())
	for _, job := range out.Jobs {
		p.rules.asked(job)
		w.after(p.delay(), func() { p.run(job) })
	}
	for _, event := range out.Events {
		p.rules.emitted(event)
		p.handle(event)
	}
	for _, packet := range out.Packets {
		w.answer(p, bytes.Clone(packet.Data))
	}
	p.rules.advanced(p.core, p.now(), out.Deadline)
	if p.wakeAt = p.began + out.Deadline; p.core.Over() {
		w.log("the receiver ends")
		p.release()
	}
}

func (p *process) delay() time.Duration {
	if w := p.w; w.noise.on && w.chance(w.scenario.slowJobs) {
		return w.upTo(pick(w.dice, longestJob/20, longestJob/20, longestJob/2))
	}
	return p.w.upTo(time.Millisecond)
}

func kindOf(job recvcore.Job) string { return reflect.TypeOf(job).Elem().Name() }

func (p *process) run(job recvcore.Job) {
	w, kind, transfer := p.w, kindOf(job), job.Of().Transfer
	if p.alive() {
		w.noise.spring(moment{job: kind, before: true})
	}
	if !p.alive() {
		return
	}
	// A commit writes the history and then the receipt, and a kill after either must leave one receipt.
	commit, _ := job.(*recvcore.Commit)
	killed := commit != nil && w.scenario.receipts && w.noise.on && w.chance(0.2)
	if killed && w.chance(0.5) {
		must(p.runner.Run(&recvcore.WriteHistory{Signer: commit.Status.Signer, Updates: commit.Updates}))
		w.log("  transfer %d: half of a Commit", transfer)
		p.kill()
		return
	}
	if open, ok := job.(*recvcore.Open); ok {
		p.names[transfer] = open.Offer.Name
	}
	err := p.runner.Run(job)
	p.logJob(job, err)
	p.rules.ran(job, err, w.scenario.overwrite)
	w.receipts.ran(job, err, p.names[transfer], w.output.ran(job, err))
	if commit != nil && err == nil {
		w.output.committed(commit.Status.Digest)
	}
	if killed {
		p.kill()
		return
	}
	w.after(p.delay(), func() {
		if p.alive() {
			p.rules.cameBack(job)
			p.core.Done(p.now(), job, err)
			p.advance()
		}
	})
	w.noise.spring(moment{job: kind})
}

func (p *process) logJob(job recvcore.Job, err error) {
	var detail any = ""
	if block, ok := job.(*recvcore.Block); ok {
		detail = []any{block.Block, [...]string{"absent", "settled", "short", "wrong"}[block.Result]}
		if block.Result == blocks.Wrong {
			p.wrongBlocks++
		}
	}
	if err != nil {
		detail = err
	}
	if errors.Is(err, recvcore.ErrDamaged) {
		p.w.reached[damageFound]++
	}
	p.w.log("  transfer %d: %s %v", job.Of().Transfer, kindOf(job), detail)
}

func (p *process) handle(event recvcore.Event) {
	w := p.w
	switch e := event.(type) {
	case recvcore.Notice:
		w.log("notice: %s", e.Message)
	case recvcore.Finished:
		w.log("%q has finished: %v", e.Name, e.Err)
		if e.Err == nil {
			p.succeededAt[e.Digest] = w.now
			w.output.succeeded(e.Digest)
		} else if errors.Is(e.Err, admission.ErrRollback) {
			w.reached[olderRefused]++
		}
		if errors.Is(e.Err, pages.ErrWrongEnd) && p.provedPin {
			broken("a lying sender has undone an index that had proved the pin")
		}
		p.provedPin = false
		if receipt, ok := e.Receipt.(*store.Receipt); ok {
			w.receipts.handOver(receipt)
		}
	}
}

func (p *process) stop() {
	if p.stopping {
		return
	}
	p.w.log("the receiver is stopped")
	p.stopping = true
	p.rules.stopped(p.now())
	p.core.Stop()
	p.advance()
}

func (p *process) kill() {
	p.w.log("the receiver is killed")
	p.release()
}

// release drops the core with all of its jobs, and lets go of the store's locks. That
// writes nothing, but removes a stream's state, which the next process would do.
func (p *process) release() {
	p.w.process = nil
	for transfer := range p.names {
		must(p.runner.Run(&recvcore.Close{Task: recvcore.Task{Transfer: transfer}, Keep: recvcore.KeepIdentity}))
	}
	if p.store != nil {
		must(errors.Join(p.queue.Close(), p.store.Close()))
	}
	p.w.restartSoon()
}
