package rate

import "time"

// auto is the default law. It keeps an estimate of its share of the path:
//
//   - At the start the share leaps toward the capacity that packet pairs show.
//   - While there is no queue and no excess loss, it grows in ever larger steps.
//   - When there is, it becomes the rate that got through, and the queue is drained
//     to a cushion, which keeps the link busy while a host stalls.
//   - Whatever the queue, it keeps a claim of nearly half the path, which only loss
//     reduces. TCP fills any queue, and would otherwise take everything.
type auto struct {
	path *sending

	share Rate
	drain float64 // the part of the share withheld for now; negative to add to the queue
	step  float64 // the last increase, as a part of the share
	claim claim

	starting bool
	warned   bool          // the start's last sample had a queue
	leapt    time.Duration // when the start last made headway
	leaptTo  Rate          // and to what
	reach    uint64        // the window
	pairs    gauge
	peak     Rate    // the most that got through a queue
	through  Rate    // in the last sample that tested the path
	others   float64 // the part of the path that others have lately used

	// A change shows only in the packets sent after it.
	changed uint64
	cut     struct {
		seq, bytes uint64
		at         time.Duration
	}

	audit     audit
	lastLimit Rate // what the last audit found
	limit     Rate // the same, while it is believed to be a policer's; else 0
}

const (
	// margin is how far under the rate that got through the share is set.
	margin = 0.01
	// decrease is UDT's.
	decrease = 1 / 1.125
	// contended is the part of the path in other hands that is no error of measurement.
	contended = 0.1
	// socketBytes is what a receiver's socket can be expected to hold.
	socketBytes = 12 << 20
)

func newAuto(path *sending) *auto { return &auto{path: path, starting: true, reach: firstFlight} }

func (a *auto) pace(rtt time.Duration) Rate {
	if a.share == 0 {
		return rateOf(firstFlight*a.path.packet, rtt+2*minReportEvery)
	}
	return max(a.share*Rate(1-a.drain), a.claim.rate)
}

func (a *auto) window() uint64 { return a.reach }

// inFlight returns a window that binds only when the receiver has stopped reading.
// At several Gbit/s, its socket would overflow long before the silence counts.
func (a *auto) inFlight(p *Peer) uint64 {
	needed := a.share.bytesIn(2*p.delays.leastRTT.value()+p.delays.queue) + p.speed.bytesIn(sampleReports*syn)
	return uint64(max(needed, socketBytes) / a.path.packet)
}

func (a *auto) capacity() Rate  { return a.pairs.rate() }
func (a *auto) searching() bool { return a.starting }

// proven returns the capacity as far as traffic has borne it out. A shaper that
// passes bursts makes pairs overestimate it.
func (a *auto) proven() Rate { return min(a.capacity(), a.peak*1.03) }

// samplePackets is longer when only loss shows congestion: long enough for
// chance to move the loss by about 2%, but at most a second.
func (a *auto) samplePackets(p *Peer) float64 {
	if !a.audit.open() && a.limit == 0 && !a.overLimit() {
		return 0
	}
	level := p.ambient.level()
	enough := level.loss() * (1 - level.loss()) * level.clumping() / (0.02 * 0.02)
	second := a.share.bytesIn(time.Second) / a.path.packet
	enough = min(enough, second)
	if a.audit.start {
		enough = 0 // chance may have ended the start, which should then go on soon
	}
	if a.audit.open() {
		return max(enough, min(2*firstFlight, 2*second))
	}
	return enough
}

// cushion is none on a shared path, where it would crowd out the others.
func (a *auto) cushion(p *Peer) time.Duration {
	if a.starting || a.others > contended {
		return 0
	}
	// A short queue must keep room for a pair.
	return max(p.delays.cushion()-a.share.timeFor(2*a.path.packet), 0)
}

func (a *auto) pushing(from uint64) bool {
	return from < a.cut.seq || a.overLimit()
}

// overLimit reports whether the share is probing above what the last audit found.
func (a *auto) overLimit() bool { return a.share > a.lastLimit && a.share < 1.5*a.lastLimit }

func (a *auto) report(time.Duration, *Peer, Feedback) {}
func (a *auto) timeout()                              {}

func (a *auto) restart(from Rate, search bool) {
	*a = auto{path: a.path, share: from, starting: search, reach: unlimited, changed: a.path.next}
}

func (a *auto) sample(now time.Duration, p *Peer, s *sample) {
	if a.share == 0 {
		a.share = a.pace(p.RTT())
	}
	steady := a.steady(p, s)
	if a.trustsPairs(p, s) {
		a.pairs.add(s.pairs, p.delays.noise(), steady*Rate(1-s.packets.loss()))
	}
	if a.starting && !a.overshot(p, s) {
		a.leap(now, p, s)
		return
	}
	// A policer has no queue for a stall to fill, and no peak.
	if s.excess == 0 || a.peak > 0 && !s.overrun {
		s.scale(steady / s.through)
	}
	if s.idle {
		// The pauses were the sender's own, and say nothing of the path.
		s.scale(min(max(a.share*decrease/max(s.offered, s.through), 1), 1/leastUse))
	}
	switch {
	case a.starting:
		a.settle(now, p, s)
	case s.standing && (!a.audit.open() || s.queue > minBurst):
		a.yield(now, p, s)
	case s.from.seq < a.cut.seq:
		a.drain = 0
		if a.audit.open() {
			a.amend(s)
		}
	case s.overrun:
		a.relieve(now, s)
	case a.audit.open():
		a.review(now, p, s)
	case s.excess > 0:
		a.beginAudit(now, s)
	case s.after(a.changed):
		a.refill(p, s)
		a.grow(p, s)
	default:
		a.refill(p, s)
	}
	a.share = a.path.bound(a.share)
	a.reach = a.inFlight(p)
	a.claim.pressed = a.claim.pressed || a.others > contended
	a.claim.update(a.path, p, s, a.capacity(), a.share*Rate(1-a.drain))
}

// trustsPairs reports whether the sample's pairs should count. A shaper's burst
// allowance flatters those that met no queue, so they serve only for want of others.
func (a *auto) trustsPairs(p *Peer, s *sample) bool {
	if a.starting {
		// There are too few for a median, but a stall shows: the stream was faster.
		return s.pairs.rate() == 0 || s.pairs.rate() > s.arrived/2
	}
	wanted := a.capacity() == 0 && a.lastLimit == 0 && p.delays.depth > minBurst
	return wanted || s.queue > p.delays.tolerance()
}

// steady returns the rate that gets through. A stall spoils one sample, so a new
// rate is believed only as far as two in a row show it.
func (a *auto) steady(p *Peer, s *sample) Rate {
	last := a.through
	a.through = s.through
	if !a.starting && s.excess == 0 && s.queue <= p.delays.noise() && s.offered < a.share*decrease {
		a.through = max(last, s.through) // the path was not tested
	}
	return median(s.through, last, a.share)
}

func (a *auto) noteCut(now time.Duration) {
	a.cut.seq, a.cut.bytes, a.cut.at = a.path.next, a.path.bytes, now
	a.changed = a.path.next
}

// yield answers a standing queue. The link was busy throughout, so what got
// through is the share.
func (a *auto) yield(now time.Duration, p *Peer, s *sample) {
	through, least := s.through, a.least(s)
	if p.ambient.level().sent < ambientKnown && s.from.seq >= a.cut.seq {
		through = min(through, s.arrived) // the queue may have been full all along
	}
	if capacity := a.capacity(); capacity > 0 {
		through = min(through, max(capacity, through*decrease))
		a.peak = max(a.peak, through)
		if s.excess == 0 && through > least {
			// It takes several samples, since a stall may spoil two.
			a.others += (min(float64(1-through/a.proven()), 3*contended) - a.others) / 8
		}
	}
	through = max(through, least)
	a.share = through * (1 - margin)
	if a.others > contended {
		// Leave room, for others to grow into.
		a.share = max(through*decrease, min(a.share, a.proven()*fairClaim))
	}

	// Work out the queue as it must be by now. A full one did not grow before the cut.
	bytes, at := s.to.bytes, s.to.sent
	if s.excess > 0 && s.from.seq >= a.cut.seq {
		a.noteCut(now)
	}
	if s.to.seq < a.cut.seq && s.packets.loss() > p.ambient.level().loss()+margin {
		bytes, at = a.cut.bytes, a.cut.at
	}
	queue := p.delays.queue - s.cushion + through.timeFor(float64(a.path.bytes-bytes)) - (now - at)
	a.drain = min(max(queue.Seconds()/(2*s.span().Seconds()), 0), 0.5)
	a.step, a.limit, a.lastLimit, a.audit = 0, 0, 0, audit{}
	a.changed = a.path.next
}

// least returns the lowest rate that a sample's queue can stand for. A host short
// of processor time both sends slowly and delays its packets, so what got through
// is then no measure of the link.
func (a *auto) least(s *sample) Rate {
	if a.starting || s.excess > 0 || s.offered > a.share*3/4 {
		return 0
	}
	return a.share * Rate(s.span().Seconds()/(s.span()+s.queue).Seconds())
}

// relieve answers a receiver that dropped packets itself. It may only have been
// off the processor for a moment, so the first cut is no more than UDT's.
func (a *auto) relieve(now time.Duration, s *sample) {
	through := min(a.share, s.through)
	if a.changed == a.cut.seq {
		a.lastLimit, a.peak = through, min(a.peak, through)
	} else {
		through = max(through, a.share*decrease)
	}
	a.share, a.drain, a.step = through*(1-margin), 0, 0
	a.noteCut(now)
}
