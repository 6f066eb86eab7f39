package recvcore

import (
	"slices"
	"sort"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

// A Ledger counts the symbols of pages or of blocks, and says what is still
// needed. Its size follows what has arrived, never what a sender claims.
type Ledger struct {
	// Symbols returns the K of a page or block, or 0 while its length is unknown.
	Symbols func(number uint32) int

	wanted, settled spans.Set
	counts          []count // in order
	latest          int     // the position in counts that was last used
	held            uint32
	// asked rises whenever something is needed that the sender cannot know about.
	asked uint32
}

// A count is the symbols of one unsettled page or block.
type count struct {
	number uint32
	have   uint16
	enough uint16 // how many make it worth decoding, or 0 if K is not known yet
}

// surplus is how many symbols beyond enough are worth keeping while a decode is under way.
const surplus = 8

// find returns the count of number, making it if asked to.
func (l *Ledger) find(number uint32, create bool) *count {
	if l.latest >= len(l.counts) || l.counts[l.latest].number != number {
		i := l.position(number)
		if i == len(l.counts) || l.counts[i].number != number {
			if !create || l.settled.Has(number) {
				return nil
			}
			l.counts = slices.Insert(l.counts, i, count{number: number})
		}
		l.latest = i
	}
	return l.sized(l.latest)
}

// position returns that of the first count at or after number.
func (l *Ledger) position(number uint32) int {
	return sort.Search(len(l.counts), func(i int) bool { return l.counts[i].number >= number })
}

func (l *Ledger) sized(position int) *count {
	c := &l.counts[position]
	if c.enough == 0 {
		c.enough = uint16(l.Symbols(c.number))
	}
	return c
}

// Want asks for those in [first, end) that are not settled.
func (l *Ledger) Want(first, end uint32) {
	for first < end {
		stop, next := end, end
		if span, ok := l.settled.From(first); ok && span.First < end {
			stop, next = span.First, span.End
		}
		if !l.wanted.Covers(first, stop) {
			l.wanted.Add(first, stop)
			l.asked++
		}
		first = next
	}
}

// Unwant stops asking for [first, end). Their symbols are still counted.
func (l *Ledger) Unwant(first, end uint32) { l.wanted.Remove(first, end) }

// Useful reports whether a further symbol of number is worth keeping. most bounds a K that is not known.
func (l *Ledger) Useful(number uint32, most int) bool {
	c := l.find(number, false)
	switch {
	case c == nil:
		return !l.settled.Has(number)
	case c.enough == 0:
		return int(c.have) < most+surplus
	default:
		return c.have < c.enough+surplus
	}
}

// Add counts a symbol, and reports whether there are enough to decode.
func (l *Ledger) Add(number uint32) (complete bool) {
	c := l.find(number, true)
	if c == nil {
		return false
	}
	c.have++
	return c.complete()
}

func (c *count) complete() bool { return c != nil && c.enough > 0 && c.have >= c.enough }

// Complete reports whether there are enough symbols to decode.
func (l *Ledger) Complete(number uint32) bool { return l.find(number, false).complete() }

// Have returns how many symbols of an unsettled page or block are counted.
func (l *Ledger) Have(number uint32) int {
	if c := l.find(number, false); c != nil {
		return int(c.have)
	}
	return 0
}

// Recount says that there are have symbols, and that it is known that tried of them do not decode.
func (l *Ledger) Recount(number uint32, have, tried int) {
	const most = 1 << 14 // far above any K, and safe to count on from
	c := l.find(number, have > 0)
	if c == nil {
		return
	}
	wasComplete := c.complete()
	c.have, c.enough = uint16(min(have, most)), 0
	if k := l.Symbols(number); k > 0 {
		c.enough = uint16(max(k, min(tried, most)+1))
	}
	if wasComplete && !c.complete() {
		l.asked++
	}
	if have == 0 {
		l.counts = slices.Delete(l.counts, l.latest, l.latest+1)
	}
}

// Clear forgets all counts, but not what is wanted or settled.
func (l *Ledger) Clear() {
	l.counts = nil
	l.asked++
}

// Settle says that number is here, whole and verified.
func (l *Ledger) Settle(number uint32) {
	if l.settled.Has(number) {
		return
	}
	if l.find(number, false) != nil {
		l.counts = slices.Delete(l.counts, l.latest, l.latest+1)
	}
	l.settled.Add(number, number+1)
	l.wanted.Remove(number, number+1)
	l.held++
}

// Settled returns those that are settled. The set is valid until the next Settle.
func (l *Ledger) Settled() spans.Set { return l.settled }

// Held returns how many are settled.
func (l *Ledger) Held() uint32 { return l.held }

// Partial returns the symbols of the unsettled that count towards decoding them.
func (l *Ledger) Partial() (symbols int64) {
	for i := range l.counts {
		c := l.sized(i)
		symbols += int64(min(c.have, c.enough))
	}
	return symbols
}

// Needs appends the oldest needs below limit, until needs has most of them. One
// whose length is unknown is needed only while it has no symbols at all.
func (l *Ledger) Needs(needs []wire.Need, limit uint32, most int) []wire.Need {
	l.eachNeed(limit, func(need wire.Need) bool {
		if len(needs) < most {
			needs = append(needs, need)
		}
		return len(needs) < most
	})
	return needs
}

// Oldest returns the first need below limit, but for the whole ones below since.
func (l *Ledger) Oldest(since, limit uint32) (oldest wire.Need, ok bool) {
	l.eachNeed(limit, func(need wire.Need) bool {
		if need.Symbols == 0 {
			need.First = max(need.First, since)
		}
		if ok = need.First < need.End; ok {
			oldest = need
		}
		return !ok
	})
	return oldest, ok
}

func (l *Ledger) eachNeed(limit uint32, yield func(wire.Need) bool) {
	for _, span := range l.wanted {
		first, end := span.First, min(span.End, limit)
		if first >= end {
			return
		}
		for i := l.position(first); i < len(l.counts) && l.counts[i].number < end; i++ {
			c := l.sized(i)
			if first < c.number && !yield(wire.Need{First: first, End: c.number}) {
				return
			}
			first = c.number + 1
			if c.have < c.enough && !yield(wire.Need{First: c.number, End: first, Symbols: int(c.enough - c.have)}) {
				return
			}
		}
		if first < end && !yield(wire.Need{First: first, End: end}) {
			return
		}
	}
}
