package netsim

import (
	"cmp"
	"time"

	"downpour/internal/base/spans"
)

// defaultDisk is how fast a receiver decodes, verifies and writes.
const defaultDisk = 4e9

// A worker decodes blocks, or compares them with what is on the disk, one at a time.
type worker struct {
	// local may be on the disk already. toDecode and toCheck wait for their turn.
	local, toDecode, toCheck spans.Set
	backlog                  int // the size of toDecode

	working bool
	doneAt  time.Duration
	job     job
}

// A job is one block's turn. Its result is fixed when it starts.
type job struct {
	block   uint32
	settles bool
	// symbols is nil for a comparison. tried is how many there were.
	symbols *partial
	tried   int
}

// schedule queues a block, if there is something to do with it.
func (p *process) schedule(block uint32) {
	ledger, o := &p.holdings.Blocks, &p.session.Offer
	if !p.described.Has(o.PageOf(block)) || !p.listed && !o.Stream || ledger.Settled().Has(block) {
		return
	}
	zeros := p.world.Zeros.Has(block)
	if zeros {
		ledger.Unwant(block, block+1)
	}
	switch {
	case p.working && p.job.block == block, p.toDecode.Has(block), o.Stream && block != ledger.Held():
	case zeros || p.local.Has(block):
		p.toCheck.Add(block, block+1)
	case ledger.Complete(block):
		p.toDecode.Add(block, block+1)
		p.backlog++
	}
	p.startJob()
}

func (p *process) startJob() {
	if p.working {
		return
	}
	if block, ok := p.toDecode.Next(0); ok {
		p.toDecode.Remove(block, block+1)
		p.backlog--
		symbols := p.partial[block]
		p.job = job{block, symbols.decodes(), symbols, symbols.distinct}
	} else if block, ok = p.toCheck.Next(0); ok {
		p.toCheck.Remove(block, block+1)
		p.job = job{block: block, settles: p.blocks.Has(block) || p.world.Zeros.Has(block)}
	} else {
		return
	}
	p.working, p.doneAt = true, p.now+timeFor(float64(p.world.blockLength(p.job.block)), cmp.Or(p.Disk, defaultDisk))
	p.lookAt = min(p.lookAt, p.doneAt)
}

func (p *process) finishJob() {
	j, ledger := p.job, &p.holdings.Blocks
	p.working = false
	if p.local.Has(j.block) {
		p.local.Remove(j.block, j.block+1)
		p.holdings.Checking--
	}
	switch {
	case j.settles:
		p.settle(j.block)
	case j.symbols == nil:
		ledger.Want(j.block, j.block+1)
	case j.symbols == p.partial[j.block]:
		ledger.Recount(j.block, j.symbols.distinct, j.tried)
	}
	p.schedule(j.block)
	if p.holdings.Window > 0 {
		p.schedule(ledger.Held())
	}
	p.startJob()
	p.session.Changed(p.now)
	p.review()
}

func (p *process) settle(block uint32) {
	p.holdings.Blocks.Settle(block)
	p.blocks.Add(block, block+1)
	p.partial[block] = nil
	for o := p.outcome; uint32(len(o.Prefix)) < p.holdings.Blocks.Settled().Prefix(); {
		o.Prefix = append(o.Prefix, p.now)
	}
}
