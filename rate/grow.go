package rate

const (
	// minStep is small enough to overshoot a shallow queue by about 1%.
	minStep, maxStep = 0.0025, 0.5
	// Steps double, but grow by gentleGrowth where an overshoot costs packets, and by policedGrowth
	// where it is sure to.
	gentleGrowth, policedGrowth = 1.3, 1.2
	// leastUse is the part of the share that must be used for it to grow.
	leastUse = 0.5
)

// refill sends a little over the share while the queue is shorter than its target. If more gets
// through meanwhile, the share rises to that.
func (a *auto) refill(p *Peer, s *sample) {
	if a.drain < 0 {
		a.share = max(a.share, min(s.through, a.share*Rate(1-a.drain))*(1-margin))
	}
	short := max(s.targetQueue-max(s.queue, p.delays.queue), 0)
	a.drain = -min(short.Seconds()/(2*(p.RTT()+s.span()).Seconds()), 1-decrease)
}

// grow raises the share after a round trip without congestion.
func (a *auto) grow(p *Peer, s *sample) {
	if s.offered < a.share*leastUse || a.share == a.sender.ceiling {
		return // more would not be used
	}
	if a.share > a.limit/decrease {
		a.limit = 0
	}
	a.step = min(a.nextStep(p, s), maxStep)
	next := a.share * Rate(1+a.step)

	// As in UDT, the increase follows the spare capacity, and is least at the limit.
	proven := a.provenCapacity()
	if a.full.known() && p.delays.depth < minBurst {
		proven = min(proven, a.full.best) // so short a queue forgives no error
	}
	aim := proven
	if a.others > contended {
		aim *= fairShare
	}
	if a.limit > 0 {
		aim = a.limit
	}
	if a.share < aim {
		next = max(next, (a.share+aim*(1-margin))/2)
	}
	if p.delays.jitter.rough() && s.through < s.offered*decrease {
		next = a.share // jitter hides the queue that this must have built
	}
	if a.share < proven && next >= proven {
		next, a.step = proven, 0
	}
	if proven > 0 {
		// Others use at most what is left.
		left := max(float64(1-min(s.through, a.share)/proven), 0)
		a.others += min(left-a.others, 0) / 2
	}
	// Startup begins again only if the packets really arrive at this rate. If the sender blocks in its
	// socket or lacks processor time, a higher rate would change nothing.
	search := a.step == maxStep && s.arrived > a.share*decrease*Rate(1-s.packets.loss())
	a.share, a.changedAt = next, a.sender.next
	if search {
		a.resetOnSamePath(true)
	}
}

// nextStep returns the increase to try, as a part of the share.
func (a *auto) nextStep(p *Peer, s *sample) float64 {
	// The first step takes a few rounds to fill the queue that is tolerated.
	first := max(minStep, min(p.delays.depth/3, maxTolerance).Seconds()/(p.RTT()+s.span()).Seconds()/4)
	switch {
	case a.limit > 0:
		return max(a.step*policedGrowth, minStep/64)
	case a.others > contended || a.overLimit():
		return max(a.step*gentleGrowth, first)
	case s.queue > p.delays.noise() || p.delays.jitter.rough() && s.through < s.offered*Rate(1-a.step/4):
		// The link may be full. Jitter hides a short queue, but not that the last step did not get through.
		return max(a.step, first)
	case a.lastLimit == 0:
		// The pairs may be right about a higher capacity that a stall kept traffic from reaching.
		first = max(first, float64(a.likelyCapacity()/a.share-1)/8)
	}
	// At the lowest rates a round takes seconds, and a step must be half a packet to show.
	return max(2*a.step, first, 0.5/float64(s.packets.sent))
}
