package index

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"
)

// Times are coded in the order in which they happened: for each, which entry has it
// and how much later it is than the one before. Files are mostly written folder by
// folder at a steady pace, so both are easy to predict even when path order was not
// the order of writing.

// A move leads from one entry to the next in time, among those that still wait for theirs.
const (
	moveNext    = iota // to the next one in the tree's order
	moveParent         // to the entry's folder, which changes when a file is created in it
	moveSibling        // to any other entry of that folder
	moveJump           // over a number of entries
)

// stepUnits are the resolutions of common clocks and archives, in nanoseconds.
var stepUnits = [...]uint64{1, 100, 1e3, 1e9}

// A place is an entry's position in a page when each folder comes after what it holds.
type place = uint16

// A timeTree is a page's entries by place.
type timeTree struct {
	entries  []*Entry
	parent   []place  // len(entries) for an entry whose folder is not in the page
	waiting  places   // the entries without a time so far
	siblings []places // the same, by parent
}

func newTimeTree(entries []Entry) *timeTree {
	n := len(entries)
	t := &timeTree{make([]*Entry, 0, n), make([]place, n), make(places, n), make([]places, n+1)}
	type folder struct {
		entry    *Entry
		children places
	}
	open := []folder{{}} // around the current entry, outermost first
	add := func(e *Entry, children places) {
		at, around := place(len(t.entries)), &open[len(open)-1]
		t.entries, around.children = append(t.entries, e), append(around.children, at)
		t.waiting[at], t.parent[at], t.siblings[at] = at, place(n), children
		for _, child := range children {
			t.parent[child] = at
		}
	}
	closeUntil := func(path string) {
		for len(open) > 1 && !inside(path, open[len(open)-1].entry.Path) {
			last := open[len(open)-1]
			open = open[:len(open)-1]
			add(last.entry, last.children)
		}
	}
	for i := range entries {
		e := &entries[i]
		if closeUntil(e.Path); e.Kind == Folder {
			open = append(open, folder{entry: e})
		} else {
			add(e, nil)
		}
	}
	closeUntil("")
	t.siblings[n] = open[0].children
	return t
}

func inside(path, folder string) bool {
	return len(path) > len(folder) && path[len(folder)] == '/' && strings.HasPrefix(path, folder)
}

// byTime returns the places in the order of their times, read as unsigned numbers.
func (t *timeTree) byTime() places {
	order, times := slices.Clone(t.waiting), make([]uint64, len(t.entries))
	for at, e := range t.entries {
		times[at] = uint64(e.MTime)
	}
	slices.SortFunc(order, func(a, b place) int {
		if times[a] != times[b] {
			return cmp.Compare(times[a], times[b])
		}
		return int(a) - int(b)
	})
	return order
}

// places is a sorted list.
type places []place

// rank returns how many of p come before at, and whether p holds at.
func (p places) rank(at place) (int, bool) {
	if len(p) > 0 && at <= p[0] {
		return 0, at == p[0]
	}
	return slices.BinarySearch(p, at)
}

// remove takes out a member, by moving the shorter side, and returns its rank.
func (p *places) remove(at place) int {
	list := *p
	i, _ := list.rank(at)
	if i < len(list)/2 {
		copy(list[1:], list[:i])
		*p = list[1:]
	} else {
		*p = slices.Delete(list, i, i+1)
	}
	return i
}

// A timeModel codes the times of one page.
type timeModel struct {
	model *listingModel
	tree  *timeTree
	at    place     // the entry that was given a time last
	next  int       // how many waiting entries come before it
	moves uint32    // four bits for each of the last entries, the newest lowest: 4 for a tie, plus the move
	unit  uint32    // of the last step
	steps [2]uint64 // the last two, in their units
}

func (m *listingModel) codeTimes(entries []Entry) {
	t := timeModel{model: m, tree: newTimeTree(entries)}
	order := make(places, len(entries))
	if !m.coder.Decoding() {
		order = t.tree.byTime()
	}
	var now uint64
	for _, to := range order {
		step := uint64(t.tree.entries[to].MTime) - now
		situation := t.situation()
		tie := m.flag(topicTie, 0, step == 0, t.moves&0xFFF, situation)
		if to = t.codeMove(to, tie, situation); m.stopped() {
			return
		}
		if !tie {
			now += t.codeStep(step, to)
		}
		if t.at = to; m.coder.Decoding() {
			t.tree.entries[to].MTime = int64(now)
		}
		t.next = t.tree.waiting.remove(to)
		t.tree.siblings[t.tree.parent[to]].remove(to)
	}
}

// situation sums up where the walk stands, as a context.
func (t *timeModel) situation() uint32 {
	var nextIsParent, nextIsFolder bool
	if t.next < len(t.tree.waiting) {
		next := t.tree.waiting[t.next]
		nextIsParent, nextIsFolder = next == t.tree.parent[t.at], t.tree.entries[next].Kind == Folder
	}
	left := uint32(bits.Len(uint(len(t.tree.siblings[t.tree.parent[t.at]]))))
	return left<<8 | uint32(t.tree.entries[t.at].Kind)<<6 | bitOf(nextIsParent)<<5 | bitOf(nextIsFolder)<<4 | t.moves&0xF
}

// codeMove codes which waiting entry comes next.
func (t *timeModel) codeMove(to place, tie bool, situation uint32) place {
	rank, _ := t.tree.waiting.rank(to)
	parent := t.tree.parent[t.at]
	siblings := t.tree.siblings[parent]
	move := uint32(moveJump)
	switch {
	case rank == t.next:
		move = moveNext
	case to == parent:
		move = moveParent
	case t.tree.parent[to] == parent && !tie:
		move = moveSibling
	}
	move = t.model.symbol(topicMove, 2, bitOf(tie), move, t.moves&0xFFF, situation)
	t.moves = t.moves<<4 | bitOf(tie)<<2 | move
	switch move {
	case moveNext:
		rank = t.next
	case moveParent:
		var waits bool
		rank, waits = t.tree.waiting.rank(parent)
		t.model.failed = t.model.failed || !waits
	case moveSibling:
		if i, _ := siblings.rank(to); len(siblings) > 0 {
			return siblings[t.model.coder.Uniform(uint32(i), uint32(len(siblings)))]
		}
		t.model.failed = true
	case moveJump:
		rank = t.next + t.codeJump(rank-t.next, tie, situation)
	}
	if rank < 0 || rank >= len(t.tree.waiting) {
		t.model.failed = true
		return 0
	}
	return t.tree.waiting[rank]
}

func (t *timeModel) codeJump(jump int, tie bool, situation uint32) int {
	backward := t.model.flag(topicBackward, bitOf(tie), jump < 0, 0, situation)
	kind := bitOf(tie)<<1 | bitOf(backward)
	length := int(t.model.limited(topicJump, uint64(max(jump, -jump)), maxPageEntries, kind, situation<<2|kind))
	if backward {
		return -length
	}
	return length
}

// codeStep codes how much later than the last entry the one at to is.
func (t *timeModel) codeStep(step uint64, to place) uint64 {
	unit := uint32(len(stepUnits) - 1)
	for step%stepUnits[unit] != 0 {
		unit--
	}
	t.unit = t.model.symbol(topicUnit, 2, 0, unit, t.unit)
	// Entering a folder takes longer than going on within one.
	work := t.unit<<12 | bitOf(t.tree.parent[to] == t.tree.parent[t.at])<<10 | uint32(t.tree.entries[to].Kind)<<8 | t.moves&0xFF
	step = t.model.number(topicStep, step/stepUnits[t.unit], t.unit, magnitude(min(t.steps[0], t.steps[1]), 6), work)
	t.steps = [2]uint64{step, t.steps[0]}
	return step * stepUnits[t.unit]
}
