package sendcore

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

// A backlog is what a run owes of one kind of thing, pages or blocks. It holds the
// largest need of any receiver, and nothing for each of them.
type backlog struct {
	kind wire.Kind
	// Whole ones that are needed: the lost go first, and the rest wait for the sweep.
	lost, rest spans.Set
	// debts are those with symbols owed or in flight. open and owing index them.
	debts       map[uint32]*debt
	open, owing spans.Set
	// sourceSent are those whose source symbols have had their turn.
	sourceSent spans.Set
}

// A debt is a page or block that is being sent or repaired.
type debt struct {
	number  uint32
	symbols int // K, or 0 until its first symbol is sent
	// whole says that it was opened for receivers that have none of it.
	whole bool
	// source is how many source symbols are yet to go, ahead of any repair symbol.
	source     int
	owed, sent int
	flights    []flight
	sentAt     time.Duration
	// worst is the need that is likeliest to be left unmet, and covered says that the tail has seen to it.
	worst   shortfall
	covered bool
}

// A flight is consecutive packets [first, end) of one debt.
type flight struct{ first, end uint64 }

// A shortfall is one receiver's need, after the debt's first sent symbols had reached it or were lost.
type shortfall struct {
	sent, need int
	loss       float64
}

// expected returns how many symbols the debt takes in all to meet the need, on average.
func (s shortfall) expected() float64 { return float64(s.sent) + float64(s.need)/(1-s.loss) }

// inFlight returns how many of the debt's symbols left after packet seen.
func (d *debt) inFlight(seen uint64) (n int) {
	for i := len(d.flights) - 1; i >= 0 && d.flights[i].end > seen+1; i-- {
		n += int(d.flights[i].end - max(d.flights[i].first, seen+1))
	}
	return n
}

// debt returns the debt for number, and opens it if need be.
func (b *backlog) debt(number uint32) *debt {
	d := b.debts[number]
	if d == nil {
		if b.debts == nil {
			b.debts = map[uint32]*debt{}
		}
		d = &debt{number: number}
		b.debts[number] = d
		b.open.Add(number, number+1)
	}
	return d
}

// owe raises a debt to at least symbols.
func (b *backlog) owe(d *debt, symbols int) {
	if symbols > d.owed {
		d.owed = symbols
		b.owing.Add(d.number, d.number+1)
	}
}

// paid notes that a burst of the debt's symbols has left.
func (b *backlog) paid(d *debt, now time.Duration, burst Burst) {
	end := burst.Seq + uint64(burst.Count)
	if last := len(d.flights) - 1; last >= 0 && d.flights[last].end == burst.Seq {
		d.flights[last].end = end
	} else {
		d.flights = append(d.flights, flight{burst.Seq, end})
	}
	d.sent += burst.Count
	d.sentAt = now
	if d.owed -= burst.Count; d.owed == 0 {
		b.owing.Remove(d.number, d.number+1)
	}
}

// wantsWhole reports whether number is needed whole, and not yet opened for that.
func (b *backlog) wantsWhole(number uint32) bool { return b.lost.Has(number) || b.rest.Has(number) }

func (b *backlog) empty() bool { return len(b.lost)+len(b.rest)+len(b.owing) == 0 }

// urgent returns the oldest one that some receiver lost, in part or whole.
func (b *backlog) urgent() (number uint32, ok bool) {
	number, ok = b.owing.Next(0)
	if lost, found := b.lost.Next(0); found && (!ok || lost < number) {
		return lost, true
	}
	return number, ok
}

// drop forgets [first, end).
func (b *backlog) drop(first, end uint32) {
	for n, ok := b.open.Next(first); ok && n < end; n, ok = b.open.Next(n + 1) {
		delete(b.debts, n)
	}
	for _, set := range [...]*spans.Set{&b.lost, &b.rest, &b.open, &b.owing} {
		set.Remove(first, end)
	}
}

// expire closes the paid debts whose last symbol left before horizon.
func (b *backlog) expire(horizon time.Duration) {
	for n, d := range b.debts {
		if d.owed == 0 && d.sentAt < horizon {
			delete(b.debts, n)
			b.open.Remove(n, n+1)
		}
	}
}
