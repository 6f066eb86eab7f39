package rate

import "time"

const (
	// firstFlight is the packets sent before any is reported: four packet pairs.
	firstFlight = 64
	// While starting, the share is between these multiples of what got through.
	minLeap, maxLeap = 1.5, 6
)

// renew enters or leaves a start on the same path, whose peak still stands.
func (a *auto) renew(starting bool) {
	peak := a.peak
	if capacity := a.capacity(); capacity > 0 {
		peak = min(peak, capacity)
	}
	a.restart(a.share, starting)
	a.peak = peak
}

// overshot reports whether the start has clearly passed the path's limit.
// A queue must show twice, since a stall makes one too.
func (a *auto) overshot(p *Peer, s *sample) bool {
	const fewLost = 8 // the start's samples are short, and chance fills some with loss
	lossy := s.excess > 1-decrease && (s.overrun || s.packets.lost >= fewLost)
	warned := a.warned
	a.warned = s.standing && s.queue > minBurst && s.through < s.offered*decrease ||
		s.queue > 2*maxTolerance+p.delays.noise()
	return lossy || warned && a.warned
}

// leap raises the share while starting. Aiming a little over the capacity ends
// the start with a queue that shows how deep the path is.
func (a *auto) leap(now time.Duration, p *Peer, s *sample) {
	if a.warned {
		return
	}
	aim := a.capacity() * 1.1
	if aim == 0 {
		aim = s.through * maxLeap / 2
	}
	next := a.path.bound(min(max(aim, s.through*minLeap), s.through*maxLeap))
	if next > a.leaptTo/decrease {
		a.leapt, a.leaptTo = now, next
	}
	// A slow sample takes nothing back, but pairs may correct a guess.
	if a.capacity() > 0 {
		a.share = min(a.share, aim)
	}
	a.share = max(a.share, next)
	if now-a.leapt > 4*(p.RTT()+syn) {
		// The source or the ceiling holds the rate, so the path's limit will not be met.
		// Should they let go, the next step begins a new start.
		a.renew(false)
		a.step, a.reach = maxStep/2, a.inFlight(p)
		return
	}
	a.reach = 2*uint64(a.share.bytesIn(p.RTT()+2*syn)/a.path.packet) + firstFlight
}

// settle ends the start. The loss seen so far may all be the start's own doing.
func (a *auto) settle(now time.Duration, p *Peer, s *sample) {
	switch {
	case s.standing:
		a.noteCut(now)
		if s.pairs.rate() > 0 {
			a.pairs = gauge{open: s.pairs.atLeast(a.peak)}
		}
		a.peak = max(a.peak, min(a.capacity(), s.offered))
		a.yield(now, p, s)
		a.others = 0
		if p.ambient.level().sent < 4*firstFlight {
			p.ambient.adopt(tally{})
		}
	case s.overrun:
		a.noteCut(now)
		a.share, a.pairs = s.through, gauge{}
	default:
		// A policer may have dropped so much that the window closed, and little could arrive.
		s.arrived = max(s.arrived, s.offered/maxLeap)
		a.beginAudit(now, s)
		a.pairs = gauge{}
		p.ambient.adopt(tally{})
	}
	a.starting = false
}
