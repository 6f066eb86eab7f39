package carousel

import "math/rand/v2"

// An item is something that takes turns in an interleaver.
type item struct {
	kind   Kind
	number uint32
}

func (it item) slice() Slice { return Slice{Kind: it.kind, Number: it.number, Symbols: 1} }

// An interleaver spreads items over a time that runs from 0 to 1. An item with n
// turns has one at a random moment in each nth of that time.
//
// Any stretch of time therefore holds an item's fair share of turns, with an error of
// less than two, which bounds what an outage takes. Because the moments are random,
// periodic loss does no more harm than independent loss.
type interleaver struct {
	heap   []entry // the soonest first
	random *rand.Rand
}

type entry struct {
	item
	at           float64 // the time of the next turn
	taken, turns int64
}

// newInterleaver returns an interleaver that holds size items without allocating.
func newInterleaver(size int, random *rand.Rand) interleaver {
	return interleaver{heap: make([]entry, 0, size), random: random}
}

func (in *interleaver) empty() bool { return len(in.heap) == 0 }

// now returns the time of the next turn, or 1 if there is none.
func (in *interleaver) now() float64 {
	if in.empty() {
		return 1
	}
	return in.heap[0].at
}

// add gives an item its turns. All items are added before any turn is taken.
func (in *interleaver) add(it item, turns int64) {
	if turns == 0 {
		return
	}
	e := entry{item: it, at: in.random.Float64() / float64(turns), turns: turns}
	i := len(in.heap)
	in.heap = append(in.heap, e)
	for ; i > 0 && e.at < in.heap[(i-1)/2].at; i = (i - 1) / 2 {
		in.heap[i] = in.heap[(i-1)/2]
	}
	in.heap[i] = e
}

// take returns the item whose turn it is. The interleaver must not be empty.
func (in *interleaver) take() item {
	e := in.heap[0]
	it := e.item
	if e.taken++; e.taken < e.turns {
		e.at = (float64(e.taken) + in.random.Float64()) / float64(e.turns)
	} else {
		last := len(in.heap) - 1
		e, in.heap = in.heap[last], in.heap[:last]
	}
	if !in.empty() {
		in.replaceFirst(e)
	}
	return it
}

func (in *interleaver) replaceFirst(e entry) {
	i := 0
	for child := 1; child < len(in.heap); child = 2*i + 1 {
		if child+1 < len(in.heap) && in.heap[child+1].at < in.heap[child].at {
			child++
		}
		if e.at <= in.heap[child].at {
			break
		}
		in.heap[i], i = in.heap[child], child
	}
	in.heap[i] = e
}
