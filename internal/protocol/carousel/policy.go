package carousel

import (
	"math"

	"downpour/codec/redundancy"
)

const (
	// slicesPerBlock is how many visits deliver a block that cannot stay in
	// memory. Each visit solves it anew, so more would cost too much time.
	slicesPerBlock = 12
	// edgeTurns bounds how far the sweeps or the mixer's turns that fall in a
	// stretch of time can be from their fair share: one at each end.
	edgeTurns = 2
	// outagesPerWindow is the length of a window of several groups. Longer ones
	// would save little, and leave the receiver more undecoded symbols to keep.
	outagesPerWindow = 8
	// prioritySweeps is how many sweeps fall in a priority's fraction of a pass.
	// It keeps slices at about K/slicesPerBlock.
	prioritySweeps = 16
	// contentSweeps does the same for a block's K symbols and their margin. A loop
	// has that many sweeps in one content's worth, and a window at least that many.
	contentSweeps = 14
)

// A policy cuts a lane into windows and says how many symbols its objects get.
type policy interface {
	// window returns the window that starts at group first.
	window(l *lane, first int) window
	// symbols returns how many symbols o gets in a pass, as part of w.
	symbols(o Object, w window) int64
}

// A window is a range of groups that are interleaved with each other.
type window struct {
	first, end int
	sweeps     int
	spare      float64 // what an outage takes, over what it leaves
	part       float64 // the least part of the window in a priority's fraction of the pass
}

// A table remembers a function of K, since most objects share a few sizes.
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

// needs returns the table of how many symbols outlast independent loss.
func needs(loss, failure float64) *table {
	return &table{compute: func(k int) int { return redundancy.Symbols(k, loss, failure) }}
}

// passPolicy protects objects for a single pass.
type passPolicy struct {
	loss     float64
	need     *table  // outlasts the loss
	lossless *table  // decodes if nothing is lost
	sweeps   int     // enough for slicesPerBlock of them to escape periodic loss
	burst    float64 // the most symbols of this lane that an outage takes

	// The rest is zero for a lane with no priority.
	random   *table  // decodes from a random fraction of the pass
	unbroken float64 // the part of the lane that an unbroken fraction delivers
}

func newPassPolicy(loss, failure, fraction float64) *passPolicy {
	p := &passPolicy{loss: loss, need: needs(loss, failure), lossless: needs(0, failure)}
	if fraction > 0 {
		p.random = &table{compute: func(k int) int { return redundancy.PrioritySymbols(k, fraction, failure) }}
	}
	return p
}

// base returns the symbols of o that must lie outside an outage. One is for the
// mixer's edges; rounding up pays for the other.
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
		symbols += p.symbols(o, window{sweeps: 1, part: 1})
	}
	return float64(symbols)
}

func (p *passPolicy) symbols(o Object, w window) int64 {
	n := float64(p.base(o)) * (1 + w.spare)
	if w.sweeps > 1 {
		n = max(n, float64(p.lossless.of(o))*float64(p.sweeps)/slicesPerBlock)
	}
	if p.random != nil {
		n = max(n, float64(p.random.of(o)), float64(p.need.of(o)+edgeTurns)/w.part)
	}
	return int64(math.Ceil(min(n, redundancy.MaxSymbols)))
}

func (p *passPolicy) window(l *lane, first int) window {
	if p.random != nil && l.groups > 1 {
		sweeps := max(p.sweeps, int(math.Ceil(prioritySweeps/p.unbroken)))
		return p.swept(0, l.groups, sweeps, p.baseOf(l.objects))
	}
	// One group is a window by itself unless sweeping several is cheaper.
	spare := p.burstIn(l.group(first)) / p.baseOf(l.group(first))
	periodicGrowth := float64(p.sweeps) / slicesPerBlock * (1 - p.loss)
	if first == l.groups-1 || 1+spare <= max(sweptGrowth(1.0/outagesPerWindow, p.sweeps), periodicGrowth) {
		return window{first: first, end: first + 1, sweeps: 1, spare: spare, part: p.unbroken}
	}
	end, base := p.span(l, first)
	if last, rest := p.span(l, end); rest < outagesPerWindow*p.burst/2 {
		end, base = last, base+rest // what is left is too short to stand alone
	}
	return p.swept(first, end, p.sweeps, base)
}

// burstIn returns how much of a group's time an outage takes, in symbols. It is
// more than the symbols lost where many small objects happen to have no turn.
func (p *passPolicy) burstIn(group []Object) float64 {
	if p.burst == 0 {
		return 0
	}
	// The number of an object's turns in a stretch of time has a variance of
	// about 1/3, so this is 3.5 standard deviations of their sum.
	return p.burst + 2*math.Sqrt(float64(len(group)))
}

// span takes groups from first on until they are outagesPerWindow long, and
// returns their end and their base.
func (p *passPolicy) span(l *lane, first int) (end int, base float64) {
	for end = first; end < l.groups && base < outagesPerWindow*p.burst; end++ {
		base += p.baseOf(l.group(end))
	}
	return end, base
}

// swept returns a window of several groups.
func (p *passPolicy) swept(first, end, sweeps int, base float64) window {
	return window{
		first: first, end: end, sweeps: sweeps,
		spare: sweptGrowth(p.burst/base, sweeps) - 1,
		part:  (math.Floor(p.unbroken*float64(sweeps)) - 1) / float64(sweeps), // only whole sweeps count
	}
}

// sweptGrowth returns how many times its base a swept window must be, to outlast
// an outage of the given length in bases.
func sweptGrowth(outage float64, sweeps int) float64 {
	return (1 + outage) / (1 - edgeTurns/float64(sweeps))
}

// loopPolicy weighs the objects of a loop so that they all complete at about the
// same time. Small ones get more than their size, as their luck varies more.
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

func (p *loopPolicy) window(l *lane, _ int) window {
	if l.groups == 1 {
		return window{end: 1, sweeps: 1}
	}
	return window{end: l.groups, sweeps: int(math.Ceil(contentSweeps / p.fraction))}
}

// fixedPolicy sends each object as many times as its Symbols says, in one
// group. The index, whose counts are worked out page by page, uses it.
type fixedPolicy struct{}

func (fixedPolicy) symbols(o Object, _ window) int64 { return int64(o.Symbols) }

func (fixedPolicy) window(*lane, int) window { return window{end: 1, sweeps: 1} }
