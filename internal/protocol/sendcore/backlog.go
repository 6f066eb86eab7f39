package sendcore

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

// A backlog is what a run has yet to send of the pages, or of one class of the blocks'
// forms. For each of them it keeps only the largest need of any receiver, so its size does not grow with
// the group.
type backlog struct {
	kind  wire.Kind
	class wire.Class
	// needed are those that some receiver needs whole. They wait for the cursor, unless they
	// are also in lost, which are sent first.
	lost, needed spans.Set
	// transmissions are those with symbols pending or in flight. open holds all their
	// numbers, and pending the numbers of those with symbols still to send.
	transmissions map[uint32]*transmission
	open, pending spans.Set
	// sourceSent are those that have been started once. From then on they go as repair
	// symbols.
	sourceSent spans.Set
}

// A transmission is the state of one page or block while it is being sent or repaired.
type transmission struct {
	number  uint32
	symbols int // K, or 0 until its first symbol is sent
	// recipe gives the form that it sends. Until its first symbol, tag is that of the form that was asked for.
	recipe Recipe
	tag    wire.Tag
	// askedAt is when a patch was first needed.
	askedAt time.Duration
	// whole says that it was opened for receivers that have none of it.
	whole bool
	// source is how many source symbols are yet to go, ahead of any repair symbol.
	source        int
	pending, sent int
	ranges        []seqRange
	sentAt        time.Duration
	// worst is the need that is likeliest to be left unmet. covered says that coverTail has
	// already added symbols for it.
	worst   shortfall
	covered bool
}

// A seqRange is the sequence numbers [first, end) of consecutive packets of one
// transmission.
type seqRange struct{ first, end uint64 }

// A shortfall says that a receiver still needed need symbols after the first sent
// symbols of a transmission had reached it or been lost.
type shortfall struct {
	sent, need int
	loss       float64
}

// expected returns how many symbols the transmission takes in all to meet the need, on average.
func (s shortfall) expected() float64 { return float64(s.sent) + float64(s.need)/(1-s.loss) }

// inFlight returns how many of the transmission's symbols left after packet seen.
func (tx *transmission) inFlight(seen uint64) (n int) {
	for i := len(tx.ranges) - 1; i >= 0 && tx.ranges[i].end > seen+1; i-- {
		n += int(tx.ranges[i].end - max(tx.ranges[i].first, seen+1))
	}
	return n
}

// underWay reports whether a member that has seen some packet has more of the transmission to come.
func (tx *transmission) underWay(seen uint64) bool { return tx.pending > 0 || tx.inFlight(seen) > 0 }

// transmission returns the transmission for number, and opens it if need be.
func (b *backlog) transmission(number uint32) *transmission {
	tx := b.transmissions[number]
	if tx == nil {
		if b.transmissions == nil {
			b.transmissions = map[uint32]*transmission{}
		}
		tx = &transmission{number: number, recipe: Recipe{Class: b.class}}
		b.transmissions[number] = tx
		b.open.Add(number, number+1)
	}
	return tx
}

// raise makes sure that at least the given number of symbols is pending.
func (b *backlog) raise(tx *transmission, symbols int) {
	if symbols > tx.pending {
		tx.pending = symbols
		b.pending.Add(tx.number, tx.number+1)
	}
}

// markSent records that a burst of the transmission's symbols has been sent.
func (b *backlog) markSent(tx *transmission, now time.Duration, burst Burst) {
	end := burst.Seq + uint64(burst.Count)
	if last := len(tx.ranges) - 1; last >= 0 && tx.ranges[last].end == burst.Seq {
		tx.ranges[last].end = end
	} else {
		tx.ranges = append(tx.ranges, seqRange{burst.Seq, end})
	}
	tx.sent += burst.Count
	tx.sentAt = now
	if tx.pending -= burst.Count; tx.pending == 0 {
		b.pending.Remove(tx.number, tx.number+1)
	}
}

// wantsWhole reports whether number is needed whole, and not yet opened for that.
func (b *backlog) wantsWhole(number uint32) bool { return b.lost.Has(number) || b.needed.Has(number) }

// hurry lets those of some needs that wait for the cursor go first.
func (b *backlog) hurry(needs []wire.Need) {
	for _, need := range needs {
		for span, ok := b.needed.From(need.First); ok && span.First < need.End; span, ok = b.needed.From(span.End) {
			b.lost.Add(span.First, min(span.End, need.End))
		}
	}
}

func (b *backlog) empty() bool { return len(b.lost)+len(b.needed)+len(b.pending) == 0 }

// urgent returns the oldest page or block that some receiver lost, in part or whole.
func (b *backlog) urgent() (number uint32, ok bool) {
	number, ok = b.pending.Next(0)
	if lost, found := b.lost.Next(0); found && (!ok || lost < number) {
		return lost, true
	}
	return number, ok
}

// close forgets the transmission for number, if there is one.
func (b *backlog) close(number uint32) {
	delete(b.transmissions, number)
	b.open.Remove(number, number+1)
	b.pending.Remove(number, number+1)
}

// drop forgets [first, end).
func (b *backlog) drop(first, end uint32) {
	for n, ok := b.open.Next(first); ok && n < end; n, ok = b.open.Next(n + 1) {
		delete(b.transmissions, n)
	}
	for _, set := range [...]*spans.Set{&b.lost, &b.needed, &b.open, &b.pending} {
		set.Remove(first, end)
	}
}

// expire forgets the transmissions that have nothing pending and sent their last symbol
// before horizon.
func (b *backlog) expire(horizon time.Duration) {
	for n, tx := range b.transmissions {
		if tx.pending == 0 && tx.sent > 0 && tx.sentAt < horizon {
			b.close(n)
		}
	}
}
