package rate

import "time"

const (
	// initialWindow is the packets sent before any is reported: four packet pairs.
	initialWindow = 64
	// During startup, the share is between these multiples of the rate that got through.
	minStartupGain, maxStartupGain = 1.5, 6
	// blindGain is the growth while the pairs show no limit within reach.
	blindGain = 3
	// roughGain is the growth where jitter spoils the pairs.
	roughGain = 2
)

// initialPace sends the initial window in a round trip.
func (a *auto) initialPace(rtt time.Duration) Rate {
	return rateOf(initialWindow*a.sender.packet, rtt+2*minReportEvery)
}

// resetOnSamePath enters or leaves startup. The path is the same, so its peak rate is kept.
func (a *auto) resetOnSamePath(startup bool) {
	peak := a.peak
	if capacity := a.capacity(); capacity > 0 {
		peak = min(peak, capacity)
	}
	a.restart(a.share, startup)
	a.peak = peak
}

// overshot reports whether startup has clearly passed the path's limit. A queue must show in two
// samples in a row, since a stall causes one too.
func (a *auto) overshot(p *Peer, s *sample) bool {
	if a.yield.rate > 0 {
		return true
	}
	const fewLost = 8 // startup's samples are short, so a few losses may be chance
	lossy := s.excess > 1-decrease && (s.overrun || s.packets.lost >= fewLost)
	sawQueue := a.sawQueue
	a.sawQueue = s.standing && s.queue > minBurst && s.through < s.offered*decrease ||
		s.queue > 2*maxTolerance+p.delays.noise()
	if !p.delays.jitter.known() && s.queue < maxJitter {
		return lossy // the delay may yet turn out to be jitter
	}
	return lossy || sawQueue && a.sawQueue
}

// startupGain returns the most that startup may grow in a round trip. Pairs pass a policer at the speed
// of the wire, and all that is sent above its limit is lost. So a large step is worth its risk only where
// another round trip would take long. The risk is highest when blind, with no limit within reach of a step.
func startupGain(rtt time.Duration, blind bool) Rate {
	const rttPerGain, rttPerBlindGain = 14 * time.Millisecond, 150 * time.Millisecond
	gain := Rate(maxStartupGain)
	if rtt > minBurst { // on a LAN, reports come so soon that little can be lost
		gain = min(gain, max(Rate(rtt)/Rate(rttPerGain), roughGain))
	}
	if blind {
		gain = min(gain, max(Rate(rtt)/Rate(rttPerBlindGain), blindGain))
	}
	return gain
}

// growInStartup raises the share during startup. It aims a little over the capacity, so that startup
// ends with a queue that shows how much the path can hold.
func (a *auto) growInStartup(now time.Duration, p *Peer, s *sample) {
	if a.sawQueue {
		return
	}
	aim := a.capacity() * 1.1
	if aim == 0 {
		aim = s.through * maxStartupGain / 2
	}
	through := min(s.through, s.arrived/Rate(1-p.seen.loss())) // new loss may be the limit
	blind := aim > maxStartupGain*through && p.seen.sent > initialWindow*3/2
	gain := startupGain(p.delays.leastRTT.value(), blind)
	next := a.sender.bound(min(max(aim, through*minStartupGain), through*gain))
	if gain < maxStartupGain && p.seen.sent > initialWindow {
		// A policer's burst allowance lets any rate through for a moment.
		rounds := min(s.span().Seconds()/p.RTT().Seconds(), 1)
		next = min(next, a.share*(1+(gain-1)*Rate(rounds)))
	}
	if p.delays.jitter.spoilsPairs() {
		aim = max(a.share, a.sender.bound(min(through, s.offered)*roughGain))
		next = aim
	}
	if next > a.grewTo/decrease {
		a.grewAt, a.grewTo = now, next
	}
	// A slow sample never lowers the share, but packet pairs may correct a guess that was too high.
	if a.capacity() > 0 {
		a.share = min(a.share, aim)
	}
	a.share = max(a.share, next)
	if now-a.grewAt > 4*(p.RTT()+synInterval) {
		// The source or the ceiling holds the rate down, so startup would never reach the path's limit
		// and ends here. The step is left large, so that startup begins again as soon as the rate can
		// rise.
		a.resetOnSamePath(false)
		a.step, a.maxInFlight = maxStep/2, a.windowFor(p)
		return
	}
	a.maxInFlight = 2*uint64(a.share.bytesIn(p.RTT()+2*synInterval)/a.sender.packet) + initialWindow
	if p.delays.jitter.spoilsPairs() {
		// Jitter hides the queue for a while, so the window must bound it.
		a.maxInFlight = uint64(a.share.bytesIn(p.delays.leastRTT.value()+p.delays.allowance()+synInterval)/a.sender.packet) + initialWindow/2
	}
}

// endStartup leaves startup. Its overshoot may have caused all the loss seen so far, so that is not
// kept as ambient.
func (a *auto) endStartup(now time.Duration, p *Peer, s *sample) {
	switch {
	case s.standing:
		a.noteCut(now)
		if p.delays.jitter.spoilsPairs() {
			a.pairs = capacityFilter{}
		} else {
			if s.pairs.rate() > 0 {
				a.pairs = capacityFilter{current: s.pairs.atLeast(a.peak)}
			}
			a.peak = max(a.peak, min(a.capacity(), s.offered))
		}
		a.onStandingQueue(now, p, s)
		a.others = 0
		if p.ambient.level().sent < 4*initialWindow {
			p.ambient.adopt(lossCount{})
		}
	case s.overrun:
		a.noteCut(now)
		a.share, a.pairs = s.through, capacityFilter{}
	default:
		// A policer may have dropped so much that the window closed, and little could arrive.
		s.arrived = max(s.arrived, s.offered/maxStartupGain)
		a.beginLossTest(now, s)
		a.pairs = capacityFilter{}
		p.ambient.adopt(lossCount{})
	}
	a.startup = false
}
