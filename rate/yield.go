package rate

import "time"

// A yield leaves part of a path to another flow, where the queue is much shorter than the round trip.
// Elsewhere TCP wins its share by filling the queue, which slows auto down. Here it cannot: each
// overflow costs it 30% of its rate, and it takes seconds to get that back, while auto takes a few
// round trips. So auto must stay out of the way for as long as TCP needs to grow.
//
// The first sign of another flow begins a trial, which leaves it some room for a short time. If the flow
// grows into that room, auto falls to its fair share.
type yield struct {
	rate     Rate          // the most to send at; 0 while not yielding
	began    time.Duration // when it began or was renewed
	until    time.Duration
	capacity Rate       // of the path, as it was known then, erring low
	pairs    pairTotals // those that were sent since

	ambient    lossCount // the loss with no sign of a queue; the peer's level may include overflow
	before     Rate      // what got through before the last trial; 0 if there has been none
	crowded    int       // overflows in a row at far less than the capacity
	cameSecond bool      // there was such an overflow at the start
}

const (
	// shallowDivisor times the queue must be under the round trip.
	shallowDivisor = 4
	// rivalShare is the least part of the link that must go missing to be put down to another flow.
	rivalShare = 0.04
	// A trial leaves a flow roomPerRival times its rate, for as long as it needs to gain trialShare of the link.
	roomPerRival, trialShare = 4, 2 * rivalShare
	// A flow that was there first shows at once: the queue overflows crowdedOverflows times in a row at
	// under crowdedShare of the capacity. Neither a stall nor an error of the packet pairs explains that.
	crowdedShare, crowdedOverflows = 0.78, 3
	// tooLossy is an ambient loss at which TCP could not use any room.
	tooLossy = 0.05
	// settleTime is long enough for packet pairs to show that it was the capacity that fell.
	settleTime = 500 * time.Millisecond
	// maxYield bounds how long the link may stay half empty after the other flow has ended.
	maxYield = 10 * time.Second
)

// updateYield begins, renews or ends a yield after a sample.
func (a *auto) updateYield(now time.Duration, p *Peer, s *sample) {
	y, capacity := &a.yield, a.capacity()
	if !queued(p, s) && s.excess == 0 {
		y.ambient = y.ambient.plus(s.packets).atMost(watchMemory)
	}
	if s.excess > 0 && y.overflowed(p, s) {
		// The queue holds no more than this. A longer delay was a stall.
		p.delays.deepest = (p.delays.deepest + p.delays.queue) / 2
	}
	shallow := p.delays.deepest < p.delays.leastRTT.value()/shallowDivisor
	if y.rate > 0 {
		if y.pathSlowed(p, s, capacity) {
			*y, a.full = yield{}, fullRate{}
		} else if now >= y.until || !shallow {
			y.rate = 0
		}
	}
	// Jitter, a sender that is often late, or heavy loss blurs the rate by more than a small flow takes.
	calm := p.delays.jitter.scatter < calmScatter && a.sender.missed < rivalShare && y.ambient.loss() < tooLossy
	latest := capacity
	if !a.startup && s.pairs.rate() > 0 {
		latest = min(capacity, s.pairs.rate()) // the sample's own pairs are the first to show a fall
	}
	if !calm || queued(p, s) && s.through > latest*crowdedShare {
		y.crowded = 0
	} else if y.overflowed(p, s) {
		y.crowded++
		y.cameSecond = y.cameSecond || a.full.samples < fullMemory/2
	}
	if calm && shallow && capacity > 0 && y.overflowed(p, s) {
		a.onShallowOverflow(now, p, s)
	}
}

// onShallowOverflow yields if the link was full although this flow had less than all of it.
func (a *auto) onShallowOverflow(now time.Duration, p *Peer, s *sample) {
	y, capacity := &a.yield, a.capacity()
	// Pairs are often off by as much as a small flow takes. So they count in full only if another flow
	// seems to have been there from the start, and has kept this one from ever getting the whole.
	byPairs := a.pairs.atLeast()
	if !y.cameSecond {
		byPairs *= 1 - trialShare
	}
	whole, fair := max(min(a.full.best, capacity), byPairs), capacity*fairShare
	// The mean lags when a flow has ended, so the sample must agree with it.
	taken := float64(1 - max(a.full.mean, s.through*(1-rivalShare))/whole)
	grew := s.from.sent > y.began+settleTime && now < y.until+maxYield/2 &&
		s.through < min(y.before, whole)*(1-rivalShare) && s.through < capacity*(1-trialShare)
	switch trial := max(whole*Rate(1-roomPerRival*taken), fair); {
	case grew || y.crowded >= crowdedOverflows:
		y.before = whole // from now on any overflow at less than the whole renews the yield
		y.begin(now, fair, max(min(a.peak, capacity), 2*fair), a.timeForTCP(p, capacity-fair))
	case y.rate == 0 && a.full.known() && taken > rivalShare && trial < s.through:
		y.before = a.full.mean
		y.begin(now, trial, whole, a.timeForTCP(p, whole*trialShare))
		a.full.best -= (a.full.best - a.full.mean) / 4 // if no flow grows, the trials come to an end
	}
}

func (y *yield) begin(now time.Duration, rate, capacity Rate, length time.Duration) {
	y.rate, y.began, y.until, y.capacity, y.pairs = rate, now, now+length, capacity, pairTotals{}
}

// timeForTCP returns how long TCP needs to gain a rate, at half a packet each round trip.
func (a *auto) timeForTCP(p *Peer, gain Rate) time.Duration {
	rtt := p.delays.leastRTT.value()
	seconds := 2 * gain.bytesIn(rtt) / a.sender.packet * rtt.Seconds()
	return time.Duration(min(seconds, maxYield.Seconds()) * float64(time.Second))
}

// pathSlowed reports whether the rate went missing because the capacity fell. The capacity filter takes no
// pairs while there is no queue, so the yield counts its own.
func (y *yield) pathSlowed(p *Peer, s *sample, capacity Rate) bool {
	const clearFall = 0.75
	if !p.delays.jitter.spoilsPairs() {
		if y.pairs = y.pairs.plus(s.pairs.atLeast(s.arrived)); y.pairs.seconds > longReading.Seconds()/2 {
			capacity = min(capacity, y.pairs.rate())
		}
	}
	return capacity < y.capacity*clearFall
}

// overflowed reports whether the sample lost packets to a full queue. That drops a few at a time, while the
// burst after a stall is lost in one long run.
func (y *yield) overflowed(p *Peer, s *sample) bool {
	const shortRun, someEvidence = 6, 1
	lost := s.excess > 0 || s.packets.evidence(y.ambient) > someEvidence
	return queued(p, s) && !s.idle && lost && s.packets.lost <= shortRun*s.packets.runs
}

// queued reports whether the sample met a queue. TCP's bursts fill a short one only now and then, so a
// queue at the last report will do.
func queued(p *Peer, s *sample) bool { return s.standing || p.delays.queue > 2*p.delays.noise() }
