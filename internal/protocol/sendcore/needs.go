package sendcore

import (
	"cmp"
	"math"

	"downpour/codec/redundancy"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const (
	// tailFailure is the accepted chance that a block needs a further round trip at the tail.
	tailFailure = 1e-3
	// Up to fewSymbols, a round trip always costs more than the symbols that spare it.
	fewSymbols = 4
	// Up to smallNeed, a margin of smallNeedMargin standard deviations is a few symbols,
	// under 1% of a block, and spares it a further round trip nine times in ten.
	smallNeed       = 48
	smallNeedMargin = 1.3
	// groupSuccess is the chance that a block's first symbols are enough for every
	// receiver. It is low, so that nearly all of them are needed by someone.
	groupSuccess = 0.2
	// A member that gets no nearer to a block from futileBlocks times its symbols waits for the others.
	futileBlocks = 3
	// maxLoss bounds the loss that repair is sized for.
	maxLoss = 0.8
)

// A sweep goes through the blocks that are needed whole in order, and starts a new
// lap at the end. So a late receiver never holds up those who were there before it.
type sweep struct{ lap, next uint32 }

// A rut follows a member's oldest need, to see whether repair does it any good.
type rut struct {
	block uint32
	least int // the smallest that the need has been, or 0 before any
	// passed is how many of the debt's symbols had passed the member at its last
	// report. futile is how many have since the need last fell.
	passed, futile int
}

// stuck takes a report's oldest need of a block, and reports whether far more symbols than it has were in vain.
func (r *Run) stuck(u *rut, need wire.Need) bool {
	most := r.mostSymbols()
	symbols, passed := cmp.Or(need.Symbols, most), 0
	if d := r.blocks.debts[need.First]; d != nil {
		passed = d.sent - d.inFlight(r.report.Feedback.Highest)
	}
	if need.First != u.block || symbols < u.least || u.least == 0 {
		*u = rut{block: need.First, least: symbols, passed: passed}
	}
	u.passed, u.futile = passed, min(u.futile+max(passed-u.passed, 0), futileBlocks*most)
	return u.futile == futileBlocks*most
}

// mostSymbols returns the K of a full block, which bounds any need.
func (r *Run) mostSymbols() int { return wire.Symbols(index.BlockSize, r.Offer.SymbolSize) }

// takeNeeds turns the needs in r.report into debts.
func (r *Run) takeNeeds(m *Member) {
	loss, known := m.peer.Loss()
	if loss = min(loss, maxLoss); !known {
		loss = r.typicalLoss()
	}
	for _, need := range r.report.Pages {
		r.takeNeed(&r.pages, need, r.Offer.PageLimit(), loss, m)
	}
	needs := r.report.Blocks
	if len(needs) > 0 && r.stuck(&m.rut, needs[0]) {
		// The oldest need goes first, so one that is never met would starve the group.
		if !r.idle {
			return
		}
		needs = needs[:1]
		needs[0].End = needs[0].First + 1
	}
	for _, need := range needs {
		r.takeNeed(&r.blocks, need, r.Offer.BlockLimit(), loss, m)
	}
}

func (r *Run) takeNeed(b *backlog, need wire.Need, limit uint32, loss float64, m *Member) {
	first, end := max(need.First, r.oldest), min(need.End, limit)
	unmade := r.Offer.Stream && first >= r.Offer.Blocks // so nobody can have a part of it
	if first >= end || unmade && need.Symbols > 0 {
		return
	}
	if need.Symbols > 0 {
		r.repair(b, b.debt(first), min(need.Symbols, r.mostSymbols()), loss)
		return
	}
	// The receiver has none of these, but some may be on their way.
	for first < end {
		open, ok := b.open.Next(first)
		if !ok || open > end {
			open = end
		}
		r.wantWhole(b, first, open, m)
		if open < end {
			if d := b.debts[open]; d.owed > 0 && d.symbols > 0 || d.inFlight(r.report.Feedback.Highest) > 0 {
				r.repair(b, d, d.symbols, loss)
			} else {
				r.wantWhole(b, open, open+1, m)
			}
		}
		first = open + 1
	}
}

// wantWhole queues [first, end). Blocks that the sweep has passed since m joined are its losses.
func (r *Run) wantWhole(b *backlog, first, end uint32, m *Member) {
	b.rest.Add(first, end)
	if b != &r.blocks {
		return
	}
	var joinedAt uint32
	if m.joined.lap == r.sweep.lap && !r.Offer.Stream {
		joinedAt = m.joined.next
	}
	b.lost.Add(max(first, joinedAt), min(end, r.sweep.next))
}

// repair raises a debt to one receiver's need, less what is in flight to it.
func (r *Run) repair(b *backlog, d *debt, need int, loss float64) {
	inFlight := d.inFlight(r.report.Feedback.Highest)
	if passed := d.sent - inFlight; d.whole && passed > 0 {
		// A member that reports rarely may have its loss from a bad moment long ago.
		loss = min(loss, max(0, 1-float64(d.symbols-need)/float64(passed)))
	}
	var owed int
	switch {
	case inFlight > 0 || d.source > 0:
		// A later report will say more, so add only what is nearly sure to be needed.
		owed = likelySymbols(need, min(loss, r.typicalLoss()), -1) - inFlight
	case b == &r.pages && need <= fewSymbols:
		owed = r.safeSymbols(need, loss)
	case need <= smallNeed:
		owed = likelySymbols(need, loss, smallNeedMargin)
	default:
		owed = likelySymbols(need, loss, -1)
	}
	if owed > 0 && d.whole && d.symbols > 0 {
		// One report stands for many that held back, and the loss may be better known by now.
		owed = max(owed, r.groupSymbols(d.symbols)-d.sent)
	}
	b.owe(d, owed)
	if s := (shortfall{d.sent - inFlight, need, loss}); s.expected() > d.worst.expected() {
		d.worst, d.covered = s, false
	}
}

// likelySymbols returns how many symbols bring need of them through, with a margin of z standard deviations.
func likelySymbols(need int, loss, z float64) int {
	n := float64(need)
	return max(need, int(math.Round((n+z*math.Sqrt(n*loss))/(1-loss))))
}

// groupSymbols returns how many symbols of a whole block to send before any report
// on it. In a large group the unluckiest receiver is predictable, so few need to report at all.
func (r *Run) groupSymbols(k int) int {
	each := math.Pow(groupSuccess, 1/float64(max(r.paced, 1)))
	// Early in a run the loss is known only roughly, so take one standard error off.
	loss := r.typicalLoss()
	loss = max(0, loss-math.Sqrt(loss*(1-loss)/float64(r.large+1)))
	return likelySymbols(k, loss, math.Sqrt2*math.Erfinv(2*each-1))
}

// typicalLoss returns the loss to size a block for, before any report on it. Too
// little costs a report and too much is wasted, so it is the lower of two estimates:
// the limiting member's is the best known, but that member may be unlike the rest.
func (r *Run) typicalLoss() float64 {
	limiting := r.pace.Limiting()
	if limiting == nil {
		return 0
	}
	loss, known := limiting.Loss()
	if !known || len(r.losses) > 0 && r.paced > 1 && r.lossAt(0.5) < loss {
		loss = r.lossAt(0.5)
	}
	return min(loss, maxLoss)
}

// safeSymbols returns how many symbols meet a need at the tail.
func (r *Run) safeSymbols(need int, loss float64) int {
	if loss == 0 {
		return need
	}
	return redundancy.Symbols(need, min(loss, maxLoss), tailFailure/float64(max(r.paced, 1)))
}
