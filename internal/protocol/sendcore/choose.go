package sendcore

import "time"

const (
	// pageSearch bounds the steps spent looking for a page to send.
	pageSearch = 64
	// From solveAheadLoss on, most blocks will need repair, so they are solved before they are sent.
	solveAheadLoss = 0.001
)

// nextData returns a burst of symbols, if any is owed, ready and allowed.
func (r *Run) nextData(now time.Duration) (Burst, bool) {
	allowed, next := r.pace.Allow(now)
	b, d, s := r.choose()
	if d == nil && r.drained() && r.coverTail(now) {
		b, d, s = r.choose()
	}
	if d == nil {
		if allowed > 0 {
			r.pace.Idle(now)
		}
		r.setIdle(now, r.drained())
		return Burst{}, false
	}
	r.setIdle(now, false)
	if allowed == 0 {
		r.sendAt = next
		return Burst{}, false
	}
	burst := Burst{Kind: b.kind, Number: d.number, Count: min(allowed, d.owed)}
	if d.source > 0 {
		burst.Count, burst.ID = min(burst.Count, d.source), uint32(d.symbols-d.source)
		d.source -= burst.Count
	} else {
		burst.ID = r.repairIDs(burst.Count)
	}
	burst = r.emit(now, burst, s.body)
	b.paid(d, now, burst)
	return burst, true
}

// drained reports whether all that is needed and exists has been sent.
func (r *Run) drained() bool {
	if !r.Offer.Stream {
		return r.pages.empty() && r.blocks.empty()
	}
	page, needsPage := r.pages.rest.Next(0)
	block, needsBlock := r.blocks.rest.Next(0)
	return len(r.pages.owing)+len(r.blocks.owing) == 0 &&
		(!needsPage || page >= r.Offer.Blocks) && (!needsBlock || block >= r.Offer.Blocks)
}

// choose returns the debt to pay next, which is ready. Pages go first, then what
// was lost, the oldest first, and then the sweep's next block.
func (r *Run) choose() (*backlog, *debt, shape) {
	if page, ok := r.nextPage(); ok {
		if d, s := r.open(&r.pages, page); d != nil {
			return &r.pages, d, s
		}
	}
	for {
		block, ok := r.blocks.urgent()
		if ok {
			if b, d, s := r.openBlock(block); d != nil {
				return b, d, s
			}
			if again, still := r.blocks.urgent(); !still || again != block {
				continue // it was zeros
			}
		}
		// While an urgent block is loaded or solved, the link carries the next one that is ready.
		if ok {
			block, ok = r.blocks.owing.Next(block + 1)
		}
		if !ok {
			if block, ok = r.nextInSweep(); !ok {
				return nil, nil, shape{}
			}
		}
		if b, d, s := r.openBlock(block); d != nil || r.blocks.wantsWhole(block) || r.blocks.owing.Has(block) {
			return b, d, s
		}
	}
}

// nextPage returns a page that is owed, or needed without any of its blocks. The
// others go with their blocks, which are then read and hashed only once.
func (r *Run) nextPage() (page uint32, ok bool) {
	if page, ok = r.pages.owing.Next(0); ok {
		return page, true
	}
	for range pageSearch {
		if page, ok = r.pages.rest.Next(page); !ok {
			break
		}
		first, end := r.Offer.BlocksOf(page)
		span, needed := r.blocks.rest.From(first)
		if !needed || span.First >= end {
			return page, true
		}
		page = r.Offer.PageOf(span.End-1) + 1
	}
	return 0, false
}

// nextInSweep returns the block that the sweep has come to, and has those behind it prepared.
func (r *Run) nextInSweep() (uint32, bool) {
	block, ok := r.blocks.rest.Next(r.sweep.next)
	if !ok {
		if block, ok = r.blocks.rest.Next(0); !ok {
			return 0, false
		}
		r.sweep = sweep{lap: r.sweep.lap + 1}
	}
	r.sweep.next = block
	r.upcoming = r.upcoming[:0]
	for n, more := block, true; more && len(r.upcoming) < r.Content.Ahead(); n, more = r.blocks.rest.Next(n + 1) {
		r.upcoming = append(r.upcoming, n)
	}
	r.Content.Prefetch(r.upcoming, max(r.lossAt(1), r.typicalLoss()) >= solveAheadLoss || r.blocks.sourceSent.Has(block))
	return block, true
}

// openBlock is open for a block, but returns the block's page first if that is needed.
func (r *Run) openBlock(block uint32) (*backlog, *debt, shape) {
	b, number := &r.blocks, block
	if page := r.Offer.PageOf(block); r.pages.rest.Has(page) {
		b, number = &r.pages, page
	}
	d, s := r.open(b, number)
	return b, d, s
}

// open returns the debt for a needed page or block, or nil if it is not ready. A
// block of zeros is dropped: its record says all there is to say.
func (r *Run) open(b *backlog, number uint32) (*debt, shape) {
	d := b.debts[number]
	// Source symbols go first, so that with no loss nothing is solved on either side.
	whole := b.wantsWhole(number)
	fromSource := whole && !b.sourceSent.Has(number)
	s, ready := r.prepare(b.kind, number, !fromSource && (d == nil || d.source == 0))
	if !ready {
		return nil, s
	}
	if whole && b == &r.blocks && number == r.sweep.next {
		r.sweep.next++
	}
	if s.symbols == 0 {
		b.drop(number, number+1)
		return nil, s
	}
	d = b.debt(number)
	d.symbols = s.symbols
	if whole {
		r.openWhole(b, d, fromSource)
	}
	return d, s
}

func (r *Run) openWhole(b *backlog, d *debt, fromSource bool) {
	b.lost.Remove(d.number, d.number+1)
	b.rest.Remove(d.number, d.number+1)
	b.sourceSent.Add(d.number, d.number+1)
	if fromSource {
		d.source = d.symbols
	}
	d.whole = d.sent == 0
	d.worst, d.covered = shortfall{d.sent, d.symbols, r.typicalLoss()}, false
	if d.symbols <= fewSymbols {
		b.owe(d, r.safeSymbols(d.symbols, d.worst.loss))
	} else {
		b.owe(d, r.groupSymbols(d.symbols))
	}
}

// coverTail fills the time in which the link would wait for reports. The debts that
// no report can have settled yet get enough symbols that hardly any will need
// another round trip. It reports whether anything is owed now.
func (r *Run) coverTail(now time.Duration) (owed bool) {
	since := now - r.pace.Status().RTT - r.pace.ReportEvery()
	for _, b := range [...]*backlog{&r.pages, &r.blocks} {
		for n, ok := b.open.Next(0); ok && !r.idle; n, ok = b.open.Next(n + 1) {
			if d := b.debts[n]; !d.covered && d.sentAt >= since {
				d.covered = true
				b.owe(d, d.worst.sent+r.safeSymbols(d.worst.need, d.worst.loss)-d.sent)
				owed = owed || d.owed > 0
			}
		}
	}
	return owed
}
