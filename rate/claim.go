package rate

import "math"

// claim is the rate that auto keeps whatever the queue. It moves by additive
// increase and multiplicative decrease.
type claim struct {
	rate    Rate
	changed uint64
	tested  bool // it has met loss
	pressed bool // the last round trip had a standing queue too
}

// fairClaim is a little under half, so that two flows leave the queue empty.
const fairClaim = 0.45

// update takes a sample, and the pace that auto would keep without the claim.
func (c *claim) update(path *sending, p *Peer, s *sample, capacity, pace Rate) {
	fair := capacity * fairClaim
	queued := s.standing || p.delays.queue > p.delays.noise()
	switch {
	case s.overrun || s.excess > 0 && !queued:
		c.rate = min(c.rate, pace)
	case !s.after(c.changed):
	case s.excess > 0:
		// Twice Reno's rate at this loss, since paced packets meet a full queue more
		// often than those that acknowledgements release.
		reno := 2 * rateOf(path.packet*math.Sqrt(1.5/s.excess), p.RTT()+minBurst)
		c.rate = min(max(c.rate*decrease, reno), 2*s.through)
		c.changed, c.tested = path.next, c.rate > 0
	case !s.standing:
		c.pressed = false
	case !c.pressed:
		// One round's queue may be our own, or noise.
		c.rate, c.pressed, c.changed = max(c.rate, s.through/2), true, path.next
	default:
		increase := max(fair/32, rateOf(path.packet, p.RTT()))
		if !c.tested {
			increase = fair
		}
		c.rate = min(max(c.rate, pace)+increase, max(c.rate, 2*s.through))
		c.changed = path.next
	}
	c.rate = min(c.rate, fair)
}
