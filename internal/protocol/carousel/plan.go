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
	// bestEffort is the accepted chance of failure for goals beyond the stated loss and
	// outage, and for failures that only cost time.
	bestEffort = 1e-3
	// announcementRisk is the part of Config.Failure left for missing every
	// announcement of a preamble. Pages and blocks share the rest equally.
	announcementRisk = 0.01

	// announcementSlots is how many slots an announcement takes.
	announcementSlots = 1.0 / 7
	// announcementGap is the most symbols between announcements, on average.
	announcementGap = 64
	// maxAnnouncementWait limits how long a receiver that hears only a fraction of a pass waits for
	// its first announcement, as a share of that fraction.
	maxAnnouncementWait = 1.0 / 8

	// outagesPerPass is the least length of a pass, in outages. Pauses stretch a shorter
	// one.
	outagesPerPass = 4
	// loopLoss is the loss that a loop is planned for, unless Config.Loss is higher.
	loopLoss = 0.5
)

// A plan says how much of everything a pass holds.
type plan struct {
	flows         []*flow
	announcements int64 // outside the preambles
	pauses        int64
	preamble      preamble
	preambles     int64
}

// A preamble holds what a receiver needs before it can use any other packet. A pass has
// two, an outage apart, so that one preamble's worth always gets through.
type preamble struct {
	announcements int
	listing       []Object // Symbols is the number to send
	gap           int64    // slots from one preamble to the next
}

func (o preamble) symbols() int64 { return sum(o.listing) }

// clamped returns c with every number in its range.
func (c Config) clamped() Config {
	c.Loss = clamp(c.Loss, 0, maxLoss)
	c.Failure = clamp(c.Failure, minFailure, 1)
	c.Burst = max(c.Burst, 0)
	c.Resident = max(c.Resident, 1)
	return c
}

// clamp limits x to [low, high]. It returns low for NaN.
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
	config      Config
	plan        plan
	pages       []Object // the listing, then the record pages
	topPriority float64  // the smallest fraction of any object, or 0 for none
}

func newPlan(c Config) plan {
	p := planner{config: c, pages: slices.Grow(slices.Clone(c.Pages), len(c.Records))}
	for _, r := range c.Records {
		p.pages = append(p.pages, r.Object)
	}
	p.plan.flows = blockFlows(c)
	for _, o := range p.pages {
		p.notePriority(o)
	}
	for _, f := range p.plan.flows {
		p.notePriority(f.objects[0])
	}
	if c.Loop {
		p.planLoop()
	} else {
		p.planPass()
	}
	p.plan.flows = slices.DeleteFunc(p.plan.flows, func(f *flow) bool { return f.symbols == 0 })
	return p.plan
}

func (p *planner) notePriority(o Object) {
	if f := o.fraction(); f > 0 && (p.topPriority == 0 || f < p.topPriority) {
		p.topPriority = f
	}
}

// blockFlows makes a flow for each priority, and shares memory among them.
func blockFlows(c Config) []*flow {
	byFraction := func(a, b Object) int { return cmp.Compare(a.fraction(), b.fraction()) }
	blocks := slices.Clone(c.Blocks)
	slices.SortStableFunc(blocks, byFraction)
	var flows []*flow
	for len(blocks) > 0 {
		n := 1
		for n < len(blocks) && byFraction(blocks[0], blocks[n]) == 0 {
			n++
		}
		flows = append(flows, &flow{kind: Block, objects: blocks[:n], groups: 1, loop: c.Loop})
		blocks = blocks[n:]
	}

	// Small flows take the memory that they need and leave the rest to the large ones. A
	// flow that does not fit uses half of its memory to load the next group.
	slices.SortStableFunc(flows, func(a, b *flow) int { return len(a.objects) - len(b.objects) })
	free := c.Resident
	for i, f := range flows {
		room := min(max(free/(len(flows)-i), 1), len(f.objects))
		if room < len(f.objects) {
			size := max(room/2, 1)
			f.groups, f.records = (len(f.objects)+size-1)/size, c.Records
		}
		free -= room
	}
	return flows
}

// failurePerObject returns one object's share of a chance of failure that all pages and blocks
// divide equally.
func (p *planner) failurePerObject(failure float64) float64 {
	return failure / float64(max(len(p.pages)+len(p.config.Blocks), 1))
}

// announcementsNeeded returns how many announcements must be sent for one to arrive at this loss.
func (p *planner) announcementsNeeded(loss float64) int {
	return redundancy.IdealSymbols(1, loss, announcementRisk*p.config.Failure)
}

// smallestPart returns the smallest fraction of a pass from which a receiver must be
// able to recover something.
func (p *planner) smallestPart() float64 {
	if p.config.Batch {
		return 1
	}
	return min(cmp.Or(p.topPriority, 1), indexFraction)
}

func (p *planner) planLoop() {
	loss := max(p.config.Loss, loopLoss)
	for _, f := range p.plan.flows {
		f.policy = newLoopPolicy(loss, p.failurePerObject(bestEffort), f.objects[0].fraction())
		f.measure()
	}
	required := newLoopPolicy(loss, p.failurePerObject(bestEffort), p.topPriority)
	wanted := newLoopPolicy(loss, p.failurePerObject(bestEffort), p.smallestPart())
	p.addIndex(required.weight.of, wanted.weight.of, loopIndexShare*float64(symbolsIn(p.plan.flows)), loss)

	// More announcements take more of the link, and fewer make a joining receiver wait
	// longer. In a short loop the square root minimizes the sum of the two.
	symbols := float64(symbolsIn(p.plan.flows))
	tries := float64(redundancy.IdealSymbols(1, loopLoss, bestEffort))
	p.plan.announcements = 1 + int64(max(symbols/announcementGap, min(math.Sqrt(symbols*tries), symbols)))
}

func (p *planner) planPass() {
	failure := p.failurePerObject((1 - announcementRisk) * p.config.Failure)
	index := newPassPolicy(p.config.Loss, failure, p.topPriority)
	policies := make([]*passPolicy, len(p.plan.flows))
	least := index.leastOf(p.pages)
	for i, f := range p.plan.flows {
		policies[i] = newPassPolicy(p.config.Loss, failure, f.objects[0].fraction())
		policies[i].rounds = max(contentRounds, redundancy.IdealSymbols(slicesPerBlock, p.config.Loss, bestEffort/float64(f.groups)))
		f.policy = policies[i]
		least += policies[i].leastOf(f.objects)
	}

	// The pass lasts at least this long. The counts below stay safe if it turns out longer,
	// because an outage then takes a smaller share.
	slots := max(least, outagesPerPass*float64(p.config.Burst), 1)
	p.planAnnouncements(least, slots, index)

	var unprioritized *flow
	for i, f := range p.plan.flows {
		if policies[i].random == nil {
			unprioritized = f
		}
		p.fitPolicy(policies[i], f.objects, f.objects[0].fraction(), slots)
		f.measure()
	}
	p.addPassIndex(index, slots)
	if unprioritized != nil {
		slots = p.planUnprioritized(unprioritized, slots)
	}
	p.plan.pauses = max(int64(math.Ceil(slots))-symbolsIn(p.plan.flows), 0)
	p.plan.announcements = max(p.plan.announcements, symbolsIn(p.plan.flows)/announcementGap)
}

// planAnnouncements sizes the preambles and the announcements between them. The arguments
// symbols and slots are lower bounds for the pass.
func (p *planner) planAnnouncements(symbols, slots float64, index *passPolicy) {
	p.plan.announcements = int64(max(symbols/announcementGap, float64(p.announcementsNeeded(p.config.Loss))/(maxAnnouncementWait*p.smallestPart())))
	if p.topPriority == 0 {
		// The preambles serve a receiver that listens from the start. Limit the other
		// announcements, which only serve late receivers, so that they do not make up most of a
		// small pass.
		p.plan.announcements = min(p.plan.announcements, int64(max(symbols, 2*float64(p.announcementsNeeded(p.config.Loss))/p.smallestPart())))
	}
	p.plan.preambles = 2
	p.plan.preamble = preamble{announcements: p.announcementsNeeded(max(p.config.Loss, 1-p.smallestPart())), gap: int64(p.config.Burst)}
	if len(p.config.Blocks) <= p.config.Resident {
		return
	}
	// This content is too large for a receiver to hold while it waits for the listing, so
	// the preambles carry the listing too. They leave it out if they would then take too much
	// of the fraction that a priority promises to be enough.
	listing := slices.Clone(p.config.Pages)
	for i, page := range listing {
		listing[i].Symbols = int32(index.need.of(page) + edgeTurns)
	}
	if p.topPriority == 0 || float64(p.plan.preambles*sum(listing)) < maxAnnouncementWait*p.topPriority*slots {
		p.plan.preamble.listing = listing
	}
}

// interleavingError returns how many slots the mixing of flows can add to a stretch of time.
func (p *planner) interleavingError() float64 { return float64(len(p.plan.flows) + 1) }

// outage returns the length of an outage, for planning.
func (p *planner) outage() float64 {
	if p.config.Burst == 0 {
		return 0
	}
	return float64(p.config.Burst) + p.interleavingError()
}

// fitPolicy sets the policy's burst and unbroken, for objects that are spread evenly over a
// pass of the given number of slots.
func (p *planner) fitPolicy(policy *passPolicy, objects []Object, fraction, slots float64) {
	lost := min(p.outage()/slots, 0.5)
	policy.burst = policy.baseOf(objects) * lost / (1 - lost)

	// A receiver that hears one unbroken fraction of the pass cannot use all of it: it first
	// waits for an announcement, and the preambles may fall inside it.
	wait := float64(p.announcementsNeeded(p.config.Loss)) / float64(p.plan.announcements)
	preambles := float64(p.plan.preambles) * (announcementSlots*float64(p.plan.preamble.announcements) + float64(p.plan.preamble.symbols()))
	policy.unbroken = max(fraction-wait-((1-fraction)*preambles+p.interleavingError())/slots, fraction/4)
}

// planUnprioritized plans the flow without priority, and returns the least length of the pass. What
// an outage takes from the flow depends on the flow's share of the pass, which in turn
// depends on what an outage takes. So it iterates, starting from a share of 1, which is
// safe, and lowering that until it is stable.
func (p *planner) planUnprioritized(unprioritized *flow, slots float64) float64 {
	const closeEnough = 0.99
	policy := unprioritized.policy.(*passPolicy)
	for share := 1.0; ; {
		policy.burst = share * p.outage()
		unprioritized.measure()
		actual := float64(unprioritized.symbols) / max(slots, float64(symbolsIn(p.plan.flows)))
		if actual >= closeEnough*share || actual == 0 {
			return max(slots, float64(unprioritized.symbols)/share)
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
