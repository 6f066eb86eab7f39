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
	// roundJitter is how much longer or shorter than the mean a loop's round can be. It
	// keeps periodic loss from hitting the same group for more than a few rounds.
	roundJitter = 0.4
	// goldenRatio, in 16 bits, spreads consecutive numbers evenly over a range.
	goldenRatio = 40503
)

// A flow is the sequence of symbols for a set of objects that get the same protection.
//
// Its objects are cut into groups that fit in memory, and consecutive groups form
// windows. A window is sent in rounds. Each round visits every group of the window once,
// and a visit interleaves a slice of each of the group's objects. In the simplest case a
// window is one group, visited once.
type flow struct {
	kind    Kind
	objects []Object
	groups  int
	records []Record // pages to send along with the blocks that they describe
	policy  policy
	symbols int64 // in one pass, record pages included
	widest  int   // the most groups in any window
	loop    bool

	current, following visit
	visits             int         // how many visits have begun
	order              []int32     // the groups still to visit in the round of the following visit
	turns              interleaver // the symbols that the current visit has yet to send
}

// A visit is the sending of one group in one round of a window. The zero value means
// that there is no visit.
type visit struct {
	window
	round    int
	group    int
	from, to float64 // the part of each object's symbols to send
}

// offset returns where group g starts. Groups differ in size by one at most.
func (f *flow) offset(g int) int {
	return int(int64(g) * int64(len(f.objects)) / int64(f.groups))
}

func (f *flow) group(g int) []Object { return f.objects[f.offset(g):f.offset(g+1)] }

// measure sets f.symbols and f.widest from the policy.
func (f *flow) measure() {
	f.symbols, f.widest = 0, 0
	for g := 0; g < f.groups; {
		w := f.policy.window(f, g)
		f.widest = max(f.widest, w.end-w.first)
		for ; g < w.end; g++ {
			symbols := f.groupSymbols(w, g)
			f.symbols += symbols
			f.eachRecord(w, g, symbols, func(_ item, n int64) { f.symbols += n * int64(w.rounds) })
		}
	}
}

// groupSymbols returns how many symbols the objects of group g get in a pass.
func (f *flow) groupSymbols(w window, g int) (symbols int64) {
	for _, o := range f.group(g) {
		symbols += f.policy.symbols(o, w)
	}
	return symbols
}

// eachRecord calls add with each record page that group g needs, and how many symbols of
// it to send in each visit. The argument symbols is the group's total for a pass.
func (f *flow) eachRecord(w window, g int, symbols int64, add func(page item, n int64)) {
	if len(f.records) == 0 {
		return
	}
	blocks, rounds := f.group(g), int64(w.rounds)
	first := max(sort.Search(len(f.records), func(i int) bool { return f.records[i].FirstBlock > blocks[0].Number })-1, 0)
	for i, rest := first, blocks; len(rest) > 0; i++ {
		described := len(rest)
		if i+1 < len(f.records) {
			described = sort.Search(len(rest), func(j int) bool { return rest[j].Number >= f.records[i+1].FirstBlock })
		}
		if rest = rest[described:]; described > 0 {
			page := f.records[i].Object
			due := f.policy.symbols(page, w)
			affordable := int64(recordShare * float64(symbols/rounds) * float64(described) / float64(len(blocks)))
			add(item{Page, page.Number}, min(due, max(affordable, (due+rounds-1)/rounds)))
		}
	}
}

// start readies the flow for next.
func (f *flow) start(random *rand.Rand) {
	size := len(f.objects)/f.groups + 1
	f.turns = newInterleaver(size+min(size, len(f.records)), random)
	f.order = make([]int32, 0, f.widest)
	f.following = f.after(visit{})
	f.beginVisit()
}

// next returns the object that the flow's next symbol belongs to.
func (f *flow) next() item {
	it := f.turns.take()
	if f.turns.empty() {
		f.beginVisit()
	}
	return it
}

// beginVisit moves on to the next visit that has anything to send.
func (f *flow) beginVisit() {
	for f.turns.empty() {
		f.visits++
		v := f.following
		if f.current = v; v.rounds == 0 {
			return
		}
		f.following = f.after(v)
		for _, o := range f.group(v.group) {
			f.turns.add(item{f.kind, o.Number}, f.slice(o, v))
		}
		f.eachRecord(v.window, v.group, f.groupSymbols(v.window, v.group), f.turns.add)
	}
}

// after returns the visit that follows v.
func (f *flow) after(v visit) visit {
	if len(f.order) == 0 {
		if v.round++; v.round >= v.rounds {
			if v.end == f.groups && !f.loop {
				return visit{}
			}
			v.window, v.round = f.policy.window(f, v.end%f.groups), 0
		}
		v.from, v.to = f.beginRound(v)
	}
	last := len(f.order) - 1
	v.group, f.order = int(f.order[last]), f.order[:last]
	return v
}

// beginRound fills f.order for the round that v begins, and returns the part of
// each object's symbols that it sends.
//
// Rounds must vary at random, or periodic loss could hit the same group in every one. A
// pass shuffles the groups, and keeps the rounds equally long to bound what an outage
// takes. A loop varies the length and keeps the order, which halves how far one group
// can lag behind the others for a receiver that joins at any time.
func (f *flow) beginRound(v visit) (from, to float64) {
	for g := v.end - 1; g >= v.first; g-- {
		f.order = append(f.order, int32(g))
	}
	random, rounds := f.turns.random, float64(v.rounds)
	if f.loop && f.groups > 1 {
		from = v.to - math.Floor(v.to)
		return from, from + (1+roundJitter*(2*random.Float64()-1))/rounds
	}
	random.Shuffle(len(f.order), func(i, j int) { f.order[i], f.order[j] = f.order[j], f.order[i] })
	return float64(v.round) / rounds, float64(v.round+1) / rounds
}

// slice returns how many symbols o gets in visit v. Each object rounds its share up in
// different rounds, so that the symbols of small objects do not all fall into the same
// one.
func (f *flow) slice(o Object, v visit) int64 {
	n := float64(f.policy.symbols(o, v.window))
	phase := float64(uint16(o.Number)*goldenRatio) / (1 << 16)
	return int64(n*v.to+phase) - int64(n*v.from+phase)
}

// appendBlocks appends the numbers of the blocks of v to dst.
func (f *flow) appendBlocks(dst []uint32, v visit) []uint32 {
	if f.kind != Block || v.rounds == 0 {
		return dst
	}
	for _, o := range f.group(v.group) {
		dst = append(dst, o.Number)
	}
	return dst
}

func symbolsIn(flows []*flow) (symbols int64) {
	for _, f := range flows {
		symbols += f.symbols
	}
	return symbols
}
