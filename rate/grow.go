package rate

const (
	// minStep is small enough to overshoot a shallow queue by about 1%.
	minStep, maxStep = 0.0025, 0.5
	// Steps double, but grow by gentleGrowth where an overshoot costs packets.
	gentleGrowth = 1.3
	// leastUse is the part of the share that must be used for it to grow.
	leastUse = 0.5
)

// refill sends a little over the share while the queue is short of the cushion.
// What then gets through is the share.
func (a *auto) refill(p *Peer, s *sample) {
	if a.drain < 0 {
		a.share = max(a.share, min(s.through, a.share*Rate(1-a.drain))*(1-margin))
	}
	short := max(s.cushion-max(s.queue, p.delays.queue), 0)
	a.drain = -min(short.Seconds()/(2*(p.RTT()+s.span()).Seconds()), 1-decrease)
}

// grow raises the share after a round trip without congestion.
func (a *auto) grow(p *Peer, s *sample) {
	if s.offered < a.share*leastUse || a.share == a.path.ceiling {
		return // more would not be used
	}
	if a.share > a.limit/decrease {
		a.limit = 0
	}
	a.step = min(a.nextStep(p, s), maxStep)
	next := a.share * Rate(1+a.step)

	// As in UDT, the increase follows the spare capacity, and is least at the limit.
	aim := a.proven()
	if a.others > contended {
		aim *= fairClaim
	}
	if a.limit == 0 && a.share < aim {
		next = max(next, (a.share+aim*(1-margin))/2)
	}
	if a.share < a.proven() && next >= a.proven() {
		next, a.step, a.others = a.proven(), 0, 0
	}
	// A sender that blocks in its socket or lacks the processor has nothing to search for.
	search := a.step == maxStep && s.arrived > a.share*decrease*Rate(1-s.packets.loss())
	a.share, a.changed = next, a.path.next
	if search {
		a.renew(true)
	}
}

// nextStep returns the increase to try, as a part of the share.
func (a *auto) nextStep(p *Peer, s *sample) float64 {
	// The first step takes a few rounds to fill the queue that is tolerated.
	first := max(minStep, min(p.delays.depth/3, maxTolerance).Seconds()/(p.RTT()+s.span()).Seconds()/4)
	switch {
	case a.limit > 0:
		return a.step * gentleGrowth
	case a.others > contended || a.overLimit():
		return max(a.step*gentleGrowth, first)
	case s.queue > p.delays.noise():
		return max(a.step, first)
	case a.lastLimit == 0:
		// The pairs may be right, and a stall have kept traffic from proving it.
		first = max(first, float64(a.capacity()/a.share-1)/8)
	}
	// At the lowest rates a round takes seconds, and a step must be half a packet to show.
	return max(2*a.step, first, 0.5/float64(s.packets.sent))
}
