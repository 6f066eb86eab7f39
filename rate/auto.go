package rate

import "time"

// auto is the default algorithm. It keeps an estimate of its share of the path:
//
//   - During startup the share jumps toward the capacity that packet pairs show.
//   - While there is no queue and no excess loss, it grows in ever larger steps.
//   - Otherwise it becomes the rate that got through, and the queue is drained to a
//     short target, which keeps the link busy while a host stalls.
//   - However long the queue is, the rate stays above a floor of up to nearly half the
//     path, which only loss lowers. TCP fills any queue, and would otherwise take everything.
//   - Where the queue is too short for TCP to win its share that way, auto yields to it.
type auto struct {
	sender *senderState

	share Rate
	drain float64 // the fraction of the share withheld to drain the queue; negative to fill it
	step  float64 // the last increase, as a part of the share
	floor rateFloor

	startup     bool
	sawQueue    bool          // the last sample of startup had a queue
	grewAt      time.Duration // when startup last raised the share markedly
	grewTo      Rate          // the share that it was raised to
	maxInFlight uint64        // how many packets may be unreported
	pairs       capacityFilter
	peak        Rate          // the highest rate that got through while there was a queue
	reached     Rate          // the highest rate that arrived
	through     Rate          // the rate that got through in the last sample that loaded the path
	others      float64       // the part of the path that others have lately used
	calmAt      time.Duration // when the path last seemed to have no jitter

	// A change of rate shows only in the packets sent after it. changedAt is the first packet after
	// the last change, and lastCut describes the last decrease.
	changedAt uint64
	lastCut   struct {
		seq, bytes uint64
		at         time.Duration
	}

	yield yield
	full  fullRate
	flush flush
	lull  lull

	lossTest  lossTest
	lastLimit Rate          // the limit that the last loss test found
	bucket    time.Duration // how long a pause the policer is believed to save up; 0 if there is none
	limit     Rate          // lastLimit, while it is believed to be a policer's; otherwise 0
}

const (
	// margin is how far under the rate that got through the share is set.
	margin = 0.01
	// decrease is the factor of a multiplicative decrease. The value is UDT's.
	decrease = 1 / 1.125
	// contended is the fraction of the path that other flows must use before it counts as shared. Less
	// may be an error of measurement.
	contended = 0.1
	// jitterShowsIn is how long it takes to measure jitter that has just begun.
	jitterShowsIn = scatterMemory * synInterval
	// maxDrain is the most of the share that is withheld to drain a queue.
	maxDrain = 0.5
	// socketBytes is what a receiver's socket can be expected to hold.
	socketBytes = 12 << 20
)

func newAuto(sender *senderState) *auto {
	return &auto{sender: sender, startup: true, maxInFlight: initialWindow}
}

func (a *auto) pace(rtt time.Duration) Rate {
	if a.share == 0 {
		return a.initialPace(rtt)
	}
	return max(a.share*Rate(1-a.drain), a.floor.rate)
}

func (a *auto) window() uint64 { return a.maxInFlight }

// windowFor returns a window so large that it only matters when the receiver has stopped reading. It
// is needed because, at several Gbit/s, the receiver's socket would overflow long before a timeout.
func (a *auto) windowFor(p *Peer) uint64 {
	needed := a.share.bytesIn(2*p.delays.leastRTT.value()+p.delays.queue) + p.speed.bytesIn(sampleReports*synInterval)
	return uint64(max(needed, socketBytes) / a.sender.packet)
}

// bank lets a late sender catch up behind a policer. There is no queue to keep the link busy, but the
// policer has saved up what was not sent.
func (a *auto) bank() time.Duration {
	if a.lastLimit == 0 || a.lossTest.running() {
		return 0
	}
	return a.bucket
}

func (a *auto) capacity() Rate  { return a.pairs.rate() }
func (a *auto) inStartup() bool { return a.startup }

// provenCapacity returns the capacity, but at most a little over what traffic has reached. Packet
// pairs overestimate it behind a shaper that lets bursts pass. On a rough path they count for more,
// because traffic that shares the link from the start never reaches the capacity.
func (a *auto) provenCapacity() Rate {
	proven := a.peak * 1.03
	if a.pairs.pooled() {
		proven = max(proven, a.pairs.atLeast())
	}
	return min(a.pairs.atMost(), proven)
}

// likelyCapacity returns the best guess at the capacity. Pooled pairs may be far off either way, so the
// guess stays between what traffic has proven and half more than it has reached.
func (a *auto) likelyCapacity() Rate {
	if !a.pairs.pooled() {
		return a.capacity()
	}
	proven := a.provenCapacity()
	return median(proven, a.capacity(), 1.5*max(proven, a.reached))
}

// samplePackets asks for longer samples when loss is the only sign of congestion. They must be long
// enough that chance moves the loss by only about 2%, but take at most a second.
func (a *auto) samplePackets(p *Peer) float64 {
	if !a.lossTest.running() && a.limit == 0 && !a.overLimit() || a.lull.cutTooFar(a.share) {
		return 0
	}
	level := p.ambient.level()
	enough := level.loss() * (1 - level.loss()) * level.burstiness() / (0.02 * 0.02)
	second := a.share.bytesIn(time.Second) / a.sender.packet
	enough = min(enough, second)
	if a.lossTest.endedStartup {
		enough = 0 // chance may have ended startup, so decide quickly whether to resume it
	}
	if a.lossTest.running() {
		return max(enough, min(lossSamplePackets, 2*second))
	}
	return enough
}

// targetQueue is zero on a shared path, where a standing queue would crowd out the other flows.
func (a *auto) targetQueue(p *Peer) time.Duration {
	if a.startup || a.others > rivalShare {
		return 0
	}
	// A short queue must keep room for a pair.
	return max(p.delays.targetQueue()-a.share.timeFor(2*a.sender.packet), 0)
}

func (a *auto) mayOvershoot(p *Peer, from uint64) bool {
	// A queue that holds little more than our own bursts overflows before it shows.
	brimming := !a.startup && p.delays.depth < minBurst && a.full.best > 0 && a.share > a.full.best*(1-margin)
	return from < a.lastCut.seq || a.overLimit() || brimming
}

// overLimit reports whether the share is probing above the limit that the last loss test found.
func (a *auto) overLimit() bool { return a.share > a.lastLimit && a.share < 1.5*a.lastLimit }

func (a *auto) report(time.Duration, *Peer, Feedback) {}
func (a *auto) timeout()                              {}

func (a *auto) restart(from Rate, search bool) {
	*a = auto{sender: a.sender, share: from, startup: search, lull: a.lull, maxInFlight: unlimited, changedAt: a.sender.next}
}

func (a *auto) sample(now time.Duration, p *Peer, s *sample) {
	if a.share == 0 {
		a.share = a.pace(p.RTT())
	}
	before := a.share
	a.lull.observe(s)
	switch {
	case s.idle && s.offered < before*leastUse:
		a.adjust(now, p, s)
		a.onLull(s, before)
	case s.idle || s.congested() || a.startup || !a.endLull(p, s):
		a.adjust(now, p, s)
	}
}

// adjust sets the share after a sample.
func (a *auto) adjust(now time.Duration, p *Peer, s *sample) {
	a.allowForLateness(s)
	if now < a.calmAt+jitterShowsIn && p.delays.jitter.rough() {
		a.others = 0 // the queue that pointed to them has turned out to be jitter
	} else if !p.delays.jitter.rough() {
		a.calmAt = now
	}
	steady := a.smoothedRate(p, s)
	a.reached = max(a.reached, min(s.arrived, s.offered))
	if a.trustsPairs(p, s) {
		a.pairs.add(s.pairs, &p.delays, steady*Rate(1-s.packets.loss()))
	}
	a.updateYield(now, p, s)
	if a.startup && !a.overshot(p, s) {
		a.growInStartup(now, p, s)
		return
	}
	// The sample is smoothed against stalls, unless it shows loss on a path that has never had a
	// queue, or an overrun. Such loss means a hard limit, such as a policer, and must be believed at
	// once.
	if s.excess == 0 || a.peak > 0 && !s.overrun {
		s.scale(steady / s.through)
	}
	if s.idle {
		// The pauses were the sender's own, and say nothing of the path.
		s.scale(min(max(a.share*decrease/max(s.offered, s.through), 1), 1/leastUse))
	}
	switch {
	case a.startup:
		a.endStartup(now, p, s)
	case s.standing && (!a.lossTest.running() || s.queue > minBurst):
		a.onStandingQueue(now, p, s)
	case s.from.seq < a.lastCut.seq:
		a.drain = 0
		if a.lossTest.running() {
			a.correctLossTest(p, s)
		}
	case s.overrun:
		a.onOverrun(now, s)
	case a.lossTest.running():
		a.evaluateDip(now, p, s)
	case s.excess > 0:
		a.beginLossTest(now, s)
	case s.after(a.changedAt):
		a.refill(p, s)
		a.grow(p, s)
	default:
		a.refill(p, s)
	}
	a.flushHiddenQueue(now, p, s)
	if a.yield.rate > 0 && !a.startup {
		a.share, a.step = min(a.share, a.yield.rate), 0
	}
	a.share = a.sender.bound(a.share)
	a.maxInFlight = a.windowFor(p)
	a.floor.queued = a.floor.queued || a.others > contended
	a.floor.update(a.sender, p, s, a.others > contended, a.likelyCapacity(), a.share*Rate(1-a.drain))
}

// allowForLateness raises a sample's rates to what they were while the sender was awake. A short queue
// runs empty each time that the sender is late, and that is no sign of a slower link or of another flow.
func (a *auto) allowForLateness(s *sample) {
	const mostMissed = 0.25
	if s.queue < minBurst && !s.overrun {
		s.scale(max(min(Rate(1/(1-min(a.sender.missed, mostMissed))), a.share/s.through), 1))
	}
}

// trustsPairs reports whether the sample's packet pairs should count. Pairs that met no queue may have
// passed within a shaper's burst allowance and look too fast, so they count only when there are no
// others.
func (a *auto) trustsPairs(p *Peer, s *sample) bool {
	if a.startup {
		// Startup has too few pairs for a median. But pairs that are far slower than the stream itself
		// must have met a stall.
		return s.pairs.rate() == 0 || s.pairs.rate() > s.arrived/2
	}
	wanted := a.capacity() == 0 && a.lastLimit == 0 && p.delays.depth > minBurst
	return wanted || s.queue > p.delays.tolerance()
}

// smoothedRate returns the rate that gets through. A stall spoils one sample, so a new rate is
// believed only as far as two samples in a row show it.
func (a *auto) smoothedRate(p *Peer, s *sample) Rate {
	last := a.through
	a.through = s.through
	if !a.startup && s.excess == 0 && s.queue <= p.delays.noise() && s.offered < a.share*decrease {
		a.through = max(last, s.through) // too little was sent to show what the path can carry
	}
	return median(s.through, last, a.share)
}

func (a *auto) noteCut(now time.Duration) {
	a.lastCut.seq, a.lastCut.bytes, a.lastCut.at = a.sender.next, a.sender.bytes, now
	a.changedAt = a.sender.next
}

// onStandingQueue lowers the share after a sample with a standing queue. The link was busy throughout,
// so the rate that got through is this flow's share.
func (a *auto) onStandingQueue(now time.Duration, p *Peer, s *sample) {
	through, least := s.through, a.lowestPlausible(s)
	if p.ambient.level().sent < ambientKnown && s.from.seq >= a.lastCut.seq {
		through = min(through, s.arrived) // the queue may have been full all along
	}
	if !a.startup && through > least && s.span() > 2*synInterval {
		a.full.add(through)
	}
	if capacity := a.pairs.atMost(); capacity > 0 {
		through = min(through, max(capacity, through*decrease))
		if a.pairs.atLeast() > 0 {
			a.full.limitTo(a.capacity(), capacity)
		}
		if a.peak = max(a.peak, through); p.delays.jitter.rough() {
			a.peak = a.full.best // jitter makes the best single sample too high
		}
		if s.excess == 0 && through > least && a.peak > 0 {
			// The estimate moves slowly, because one stall may spoil two samples.
			a.others += (min(float64(1-through/a.provenCapacity()), 3*contended) - a.others) / 8
		}
	}
	through = max(through, least)
	a.share = through * (1 - margin)
	if a.others > contended {
		// Leave room, for others to grow into.
		a.share = max(through*decrease, min(a.share, a.provenCapacity()*fairShare))
	}

	// Estimate the queue as it is now, from what was sent since the sample. If the queue was
	// overflowing, it could not grow until the last cut, so count from there.
	bytes, at := s.to.bytes, s.to.sent
	if s.excess > 0 && s.from.seq >= a.lastCut.seq {
		a.noteCut(now)
	}
	if s.to.seq < a.lastCut.seq && s.packets.loss() > p.ambient.level().loss()+margin {
		bytes, at = a.lastCut.bytes, a.lastCut.at
	}
	queue := p.delays.queue - s.targetQueue + through.timeFor(float64(a.sender.bytes-bytes)) - (now - at)
	a.drain = min(max(queue.Seconds()/(2*s.span().Seconds()), 0), maxDrain)
	a.step, a.lossTest = 0, lossTest{}
	if s.queue > minBurst || s.pairs.rate() < 2*through {
		// A queue rules out a policer, unless it is so short and so fast that it may be a busy host's.
		a.limit, a.lastLimit = 0, 0
	}
	a.changedAt = a.sender.next
}

// lowestPlausible returns the lowest link rate that could explain a sample's queue. A host that is
// short of processor time both sends slowly and delays its packets, so the rate that got through is
// then no measure of the link.
func (a *auto) lowestPlausible(s *sample) Rate {
	if a.startup || s.excess > 0 || s.offered > a.share*3/4 {
		return 0
	}
	return a.share * Rate(s.span().Seconds()/(s.span()+s.queue).Seconds())
}

// onOverrun lowers the share after the receiver's host dropped packets. The receiver may only have
// been descheduled for a moment, so the first cut is no larger than UDT's.
func (a *auto) onOverrun(now time.Duration, s *sample) {
	through := min(a.share, s.through)
	if a.changedAt == a.lastCut.seq {
		a.lastLimit, a.peak = through, min(a.peak, through)
	} else {
		through = max(through, a.share*decrease)
	}
	a.share, a.drain, a.step = through*(1-margin), 0, 0
	a.noteCut(now)
}
