package netsim

import (
	"fmt"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	// drainEvery is how often a busy receiver looks up from its socket to see whether a report is due.
	drainEvery = 500 * time.Microsecond

	// These follow from the default memory, as in package receiver.
	windowBlocks = 102
	poolPackets  = 90_000
	maxBacklog   = 48
	minRoom      = 16
)

// A process does for recvcore what package receiver does. It follows the latest run that it hears.
type process struct {
	*host
	now, lookAt time.Duration

	run      uint64
	session  *recvcore.Session
	holdings recvcore.Holdings

	// described are the pages that a run has vouched for. gathering are the symbols of others.
	described spans.Set
	gathering map[uint32]*partial
	listed    bool
	worker

	// flushedAt is when the last sync ends, once every block is written.
	flushedAt time.Duration
	ended     bool
}

// take handles a packet, after all that was due before it.
func (p *process) take(k *packet) {
	if k.at >= p.lookAt {
		p.advance(k.at)
	}
	p.now = max(p.now, k.at)
	if k.run != p.run && (k.announcement == nil || !p.follow(k.run, k.announcement)) {
		return
	}
	if !p.session.Heard(p.now, rate.Arrival{Seq: k.seq, Size: envelope + k.body, At: k.at}, k.body) {
		return
	}
	switch k.kind {
	case wire.KindBlock:
		p.takeSymbol(k)
		p.session.HeardBlock(p.now, k.number)
	case wire.KindPage:
		p.session.HeardPage()
		p.takePage(k)
	default:
		if a := k.announcement; p.session.Announced(p.now, k.seq, &a.offer, &a.Announcement) {
			p.useSymbolSize(a.offer.SymbolSize)
			p.review()
		}
	}
}

// follow joins a run, unless it is over or an earlier one.
func (p *process) follow(run uint64, a *announcement) bool {
	first := p.session == nil
	if a.Closed || !first && a.offer.Start <= p.session.Offer.Start {
		return false
	}
	p.run, p.gathering = run, map[uint32]*partial{}
	p.session = recvcore.NewSession(p.random.Uint64(), a.offer, &p.holdings, func(page uint32) int {
		if g := p.gathering[page]; g != nil {
			return g.k
		}
		return 0
	})
	if first {
		p.begin(&a.offer)
	}
	if o := &a.offer; !o.Stream && p.pages.Covers(0, o.ListingPages) {
		// The offer's id vouches for the listing, and its end record for all of the index.
		known := o.ListingPages
		if p.pages.Covers(0, o.PageLimit()) {
			known = o.PageLimit()
		}
		for page := range known {
			p.vouch(page)
		}
	}
	p.session.Join(p.now, wire.Hello{ID: uint64(p.index), Label: fmt.Sprintf("host-%05d", p.index), MTU: mtu})
	if p.ended && p.outcome.Finished > 0 {
		p.session.Finish(p.now)
	}
	return true
}

// begin asks for everything, unless something may be on the disk already.
func (p *process) begin(o *wire.Offer) {
	p.holdings.Blocks.Symbols = func(block uint32) int {
		if p.listed || p.described.Has(p.session.Offer.PageOf(block)) {
			return p.blockSymbols(block)
		}
		return 0
	}
	resumed := p.symbolSize != 0
	if !resumed {
		p.symbolSize = o.SymbolSize
		p.surplus = -p.blockSymbols(0)
	}
	if o.Stream {
		p.holdings.Window = windowBlocks
	}
	if o.Stream || !resumed && p.Old == nil {
		p.holdings.Blocks.Want(0, o.BlockLimit())
		return
	}
	p.holdings.Checking, p.local = o.Blocks, append(p.local, p.blocks...)
	if p.Old != nil {
		p.local.Add(0, o.Blocks)
	}
	for block, symbols := range p.partial {
		if symbols != nil {
			p.holdings.Blocks.Recount(uint32(block), symbols.distinct, 0)
		}
	}
}

func (p *process) useSymbolSize(size int) {
	if size != p.symbolSize {
		p.symbolSize, p.toDecode, p.backlog = size, nil, 0
		clear(p.partial)
		p.holdings.Blocks.Clear()
		p.session.Changed(p.now)
	}
}

func (p *process) takeSymbol(k *packet) {
	p.noteSymbol(p.now)
	ledger := &p.holdings.Blocks
	if k.body != wire.BlockHeaderSize+p.symbolSize || p.beyondWindow(k.number) || !ledger.Useful(k.number, poolPackets) {
		return
	}
	if p.Deaf != nil && p.Deaf.Has(k.number) {
		return
	}
	if p.backlog >= windowBlocks {
		p.session.Overrun(1)
		return
	}
	if p.partial[k.number] == nil {
		p.partial[k.number] = p.newPartial(p.blockSymbols(k.number))
	}
	p.partial[k.number].add(k.id)
	if ledger.Add(k.number) {
		p.schedule(k.number)
	}
}

func (p *process) beyondWindow(block uint32) bool {
	return p.holdings.Window > 0 && block >= p.holdings.Blocks.Held()+p.holdings.Window
}

func (p *process) takePage(k *packet) {
	if p.session.Pages.Settled().Has(k.number) || p.beyondWindow(k.number) {
		return
	}
	if !p.pages.Has(k.number) {
		symbols := p.world.pageSymbols(&p.session.Offer, k.number)
		g := p.gathering[k.number]
		if g == nil || g.k != symbols {
			g = p.newPartial(symbols)
			p.gathering[k.number] = g
		}
		if g.add(k.id); !g.decodes() {
			p.session.Pages.Recount(k.number, g.distinct, g.distinct)
			return
		}
		delete(p.gathering, k.number)
		p.pages.Add(k.number, k.number+1)
	}
	p.vouch(k.number)
	p.session.Changed(p.now)
	p.review()
}

// vouch settles a page, and starts on the blocks that were waiting for it.
func (p *process) vouch(page uint32) {
	o := &p.session.Offer
	p.session.Pages.Settle(page)
	p.described.Add(page, page+1)
	first, end := o.BlocksOf(page)
	if !o.Stream && !p.listed && p.described.Covers(0, o.ListingPages) {
		p.survey(o.Blocks)
		first, end = 0, o.Blocks
	}
	for block := first; block < end; block++ {
		p.schedule(block)
	}
}

// survey asks for every block but those that may be on the disk.
func (p *process) survey(blocks uint32) {
	p.listed, p.holdings.Checking = true, 0
	for block := range blocks {
		if p.local.Has(block) {
			p.holdings.Checking++
		} else {
			p.holdings.Blocks.Want(block, block+1)
		}
	}
}

// review begins the last sync once everything is written, and gives up on a stream that has gone past.
func (p *process) review() {
	switch s := p.session; {
	case p.ended || p.flushedAt != 0:
	case p.holdings.Blocks.Held() == s.Offer.BlockLimit() && s.Pages.Settled().Covers(0, s.Offer.PageLimit()):
		p.flushedAt = p.now + p.Flush
	case s.Missed():
		p.fail("the stream has gone past")
	}
}

func (p *process) fail(reason string) {
	p.ended, p.flushedAt = true, 0
	p.session.Fail(p.now, reason)
}

// advance does all that is due by until.
func (p *process) advance(until time.Duration) {
	for p.session != nil {
		next := p.session.Deadline()
		if p.working {
			next = min(next, p.doneAt)
		}
		if p.flushedAt != 0 {
			next = min(next, p.flushedAt)
		}
		if next > until {
			p.lookAt = min(next, until+drainEvery)
			break
		}
		switch p.now = max(p.now, next); {
		case p.working && next == p.doneAt:
			p.finishJob()
		case p.flushedAt != 0 && next == p.flushedAt:
			p.ended, p.flushedAt, p.outcome.Finished = true, 0, p.now
			p.session.Finish(p.now)
		default:
			p.report()
		}
	}
	p.now = max(p.now, until)
}

func (p *process) report() {
	room := max(minRoom, poolPackets*(maxBacklog-p.backlog)/maxBacklog)
	if h, compressed, ok := p.session.Report(p.now, room, &p.world.scratch); ok {
		p.send(p.now, &report{p.run, h, compressed})
	}
	if p.session.Deadline() <= p.now {
		panic("netsim: a session's deadline does not move, so a real receiver would spin")
	}
}
