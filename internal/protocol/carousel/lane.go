package carousel

import (
	"math"
	"math/rand/v2"
	"sort"
)

const (
	// recordShare is the part of a visit that may go to repeating its record
	// pages, so that a receiver mostly has them after the first visit.
	recordShare = 1.0 / 256
	// sweepJitter is how much longer or shorter than the mean a loop's sweep can
	// be. It carries a group out of step with any loss within a few sweeps.
	sweepJitter = 0.4
	// goldenRatio, in 16 bits, spreads consecutive numbers evenly over a range.
	goldenRatio = 40503
)

// A lane is a stream of symbols of objects that are protected alike.
//
// Its objects are cut into groups that fit in memory, and consecutive groups
// form windows. A window is sent in sweeps. Each sweep visits every group of
// the window once, and a visit interleaves a slice of each of the group's
// objects. In the plain case a window is one group, visited once.
type lane struct {
	kind    Kind
	objects []Object
	groups  int
	records []Record // pages to send along with the blocks that they describe
	policy  policy
	symbols int64 // in one pass, record pages included
	widest  int   // the most groups in any window
	loop    bool

	current, following visit
	visits             int     // how many have begun
	order              []int32 // the groups that following's sweep has yet to visit
	turns              mixer   // what is left of current
}

// A visit is one group's part in one sweep of a window. The zero visit is none.
type visit struct {
	window
	sweep    int
	group    int
	from, to float64 // the part of each object's symbols to send
}

// offset returns where group g starts. Groups differ in size by one at most.
func (l *lane) offset(g int) int {
	return int(int64(g) * int64(len(l.objects)) / int64(l.groups))
}

func (l *lane) group(g int) []Object { return l.objects[l.offset(g):l.offset(g+1)] }

// measure sets l.symbols and l.widest from the policy.
func (l *lane) measure() {
	l.symbols, l.widest = 0, 0
	for g := 0; g < l.groups; {
		w := l.policy.window(l, g)
		l.widest = max(l.widest, w.end-w.first)
		for ; g < w.end; g++ {
			symbols := l.groupSymbols(w, g)
			l.symbols += symbols
			l.eachRecord(w, g, symbols, func(_ item, n int64) { l.symbols += n * int64(w.sweeps) })
		}
	}
}

// groupSymbols returns how many symbols the objects of group g get in a pass.
func (l *lane) groupSymbols(w window, g int) (symbols int64) {
	for _, o := range l.group(g) {
		symbols += l.policy.symbols(o, w)
	}
	return symbols
}

// eachRecord calls f with each record page that group g needs, and how many
// symbols of it to send in each visit. The group has so many symbols a pass.
func (l *lane) eachRecord(w window, g int, symbols int64, f func(page item, n int64)) {
	if len(l.records) == 0 {
		return
	}
	blocks, sweeps := l.group(g), int64(w.sweeps)
	first := max(sort.Search(len(l.records), func(i int) bool { return l.records[i].FirstBlock > blocks[0].Number })-1, 0)
	for i, rest := first, blocks; len(rest) > 0; i++ {
		described := len(rest)
		if i+1 < len(l.records) {
			described = sort.Search(len(rest), func(j int) bool { return rest[j].Number >= l.records[i+1].FirstBlock })
		}
		if rest = rest[described:]; described > 0 {
			page := l.records[i].Object
			due := l.policy.symbols(page, w)
			affordable := int64(recordShare * float64(symbols/sweeps) * float64(described) / float64(len(blocks)))
			f(item{Page, page.Number}, min(due, max(affordable, (due+sweeps-1)/sweeps)))
		}
	}
}

// start readies the lane for next.
func (l *lane) start(random *rand.Rand) {
	size := len(l.objects)/l.groups + 1
	l.turns = newMixer(size+min(size, len(l.records)), random)
	l.order = make([]int32, 0, l.widest)
	l.following = l.after(visit{})
	l.beginVisit()
}

// next returns the object that the lane's next symbol belongs to.
func (l *lane) next() item {
	it := l.turns.take()
	if l.turns.empty() {
		l.beginVisit()
	}
	return it
}

// beginVisit moves on to the next visit that has anything to send.
func (l *lane) beginVisit() {
	for l.turns.empty() {
		l.visits++
		v := l.following
		if l.current = v; v.sweeps == 0 {
			return
		}
		l.following = l.after(v)
		for _, o := range l.group(v.group) {
			l.turns.add(item{l.kind, o.Number}, l.slice(o, v))
		}
		l.eachRecord(v.window, v.group, l.groupSymbols(v.window, v.group), l.turns.add)
	}
}

// after returns the visit that follows v.
func (l *lane) after(v visit) visit {
	if len(l.order) == 0 {
		if v.sweep++; v.sweep >= v.sweeps {
			if v.end == l.groups && !l.loop {
				return visit{}
			}
			v.window, v.sweep = l.policy.window(l, v.end%l.groups), 0
		}
		v.from, v.to = l.beginSweep(v)
	}
	last := len(l.order) - 1
	v.group, l.order = int(l.order[last]), l.order[:last]
	return v
}

// beginSweep fills l.order for the sweep that v begins, and returns the part of
// each object's symbols that it sends.
//
// Something must be random, or loss in step with the sweeps would starve a
// group. A pass shuffles the groups, and keeps the sweeps equal to bound what an
// outage takes. A loop varies the sweeps' length and keeps the order, which
// halves how far behind the others a group can be, whenever a receiver joins.
func (l *lane) beginSweep(v visit) (from, to float64) {
	for g := v.end - 1; g >= v.first; g-- {
		l.order = append(l.order, int32(g))
	}
	random, sweeps := l.turns.random, float64(v.sweeps)
	if l.loop && l.groups > 1 {
		from = v.to - math.Floor(v.to)
		return from, from + (1+sweepJitter*(2*random.Float64()-1))/sweeps
	}
	random.Shuffle(len(l.order), func(i, j int) { l.order[i], l.order[j] = l.order[j], l.order[i] })
	return float64(v.sweep) / sweeps, float64(v.sweep+1) / sweeps
}

// slice returns how many symbols o gets in visit v. Objects round up in
// different sweeps, so that small ones do not all fall in the same.
func (l *lane) slice(o Object, v visit) int64 {
	n := float64(l.policy.symbols(o, v.window))
	phase := float64(uint16(o.Number)*goldenRatio) / (1 << 16)
	return int64(n*v.to+phase) - int64(n*v.from+phase)
}

// appendBlocks appends the numbers of the blocks of v to dst.
func (l *lane) appendBlocks(dst []uint32, v visit) []uint32 {
	if l.kind != Block || v.sweeps == 0 {
		return dst
	}
	for _, o := range l.group(v.group) {
		dst = append(dst, o.Number)
	}
	return dst
}

func symbolsIn(lanes []*lane) (symbols int64) {
	for _, l := range lanes {
		symbols += l.symbols
	}
	return symbols
}
