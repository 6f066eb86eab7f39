package sendcore

import (
	"slices"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const (
	// For needs of up to smallNeed symbols, a margin of smallNeedMargin standard
	// deviations costs under 1% of a block, and saves a round trip nine times in ten.
	smallNeed       = 48
	smallNeedMargin = 1.3
)

// A reporter is what the scheduler must know about the member whose needs it takes.
type reporter struct {
	seen     uint64 // the highest sequence number that it had received
	loss     float64
	joinedAt cursor
}

// fullBlockSymbols returns the K of a full block, which bounds any need.
func (s *scheduler) fullBlockSymbols() int {
	return wire.Symbols(index.BlockSize, s.out.offer.SymbolSize)
}

// takeNeeds adds the needs in a member's report to the backlogs. The argument idle
// says that the run has nothing else to send.
func (s *scheduler) takeNeeds(now time.Duration, m *Member, report *wire.Report, idle bool) {
	from := reporter{seen: report.Feedback.Highest, joinedAt: m.joinedAt}
	loss, known := m.peer.Loss()
	if from.loss = min(loss, maxLoss); !known {
		from.loss = typicalLoss(s.group)
	}
	offer := &s.out.offer
	for _, need := range report.Pages {
		s.takeNeed(&s.pages, need, offer.PageLimit(), from)
	}
	if report.Updating {
		// It can ask for nothing until it has the records, so those must not wait for the blocks that others need.
		s.pages.hurry(report.Pages)
	}
	for _, need := range report.Plain {
		s.sendPlain(need.First, min(need.End, offer.Blocks))
	}
	blocks := s.unlessStalled(&s.blocks, m, report.Blocks, from, idle)
	for _, need := range blocks {
		s.takeNeed(&s.blocks, need, offer.BlockLimit(), from)
	}
	if !s.forms || offer.Stream {
		return
	}
	for _, need := range s.unlessStalled(&s.lists, m, report.Update.Lists, from, idle) {
		s.takeNeed(&s.lists, need, offer.Blocks, from)
	}
	patches := s.unlessStalled(&s.patches, m, report.Update.Patches, from, idle)
	for _, need := range patches {
		if need.First < offer.Blocks {
			s.takePatchNeed(now, need, from)
		}
	}
	if left := offer.Blocks - min(report.Held, offer.Blocks); report.Updating && left <= s.blocks.needed.Count()/2 {
		// It has less to go than the others, so it does not wait for the cursor to reach the blocks that it needs whole.
		s.blocks.hurry(blocks)
		s.blocks.hurry(slices.DeleteFunc(patches, func(need wire.Need) bool { return s.patches.open.Has(need.First) }))
	}
}

// unlessStalled returns the needs to serve. The oldest need is sent first, so one that is never
// met would starve the group. A stalled member is served only when the run is idle, one block at a time.
func (s *scheduler) unlessStalled(b *backlog, m *Member, needs []wire.Need, from reporter, idle bool) []wire.Need {
	if len(needs) == 0 || !m.stalls[b.class].stalled(needs[0], b.symbolsPassed(needs[0].First, from.seen), s.fullBlockSymbols()) {
		return needs
	}
	if !idle {
		return nil
	}
	needs[0].End = needs[0].First + 1
	return needs[:1]
}

// symbolsPassed returns how many symbols of a block were sent up to packet seen.
func (b *backlog) symbolsPassed(block uint32, seen uint64) int {
	if tx := b.transmissions[block]; tx != nil {
		return tx.sent - tx.inFlight(seen)
	}
	return 0
}

func (s *scheduler) takeNeed(b *backlog, need wire.Need, limit uint32, from reporter) {
	first, end := max(need.First, s.oldest), min(need.End, limit)
	// Nobody can have a part of a block that the stream has not produced yet.
	future := s.out.offer.Stream && first >= s.out.offer.Blocks
	if first >= end || future && need.Symbols > 0 {
		return
	}
	if need.Symbols > 0 {
		var tx *transmission
		if b == &s.blocks {
			tx = s.resume(first, need.Form, from)
		} else {
			tx = b.transmission(first)
		}
		if tx != nil {
			s.repair(b, tx, min(need.Symbols, s.fullBlockSymbols()), from)
		}
		return
	}
	// The receiver has no symbol of these, but some may be on their way.
	for first < end {
		open, ok := b.open.Next(first)
		if !ok || open > end {
			open = end
		}
		s.wantWhole(b, first, open, from)
		if open < end {
			if tx := b.transmissions[open]; tx.pending > 0 && tx.symbols > 0 || tx.inFlight(from.seen) > 0 {
				s.repair(b, tx, tx.symbols, from)
			} else {
				s.wantWhole(b, open, open+1, from)
			}
		}
		first = open + 1
	}
}

// wantWhole queues [first, end). Blocks that the cursor has passed since the member
// joined were sent to it, so they count as lost and are sent first.
func (s *scheduler) wantWhole(b *backlog, first, end uint32, from reporter) {
	b.needed.Add(first, end)
	if b != &s.blocks {
		return
	}
	var joinedAt uint32
	if from.joinedAt.lap == s.cursor.lap && !s.out.offer.Stream {
		joinedAt = from.joinedAt.next
	}
	b.lost.Add(max(first, joinedAt), min(end, s.cursor.next))
}

// repair raises a transmission to one receiver's need, less what is in flight to it.
func (s *scheduler) repair(b *backlog, tx *transmission, need int, from reporter) {
	inFlight, loss := tx.inFlight(from.seen), from.loss
	if passed := tx.sent - inFlight; tx.whole && passed > 0 {
		// The loss of a member that reports rarely may be out of date, so it is capped
		// at what the member lost of this block.
		loss = min(loss, max(0, 1-float64(tx.symbols-need)/float64(passed)))
	}
	var symbols int
	switch {
	case inFlight > 0 || tx.source > 0:
		// A later report will say more, so add only what is nearly sure to be needed.
		symbols = likelySymbols(need, min(loss, typicalLoss(s.group)), -1) - inFlight
	case b != &s.blocks && need <= fewSymbols:
		symbols = safeSymbols(s.group, need, loss)
	case need <= smallNeed:
		symbols = likelySymbols(need, loss, smallNeedMargin)
	default:
		symbols = likelySymbols(need, loss, -1)
	}
	if symbols > 0 && tx.whole && tx.symbols > 0 {
		// Other receivers may have suppressed similar reports, so size the block for the
		// whole group again, with the loss as it is known now.
		symbols = max(symbols, groupSymbols(s.group, tx.symbols, s.out.large)-tx.sent)
	}
	b.raise(tx, symbols)
	if short := (shortfall{tx.sent - inFlight, need, loss}); short.expected() > tx.worst.expected() {
		tx.worst, tx.covered = short, false
	}
}
