package carousel

import (
	"cmp"
	"math"
	"slices"

	"downpour/codec/redundancy"
)

const (
	// maxLoss, minFraction and minFailure keep a pass finite.
	maxLoss     = 0.999
	minFraction = 0.001
	minFailure  = 1e-15
	// bestEffort is the chance of failure accepted for what goes beyond the
	// stated loss and outage, or where failing only costs time.
	bestEffort = 1e-3
	// announcementRisk is the part of Config.Failure left for missing every
	// announcement of an opening. Pages and blocks share the rest equally.
	announcementRisk = 0.01

	// announcementSlots is the time that an announcement takes.
	announcementSlots = 1.0 / 7
	// announcementGap is the most symbols between announcements, on average.
	announcementGap = 64
	// maxDeafness is the most that a receiver who hears only a fraction of a
	// pass may spend of it waiting for an announcement.
	maxDeafness = 1.0 / 8

	// outagesPerPass is the length to which pauses stretch a short pass.
	outagesPerPass = 4
	// loopLoss is the loss that a loop is balanced for, unless told of more.
	loopLoss = 0.5
)

// A plan says how much of everything a pass holds.
type plan struct {
	lanes         []*lane
	announcements int64 // outside the openings
	pauses        int64
	opening       opening
	openings      int64
}

// An opening is what a receiver needs before it can use anything else. A pass
// has two, an outage apart, so that one opening's worth always gets through.
type opening struct {
	announcements int
	listing       []Object // Symbols is the number to send
	gap           int64    // slots from one opening to the next
}

func (o opening) symbols() int64 { return sum(o.listing) }

// clamped returns c with every number in its range.
func (c Config) clamped() Config {
	c.Loss = clamp(c.Loss, 0, maxLoss)
	c.Failure = clamp(c.Failure, minFailure, 1)
	c.Burst = max(c.Burst, 0)
	c.Resident = max(c.Resident, 1)
	return c
}

// clamp takes NaN for low.
func clamp(x, low, high float64) float64 {
	if x > low {
		return min(x, high)
	}
	return low
}

// fraction returns the priority of o in its range, or 0 for none.
func (o Object) fraction() float64 {
	if o.Fraction > 0 {
		return clamp(float64(o.Fraction), minFraction, 1)
	}
	return 0
}

// A planner holds what the steps of planning share.
type planner struct {
	Config
	plan
	pages []Object // the listing, then the record pages
	best  float64  // the smallest fraction of any object, or 0 for none
}

func newPlan(c Config) plan {
	p := planner{Config: c, pages: slices.Grow(slices.Clone(c.Pages), len(c.Records))}
	for _, r := range c.Records {
		p.pages = append(p.pages, r.Object)
	}
	p.lanes = blockLanes(c)
	for _, o := range p.pages {
		p.notePriority(o)
	}
	for _, l := range p.lanes {
		p.notePriority(l.objects[0])
	}
	if c.Loop {
		p.planLoop()
	} else {
		p.planPass()
	}
	p.lanes = slices.DeleteFunc(p.lanes, func(l *lane) bool { return l.symbols == 0 })
	return p.plan
}

func (p *planner) notePriority(o Object) {
	if f := o.fraction(); f > 0 && (p.best == 0 || f < p.best) {
		p.best = f
	}
}

// blockLanes makes a lane for each priority, and shares memory among them.
func blockLanes(c Config) []*lane {
	byFraction := func(a, b Object) int { return cmp.Compare(a.fraction(), b.fraction()) }
	blocks := slices.Clone(c.Blocks)
	slices.SortStableFunc(blocks, byFraction)
	var lanes []*lane
	for len(blocks) > 0 {
		n := 1
		for n < len(blocks) && byFraction(blocks[0], blocks[n]) == 0 {
			n++
		}
		lanes = append(lanes, &lane{kind: Block, objects: blocks[:n], groups: 1, loop: c.Loop})
		blocks = blocks[n:]
	}

	// Small lanes take what they need and leave the rest to the large. A lane
	// that does not fit keeps half of its room for the group that follows.
	slices.SortStableFunc(lanes, func(a, b *lane) int { return len(a.objects) - len(b.objects) })
	free := c.Resident
	for i, l := range lanes {
		room := min(max(free/(len(lanes)-i), 1), len(l.objects))
		if room < len(l.objects) {
			size := max(room/2, 1)
			l.groups, l.records = (len(l.objects)+size-1)/size, c.Records
		}
		free -= room
	}
	return lanes
}

// each divides a chance of failure among all pages and blocks.
func (p *planner) each(failure float64) float64 {
	return failure / float64(max(len(p.pages)+len(p.Blocks), 1))
}

// surely returns how many announcements it takes for one to outlast the loss.
func (p *planner) surely(loss float64) int {
	return redundancy.IdealSymbols(1, loss, announcementRisk*p.Failure)
}

// smallestPart returns the least part of a pass that is of use by itself.
func (p *planner) smallestPart() float64 {
	if p.Batch {
		return 1
	}
	return min(cmp.Or(p.best, 1), indexFraction)
}

func (p *planner) planLoop() {
	loss := max(p.Loss, loopLoss)
	for _, l := range p.lanes {
		l.policy = newLoopPolicy(loss, p.each(bestEffort), l.objects[0].fraction())
		l.measure()
	}
	due := newLoopPolicy(loss, p.each(bestEffort), p.best)
	wanted := newLoopPolicy(loss, p.each(bestEffort), p.smallestPart())
	p.addIndex(due.weight.of, wanted.weight.of, loopIndexShare*float64(symbolsIn(p.lanes)), loss)

	// Announcements cost time, and so does waiting for one. In a short loop the
	// sum is least at this many.
	symbols := float64(symbolsIn(p.lanes))
	tries := float64(redundancy.IdealSymbols(1, loopLoss, bestEffort))
	p.announcements = 1 + int64(max(symbols/announcementGap, min(math.Sqrt(symbols*tries), symbols)))
}

func (p *planner) planPass() {
	failure := p.each((1 - announcementRisk) * p.Failure)
	index := newPassPolicy(p.Loss, failure, p.best)
	policies := make([]*passPolicy, len(p.lanes))
	least := index.leastOf(p.pages)
	for i, l := range p.lanes {
		policies[i] = newPassPolicy(p.Loss, failure, l.objects[0].fraction())
		policies[i].sweeps = max(contentSweeps, redundancy.IdealSymbols(slicesPerBlock, p.Loss, bestEffort/float64(l.groups)))
		l.policy = policies[i]
		least += policies[i].leastOf(l.objects)
	}

	// The pass lasts at least this long. Every count below only gets safer if
	// it turns out longer.
	slots := max(least, outagesPerPass*float64(p.Burst), 1)
	p.planAnnouncements(least, slots, index)

	var plain *lane
	for i, l := range p.lanes {
		if policies[i].random == nil {
			plain = l
		}
		p.spread(policies[i], l.objects, l.objects[0].fraction(), slots)
		l.measure()
	}
	p.addPassIndex(index, slots)
	if plain != nil {
		slots = p.settle(plain, slots)
	}
	p.pauses = max(int64(math.Ceil(slots))-symbolsIn(p.lanes), 0)
	p.announcements = max(p.announcements, symbolsIn(p.lanes)/announcementGap)
}

// planAnnouncements sizes the openings and the announcements between them, for
// a pass of at least so many symbols and slots.
func (p *planner) planAnnouncements(symbols, slots float64, index *passPolicy) {
	p.announcements = int64(max(symbols/announcementGap, float64(p.surely(p.Loss))/(maxDeafness*p.smallestPart())))
	if p.best == 0 {
		// The openings see to a receiver that is there from the start. One that comes
		// later is not worth making a small pass mostly announcements.
		p.announcements = min(p.announcements, int64(max(symbols, 2*float64(p.surely(p.Loss))/p.smallestPart())))
	}
	p.openings = 2
	p.opening = opening{announcements: p.surely(max(p.Loss, 1-p.smallestPart())), gap: int64(p.Burst)}
	if len(p.Blocks) <= p.Resident {
		return
	}
	// A receiver cannot hold such content while it waits for the listing. But
	// a long opening would be a hole in what priorities promise.
	listing := slices.Clone(p.Pages)
	for i, page := range listing {
		listing[i].Symbols = int32(index.need.of(page) + edgeTurns)
	}
	if p.best == 0 || float64(p.openings*sum(listing)) < maxDeafness*p.best*slots {
		p.opening.listing = listing
	}
}

// slop returns how many slots the mixing of lanes can add to a stretch of time.
func (p *planner) slop() float64 { return float64(len(p.lanes) + 1) }

// outage returns the length of an outage, for planning.
func (p *planner) outage() float64 {
	if p.Burst == 0 {
		return 0
	}
	return float64(p.Burst) + p.slop()
}

// spread tells a policy what it means for its objects to be spread over a pass
// of so many slots.
func (p *planner) spread(policy *passPolicy, objects []Object, fraction, slots float64) {
	lost := min(p.outage()/slots, 0.5)
	policy.burst = policy.baseOf(objects) * lost / (1 - lost)

	// An unbroken fraction loses the wait for an announcement, or holds openings.
	deaf := float64(p.surely(p.Loss)) / float64(p.announcements)
	openings := float64(p.openings) * (announcementSlots*float64(p.opening.announcements) + float64(p.opening.symbols()))
	policy.unbroken = max(fraction-deaf-((1-fraction)*openings+p.slop())/slots, fraction/4)
}

// settle plans the lane without priority, and returns the least length of the
// pass. What an outage takes from the lane depends on its share of the pass,
// which depends on what an outage takes. So settle starts from all of the pass,
// which is safe, and works down.
func (p *planner) settle(plain *lane, slots float64) float64 {
	const closeEnough = 0.99
	policy := plain.policy.(*passPolicy)
	for share := 1.0; ; {
		policy.burst = share * p.outage()
		plain.measure()
		actual := float64(plain.symbols) / max(slots, float64(symbolsIn(p.lanes)))
		if actual >= closeEnough*share || actual == 0 {
			return max(slots, float64(plain.symbols)/share)
		}
		share = actual
	}
}

func sum(objects []Object) (symbols int64) {
	for _, o := range objects {
		symbols += int64(o.Symbols)
	}
	return symbols
}
