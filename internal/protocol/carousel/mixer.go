package carousel

import "math/rand/v2"

// An item is something that takes turns in a mixer.
type item struct {
	kind   Kind
	number uint32
}

func (it item) slice() Slice { return Slice{Kind: it.kind, Number: it.number, Symbols: 1} }

// A mixer interleaves items over a time that runs from 0 to 1. An item with n
// turns has one at a random moment in each nth of that time.
//
// So any stretch of time holds an item's fair share of turns, give or take less
// than two, which bounds what an outage takes. And no pattern of loss can keep
// step with an item, so periodic loss is no worse than independent loss.
type mixer struct {
	heap   []entry // the soonest first
	random *rand.Rand
}

type entry struct {
	item
	at           float64 // the time of the next turn
	taken, turns int64
}

// newMixer returns a mixer that holds size items without allocating.
func newMixer(size int, random *rand.Rand) mixer {
	return mixer{heap: make([]entry, 0, size), random: random}
}

func (m *mixer) empty() bool { return len(m.heap) == 0 }

// now returns the time of the next turn, or 1 if there is none.
func (m *mixer) now() float64 {
	if m.empty() {
		return 1
	}
	return m.heap[0].at
}

// add gives an item its turns. All items are added before any turn is taken.
func (m *mixer) add(it item, turns int64) {
	if turns == 0 {
		return
	}
	e := entry{item: it, at: m.random.Float64() / float64(turns), turns: turns}
	i := len(m.heap)
	m.heap = append(m.heap, e)
	for ; i > 0 && e.at < m.heap[(i-1)/2].at; i = (i - 1) / 2 {
		m.heap[i] = m.heap[(i-1)/2]
	}
	m.heap[i] = e
}

// take returns the item whose turn it is. The mixer must not be empty.
func (m *mixer) take() item {
	e := m.heap[0]
	it := e.item
	if e.taken++; e.taken < e.turns {
		e.at = (float64(e.taken) + m.random.Float64()) / float64(e.turns)
	} else {
		last := len(m.heap) - 1
		e, m.heap = m.heap[last], m.heap[:last]
	}
	if !m.empty() {
		m.replaceFirst(e)
	}
	return it
}

func (m *mixer) replaceFirst(e entry) {
	i := 0
	for child := 1; child < len(m.heap); child = 2*i + 1 {
		if child+1 < len(m.heap) && m.heap[child+1].at < m.heap[child].at {
			child++
		}
		if e.at <= m.heap[child].at {
			break
		}
		m.heap[i], i = m.heap[child], child
	}
	m.heap[i] = e
}
