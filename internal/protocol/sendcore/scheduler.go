package sendcore

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

const (
	// pageSearch bounds the steps spent looking for a page to send.
	pageSearch = 64
	// From solveAheadLoss on, most blocks will need repair, so they are solved before they are sent.
	solveAheadLoss = 0.001
	// A page or block of up to fewSymbols is sent with a safe margin from the start,
	// because the extra symbols always cost less than a round trip.
	fewSymbols = 4
)

// A scheduler chooses which symbols a Run sends next. This file takes them out of the
// backlogs, and needs.go puts them in. forms.go and patches.go choose their forms.
type scheduler struct {
	out   *emitter
	group *group // is only read, for its size and its loss

	pages, lists, patches, blocks backlog
	// forms says that blocks may go in other forms than plain, apart from those in plainOnly.
	forms     bool
	plainOnly spans.Set
	gate      patchGate

	cursor   cursor
	oldest   uint32   // the first block that a stream still has
	upcoming []uint32 // a buffer for Content.Prefetch
}

func newScheduler(out *emitter, g *group) *scheduler {
	return &scheduler{
		out: out, group: g, pages: backlog{kind: wire.KindPage}, blocks: backlog{kind: wire.KindBlock},
		lists: backlog{kind: wire.KindBlock, class: wire.ChunkList}, patches: backlog{kind: wire.KindBlock, class: wire.Patch},
	}
}

func (s *scheduler) backlogs() [4]*backlog {
	return [...]*backlog{&s.pages, &s.lists, &s.patches, &s.blocks}
}

// forget drops the blocks of a stream below oldest, and their pages, which have the same numbers.
func (s *scheduler) forget(oldest uint32) {
	if oldest > s.oldest {
		s.oldest = oldest
		s.pages.drop(0, oldest)
		s.blocks.drop(0, oldest)
	}
}

// dropAll forgets every need.
func (s *scheduler) dropAll() {
	for _, b := range s.backlogs() {
		b.drop(0, ^uint32(0))
	}
}

// restart forgets every need and what has been sent, which is void once the symbol size changes.
func (s *scheduler) restart() {
	s.dropAll()
	for _, b := range s.backlogs() {
		b.sourceSent = nil
	}
}

// expire forgets the finished transmissions that no report can still refer to.
func (s *scheduler) expire(now time.Duration) {
	// A report that was written before the last symbol arrived can be on its way for this long.
	horizon := now - 2*time.Second - 4*s.out.pace.Status().RTT
	for _, b := range s.backlogs() {
		b.expire(horizon)
	}
}

// send returns a burst of up to allowed symbols from the transmission that choose returned.
func (s *scheduler) send(now time.Duration, b *backlog, tx *transmission, layout packetLayout, allowed int) Burst {
	burst := Burst{Kind: layout.kind, Form: layout.form, Number: tx.number, Count: min(allowed, tx.pending)}
	if tx.source > 0 {
		burst.Count, burst.ID = min(burst.Count, tx.source), uint32(tx.symbols-tx.source)
		tx.source -= burst.Count
	} else {
		burst.ID = s.out.repairIDs(burst.Count)
	}
	burst = s.out.emit(now, burst, layout.body)
	b.markSent(tx, now, burst)
	return burst
}

// drained reports whether all that is needed and exists has been sent, apart from the patches that wait for more needs.
func (s *scheduler) drained() bool {
	if !s.out.offer.Stream {
		_, patching := s.nextPatch()
		return s.pages.empty() && s.blocks.empty() && s.lists.empty() && !patching
	}
	page, needsPage := s.pages.needed.Next(0)
	block, needsBlock := s.blocks.needed.Next(0)
	return len(s.pages.pending)+len(s.blocks.pending) == 0 &&
		(!needsPage || page >= s.out.offer.Blocks) && (!needsBlock || block >= s.out.offer.Blocks)
}

// choose returns the transmission to send from next, or nil if none is ready. Pages go
// first, then chunk lists and patches, then what was lost, the oldest first, and then the
// block at the cursor.
func (s *scheduler) choose() (*backlog, *transmission, packetLayout) {
	if page, ok := s.nextPage(); ok {
		if tx, layout := s.open(&s.pages, page); tx != nil {
			return &s.pages, tx, layout
		}
	}
	if b, tx, layout := s.chooseUpdate(); tx != nil {
		return b, tx, layout
	}
	for {
		block, ok := s.blocks.urgent()
		if ok {
			if b, tx, layout := s.openBlock(block); tx != nil {
				return b, tx, layout
			}
			if again, still := s.blocks.urgent(); !still || again != block {
				continue // the block was all zeros, and has been dropped
			}
		}
		// While an urgent block is loaded or solved, the link carries the next one that is ready.
		if ok {
			block, ok = s.blocks.pending.Next(block + 1)
		}
		if !ok {
			if block, ok = s.advanceCursor(); !ok {
				return nil, nil, packetLayout{}
			}
		}
		if b, tx, layout := s.openBlock(block); tx != nil || s.blocks.wantsWhole(block) || s.blocks.pending.Has(block) {
			return b, tx, layout
		}
	}
}

// nextPage returns a page that is urgent, or that is needed while none of its
// blocks is. Other pages are sent just before their blocks, so that those are read and
// hashed only once.
func (s *scheduler) nextPage() (page uint32, ok bool) {
	if page, ok = s.pages.urgent(); ok {
		return page, true
	}
	for range pageSearch {
		if page, ok = s.pages.needed.Next(page); !ok {
			break
		}
		first, end := s.out.offer.BlocksOf(page)
		span, needed := s.blocks.needed.From(first)
		if !needed || span.First >= end {
			return page, true
		}
		page = s.out.offer.PageOf(span.End-1) + 1
	}
	return 0, false
}

// advanceCursor moves the cursor to the next needed block, returns that block, and
// prefetches those that follow it.
func (s *scheduler) advanceCursor() (uint32, bool) {
	block, ok := s.blocks.needed.Next(s.cursor.next)
	if !ok {
		if block, ok = s.blocks.needed.Next(0); !ok {
			return 0, false
		}
		s.cursor = cursor{lap: s.cursor.lap + 1}
	}
	s.cursor.next = block
	s.upcoming = s.upcoming[:0]
	for n, more := block, true; more && len(s.upcoming) < s.out.config.Content.Ahead(); n, more = s.blocks.needed.Next(n + 1) {
		s.upcoming = append(s.upcoming, n)
	}
	s.out.config.Content.Prefetch(s.upcoming, s.recipeFor(&s.blocks, block), max(s.group.lossAt(1), typicalLoss(s.group)) >= solveAheadLoss || s.blocks.sourceSent.Has(block))
	return block, true
}

// openBlock is open for a block, but returns the block's page first if that is needed.
func (s *scheduler) openBlock(block uint32) (*backlog, *transmission, packetLayout) {
	b, number := &s.blocks, block
	if page := s.out.offer.PageOf(block); s.pages.needed.Has(page) {
		b, number = &s.pages, page
	}
	tx, layout := s.open(b, number)
	return b, tx, layout
}

// open returns the transmission for a needed page or block, or nil if it is not ready. A
// block of zeros is dropped, because its record in the index is all that a receiver
// needs.
func (s *scheduler) open(b *backlog, number uint32) (*transmission, packetLayout) {
	tx := b.transmissions[number]
	// Source symbols go first, so that with no loss nothing is solved on either side.
	whole := b.wantsWhole(number)
	fromSource := whole && (b == &s.patches || !b.sourceSent.Has(number))
	layout, ready := s.prepare(b, number, !fromSource && (tx == nil || tx.source == 0))
	if !ready {
		return nil, layout
	}
	if whole && b == &s.blocks && number == s.cursor.next {
		s.cursor.next++
	}
	if layout.symbols == 0 {
		b.drop(number, number+1)
		return nil, layout
	}
	tx = b.transmission(number)
	if tag := layout.form.Tag(); tag != tx.tag {
		// The symbols that were asked for cannot be made, so these must be enough by themselves.
		whole, tx.tag, tx.source = whole || b != &s.lists, tag, 0
	}
	tx.symbols, tx.recipe.Level = layout.symbols, layout.form.Level
	if b == &s.patches {
		s.gate.front = max(s.gate.front, number+1)
	}
	if whole {
		s.openWhole(b, tx, fromSource)
	}
	return tx, layout
}

func (s *scheduler) openWhole(b *backlog, tx *transmission, fromSource bool) {
	b.lost.Remove(tx.number, tx.number+1)
	b.needed.Remove(tx.number, tx.number+1)
	b.sourceSent.Add(tx.number, tx.number+1)
	if fromSource {
		tx.source = tx.symbols
	}
	tx.whole = tx.sent == 0
	tx.worst, tx.covered = shortfall{tx.sent, tx.symbols, typicalLoss(s.group)}, false
	if tx.symbols <= fewSymbols {
		b.raise(tx, safeSymbols(s.group, tx.symbols, tx.worst.loss))
	} else {
		b.raise(tx, groupSymbols(s.group, tx.symbols, s.out.large))
	}
}

// coverTail uses the time in which the link would otherwise wait for reports.
// Transmissions that are too recent for any report to cover get enough extra symbols
// that hardly any will need another round trip. It reports whether any symbols are
// pending now.
func (s *scheduler) coverTail(now time.Duration) (pending bool) {
	since := now - s.out.pace.Status().RTT - s.out.pace.ReportEvery()
	for _, b := range s.backlogs() {
		for n, ok := b.open.Next(0); ok; n, ok = b.open.Next(n + 1) {
			if tx := b.transmissions[n]; !tx.covered && tx.sent > 0 && tx.sentAt >= since {
				tx.covered = true
				b.raise(tx, tx.worst.sent+safeSymbols(s.group, tx.worst.need, tx.worst.loss)-tx.sent)
				pending = pending || tx.pending > 0
			}
		}
	}
	return pending
}
