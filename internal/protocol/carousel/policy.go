package carousel

import (
	"math"

	"downpour/codec/redundancy"
)

const (
	// slicesPerBlock is how many visits deliver a block that cannot stay in
	// memory. Each visit solves it anew, so more would cost too much time.
	slicesPerBlock = 12
	// edgeTurns bounds how far the number of rounds, or of an item's turns, in a stretch of
	// time can differ from its fair share. The error is at most one at each end of the
	// stretch.
	edgeTurns = 2
	// outagesPerWindow is the length of a window of several groups, in outages. Longer
	// windows would save little, and make the receiver keep more undecoded symbols.
	outagesPerWindow = 8
	// priorityRounds is how many rounds fall in a priority's fraction of a pass.
	// It keeps slices at about K/slicesPerBlock.
	priorityRounds = 16
	// contentRounds is how many rounds carry a block's K symbols and their margin, again in
	// slices of about K/slicesPerBlock. A loop sends the content once in that many rounds,
	// and a window of several groups has at least that many.
	contentRounds = 14
)

// A policy cuts a flow into windows and says how many symbols its objects get.
type policy interface {
	// window returns the window that starts at group first.
	window(f *flow, first int) window
	// symbols returns how many symbols o gets in a pass, as part of w.
	symbols(o Object, w window) int64
}

// A window is a range of groups that are interleaved with each other.
type window struct {
	first, end int
	rounds     int
	spare      float64 // extra symbols against an outage, as a share of the base symbols
	part       float64 // the least part of the window in a priority's fraction of the pass
}

// A table caches a function of K, since most objects share a few sizes.
type table struct {
	compute func(k int) int
	known   []int32
}

func (t *table) of(o Object) int64 {
	k := max(int(o.Symbols), 0)
	if k >= len(t.known) {
		t.known = append(t.known, make([]int32, k+1-len(t.known))...)
	}
	if t.known[k] == 0 {
		t.known[k] = int32(t.compute(k))
	}
	return int64(t.known[k])
}

// needs returns the table of how many symbols to send so that an object decodes despite
// independent loss.
func needs(loss, failure float64) *table {
	return &table{compute: func(k int) int { return redundancy.Symbols(k, loss, failure) }}
}

// passPolicy protects objects for a single pass.
type passPolicy struct {
	loss     float64
	need     *table  // symbols to send so that an object decodes at the planned loss
	lossless *table  // symbols to send if nothing is lost
	rounds   int     // enough rounds for slicesPerBlock of them to escape periodic loss
	burst    float64 // the most symbols of this flow that an outage takes

	// The rest is zero for a flow with no priority.
	random   *table  // symbols to send so that an object decodes from a random fraction of the pass
	unbroken float64 // the part of the flow that an unbroken fraction delivers
}

func newPassPolicy(loss, failure, fraction float64) *passPolicy {
	p := &passPolicy{loss: loss, need: needs(loss, failure), lossless: needs(0, failure)}
	if fraction > 0 {
		p.random = &table{compute: func(k int) int { return redundancy.PrioritySymbols(k, fraction, failure) }}
	}
	return p
}

// base returns how many symbols of o must be sent outside an outage. The extra symbol
// covers one of the edgeTurns, and rounding up covers the other.
func (p *passPolicy) base(o Object) int64 { return p.need.of(o) + 1 }

func (p *passPolicy) baseOf(objects []Object) float64 {
	var sum int64
	for _, o := range objects {
		sum += p.base(o)
	}
	return float64(sum)
}

// leastOf returns how many symbols the objects get even with no outage.
func (p *passPolicy) leastOf(objects []Object) float64 {
	var symbols int64
	for _, o := range objects {
		symbols += p.symbols(o, window{rounds: 1, part: 1})
	}
	return float64(symbols)
}

func (p *passPolicy) symbols(o Object, w window) int64 {
	n := float64(p.base(o)) * (1 + w.spare)
	if w.rounds > 1 {
		n = max(n, float64(p.lossless.of(o))*float64(p.rounds)/slicesPerBlock)
	}
	if p.random != nil {
		n = max(n, float64(p.random.of(o)), float64(p.need.of(o)+edgeTurns)/w.part)
	}
	return int64(math.Ceil(min(n, redundancy.MaxSymbols)))
}

func (p *passPolicy) window(f *flow, first int) window {
	if p.random != nil && f.groups > 1 {
		rounds := max(p.rounds, int(math.Ceil(priorityRounds/p.unbroken)))
		return p.multiRoundWindow(0, f.groups, rounds, p.baseOf(f.objects))
	}
	// One group is a window by itself unless sending several in rounds is cheaper.
	spare := p.burstIn(f.group(first)) / p.baseOf(f.group(first))
	periodicGrowth := float64(p.rounds) / slicesPerBlock * (1 - p.loss)
	if first == f.groups-1 || 1+spare <= max(multiRoundGrowth(1.0/outagesPerWindow, p.rounds), periodicGrowth) {
		return window{first: first, end: first + 1, rounds: 1, spare: spare, part: p.unbroken}
	}
	end, base := p.span(f, first)
	if last, rest := p.span(f, end); rest < outagesPerWindow*p.burst/2 {
		end, base = last, base+rest // what is left is too short to stand alone
	}
	return p.multiRoundWindow(first, end, p.rounds, base)
}

// burstIn returns how much of a group's time an outage takes, in symbols. It adds a
// margin, because in a group of many small objects the number of turns in a stretch of
// time varies.
func (p *passPolicy) burstIn(group []Object) float64 {
	if p.burst == 0 {
		return 0
	}
	// The number of an object's turns in a stretch of time has a variance of
	// about 1/3, so this is 3.5 standard deviations of their sum.
	return p.burst + 2*math.Sqrt(float64(len(group)))
}

// span takes groups from first on until they are outagesPerWindow long. It returns the
// group after the last, and the sum of their base symbols.
func (p *passPolicy) span(f *flow, first int) (end int, base float64) {
	for end = first; end < f.groups && base < outagesPerWindow*p.burst; end++ {
		base += p.baseOf(f.group(end))
	}
	return end, base
}

// multiRoundWindow returns a window of several groups.
func (p *passPolicy) multiRoundWindow(first, end, rounds int, base float64) window {
	return window{
		first: first, end: end, rounds: rounds,
		spare: multiRoundGrowth(p.burst/base, rounds) - 1,
		part:  (math.Floor(p.unbroken*float64(rounds)) - 1) / float64(rounds), // only whole rounds count
	}
}

// multiRoundGrowth returns the factor by which a window of several groups must exceed its
// base symbols to survive an outage. The outage is given as a multiple of those symbols.
func multiRoundGrowth(outage float64, rounds int) float64 {
	return (1 + outage) / (1 - edgeTurns/float64(rounds))
}

// loopPolicy weighs the objects of a loop so that they all complete at about the same
// time. Small objects get more than their proportional share, because the share of their
// symbols that is lost varies more.
type loopPolicy struct {
	weight   *table
	fraction float64
}

func newLoopPolicy(loss, failure, fraction float64) *loopPolicy {
	if fraction == 0 {
		fraction = 1
	}
	weight := func(k int) int {
		sent := redundancy.PrioritySymbols(k, fraction*(1-loss), failure)
		return int(math.Ceil(float64(sent) * (1 - loss)))
	}
	return &loopPolicy{weight: &table{compute: weight}, fraction: fraction}
}

func (p *loopPolicy) symbols(o Object, _ window) int64 { return p.weight.of(o) }

func (p *loopPolicy) window(f *flow, _ int) window {
	if f.groups == 1 {
		return window{end: 1, rounds: 1}
	}
	return window{end: f.groups, rounds: int(math.Ceil(contentRounds / p.fraction))}
}

// fixedPolicy sends each object as many times as its Symbols says, in one
// group. The index, whose counts are worked out page by page, uses it.
type fixedPolicy struct{}

func (fixedPolicy) symbols(o Object, _ window) int64 { return int64(o.Symbols) }

func (fixedPolicy) window(*flow, int) window { return window{end: 1, rounds: 1} }
