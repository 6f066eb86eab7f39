// Package needs counts the symbols that a receiver has, and works out what it still needs.
package needs

import (
	"iter"
	"slices"
	"sort"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/wire"
)

// A Tracker counts the symbols of pages or of blocks, and says what is still
// needed. Its size follows what has arrived, never what a sender claims.
type Tracker struct {
	// Symbols returns the K of a page or block, or 0 while its length is unknown.
	Symbols func(number uint32) int

	wanted, settled spans.Set
	counts          []count // in order
	latest          int     // the position in counts that was last used
	held            uint32
	revision        uint32
}

// A count is the symbols of one unsettled page or block.
type count struct {
	number uint32
	have   uint16
	enough uint16 // how many make it worth decoding, or 0 if K is not known yet
}

// MaxSurplus is how many symbols beyond K are tried before they are taken for wrong ones.
const MaxSurplus = 32

// surplus is how many symbols beyond enough are worth keeping while a decode is under way.
const surplus = 8

// find returns the count of number, making it if asked to.
func (t *Tracker) find(number uint32, create bool) *count {
	if t.latest >= len(t.counts) || t.counts[t.latest].number != number {
		i := t.position(number)
		if i == len(t.counts) || t.counts[i].number != number {
			if !create || t.settled.Has(number) {
				return nil
			}
			t.counts = slices.Insert(t.counts, i, count{number: number})
		}
		t.latest = i
	}
	return t.sized(t.latest)
}

// position returns that of the first count at or after number.
func (t *Tracker) position(number uint32) int {
	return sort.Search(len(t.counts), func(i int) bool { return t.counts[i].number >= number })
}

func (t *Tracker) sized(position int) *count {
	c := &t.counts[position]
	if c.enough == 0 {
		c.enough = uint16(t.Symbols(c.number))
	}
	return c
}

// Want asks for those in [first, end) that are not settled.
func (t *Tracker) Want(first, end uint32) {
	for first < end {
		stop, next := end, end
		if span, ok := t.settled.From(first); ok && span.First < end {
			stop, next = span.First, span.End
		}
		if !t.wanted.Covers(first, stop) {
			t.wanted.Add(first, stop)
			t.revision++
		}
		first = next
	}
}

// Unwant stops asking for [first, end). Their symbols are still counted.
func (t *Tracker) Unwant(first, end uint32) { t.wanted.Remove(first, end) }

// Wanted reports whether number is asked for.
func (t *Tracker) Wanted(number uint32) bool { return t.wanted.Has(number) }

// Useful reports whether a further symbol of number is worth keeping. most bounds a K that is not known.
func (t *Tracker) Useful(number uint32, most int) bool {
	c := t.find(number, false)
	switch {
	case c == nil:
		return !t.settled.Has(number)
	case c.enough == 0:
		return int(c.have) < most+surplus
	default:
		return c.have < c.enough+surplus
	}
}

// Add counts a symbol, and reports whether there are enough to decode.
func (t *Tracker) Add(number uint32) (complete bool) {
	c := t.find(number, true)
	if c == nil {
		return false
	}
	c.have++
	return c.complete()
}

func (c *count) complete() bool { return c != nil && c.enough > 0 && c.have >= c.enough }

// Complete reports whether there are enough symbols to decode.
func (t *Tracker) Complete(number uint32) bool { return t.find(number, false).complete() }

// Have returns how many symbols of an unsettled page or block are counted.
func (t *Tracker) Have(number uint32) int {
	if c := t.find(number, false); c != nil {
		return int(c.have)
	}
	return 0
}

// Lack returns how many more symbols make a page or block worth decoding, if it has some and its K is known.
func (t *Tracker) Lack(number uint32) (symbols int, begun bool) {
	if c := t.find(number, false); c != nil && c.enough > 0 {
		return int(c.enough) - int(c.have), true
	}
	return 0, false
}

// Recount says that there are have symbols, and that it is known that tried of them do not decode.
func (t *Tracker) Recount(number uint32, have, tried int) {
	const most = 1 << 14 // far above any K, and safe to count on from
	c := t.find(number, have > 0)
	if c == nil {
		return
	}
	wasComplete := c.complete()
	c.have, c.enough = uint16(min(have, most)), 0
	if k := t.Symbols(number); k > 0 {
		c.enough = uint16(max(k, min(tried, most)+1))
	}
	if wasComplete && !c.complete() {
		t.revision++
	}
	if have == 0 {
		t.counts = slices.Delete(t.counts, t.latest, t.latest+1)
	}
}

// Clear forgets all counts, but not what is wanted or settled.
func (t *Tracker) Clear() {
	t.counts = nil
	t.revision++
}

// Reset forgets everything.
func (t *Tracker) Reset() { *t = Tracker{Symbols: t.Symbols, revision: t.revision + 1} }

// Revision rises whenever something becomes needed that the sender cannot know about.
func (t *Tracker) Revision() uint32 { return t.revision }

// Settle says that number is here, whole and verified.
func (t *Tracker) Settle(number uint32) {
	if t.settled.Has(number) {
		return
	}
	if t.find(number, false) != nil {
		t.counts = slices.Delete(t.counts, t.latest, t.latest+1)
	}
	t.settled.Add(number, number+1)
	t.wanted.Remove(number, number+1)
	t.held++
}

// Settled returns those that are settled. The set is valid until the next Settle.
func (t *Tracker) Settled() spans.Set { return t.settled }

// Held returns how many are settled.
func (t *Tracker) Held() uint32 { return t.held }

// Partial adds up what the symbols of the unsettled pages or blocks are worth. The function
// worth is given those of one that count towards decoding it, and how many that takes.
func (t *Tracker) Partial(worth func(number uint32, have, enough int) int64) (total int64) {
	for i := range t.counts {
		if c := t.sized(i); c.enough > 0 {
			total += worth(c.number, int(min(c.have, c.enough)), int(c.enough))
		}
	}
	return total
}

// Needs appends the oldest needs below limit, until needs has most of them. One
// whose length is unknown is needed only while it has no symbols at all.
func (t *Tracker) Needs(needs []wire.Need, limit uint32, most int) []wire.Need {
	t.eachNeed(limit, func(need wire.Need) bool {
		if len(needs) < most {
			needs = append(needs, need)
		}
		return len(needs) < most
	})
	return needs
}

// Each yields every need, with a range split into its single blocks.
func (t *Tracker) Each() iter.Seq[wire.Need] {
	return func(yield func(wire.Need) bool) {
		t.eachNeed(^uint32(0), func(need wire.Need) bool {
			for n := need.First; n < need.End; n++ {
				if !yield(wire.Need{First: n, End: n + 1, Symbols: need.Symbols}) {
					return false
				}
			}
			return true
		})
	}
}

// Oldest returns the first need below limit. It skips those below since that have no symbols yet.
func (t *Tracker) Oldest(since, limit uint32) (oldest wire.Need, ok bool) {
	t.eachNeed(limit, func(need wire.Need) bool {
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

func (t *Tracker) eachNeed(limit uint32, yield func(wire.Need) bool) {
	for _, span := range t.wanted {
		first, end := span.First, min(span.End, limit)
		if first >= end {
			return
		}
		for i := t.position(first); i < len(t.counts) && t.counts[i].number < end; i++ {
			c := t.sized(i)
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
