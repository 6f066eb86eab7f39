package rate

import (
	"math"
	"time"
)

// A Peer is one receiver as its [Controller] knows it. It may be used only where
// the controller may.
type Peer struct {
	delays  delays
	ambient ambientLoss

	// The sample being collected.
	from       snapshot
	minQueue   time.Duration // the shortest queue in it
	reports    int32         // how many of its reports have measured the queue
	rawArrived uint32        // Feedback.arrivedAt in the last report
	// staleBefore is the first packet that a sample may have, since the peer last became the limiting
	// one or stopped being slow. For a round trip after that, its reports describe an earlier pace.
	staleBefore uint64

	arrived        time.Duration // rawArrived, unwrapped
	highest        uint64
	heard          time.Duration // when it last showed that packets reach it
	congestedRate  Rate          // what got through when it was last congested; 0 if never
	congestedUntil time.Duration // how long that is taken for its speed
	speed          Rate          // what got through in its last sample
	seen           lossCount     // all recent loss, whatever the cause

	index       int32 // in its group's list; -1 once it has left
	slow        bool
	wasSlow     bool // it has finished no sample since it stopped being slow
	behind      bool // it did not keep up in its last sample
	ambientOnly bool // the pace adapts to it, so only ambient loss is expected
}

// A snapshot is a peer's counters at one report.
type snapshot struct {
	seq, bytes      uint64
	sent, arrived   time.Duration
	lost, runs      uint24
	pairTime        uint24
	pairs, overruns uint16
}

// A sample is what a path did to the packets between two reports.
type sample struct {
	from, to    snapshot
	packets     lossCount
	offered     Rate          // as sent
	through     Rate          // as passed by the bottleneck, before ambient loss
	arrived     Rate          // after all loss
	queue       time.Duration // the shortest seen
	targetQueue time.Duration // the queue that was meant to be there
	standing    bool          // the queue stayed above the target by more than the tolerance
	excess      float64       // the share of packets lost to congestion
	overrun     bool          // the receiver dropped packets itself
	idle        bool          // the sender left some of its pace unused
	pairs       pairTotals
}

// congested reports whether the rate was more than the path or the receiver could take.
func (s *sample) congested() bool { return s.standing || s.excess > 0 }

// after reports whether most of the sample was sent from seq on.
func (s *sample) after(seq uint64) bool { return (s.from.seq+s.to.seq)/2 >= seq }

func (s *sample) scale(by Rate) { s.through, s.arrived = s.through*by, s.arrived*by }

func (s *sample) span() time.Duration { return s.to.sent - s.from.sent }

// RTT returns the smoothed round-trip time, or 0 before the first report.
func (p *Peer) RTT() time.Duration { return p.delays.rtt }

// Loss returns the share of packets that the receiver can be expected to lose at
// the present pace, and whether enough has been seen to tell.
func (p *Peer) Loss() (loss float64, known bool) {
	t := p.seen
	if p.ambientOnly && !p.slow {
		t = p.ambient.level()
	}
	return t.loss(), t.sent >= ambientKnown
}

// Slow reports whether the receiver is far slower than the rest, or under
// Config.Min, and so does not set the pace. The limiting receiver is never slow.
func (p *Peer) Slow() bool { return p.slow }

// A pacing is what the controller knows of the path when a report comes.
type pacing struct {
	pace, capacity Rate
	limiting       bool // the report is the limiting receiver's
}

// observe takes a report about a packet that left at d, and returns its counters.
func (p *Peer) observe(now time.Duration, f Feedback, d departure, full bool, at pacing) snapshot {
	rtt := max(now-d.at-f.held(), time.Microsecond)
	p.delays.roundTrip(now, rtt)
	p.arrived += time.Duration(int32(f.arrivedAt-p.rawArrived)) * time.Microsecond
	// A small packet crosses a slow link sooner, and would spoil the base delay.
	if full && f.Highest > p.highest {
		t := transit{d, p.arrived, f.lost}
		if at.limiting {
			p.delays.jitter.add(t, at.pace, p.speed, at.capacity)
		}
		p.delays.oneWay(now, t, rtt, at.pace)
		p.minQueue = min(p.minQueue, p.delays.queue)
		p.reports++
	}
	p.rawArrived, p.highest = f.arrivedAt, f.Highest
	return snapshot{f.Highest, d.bytes, d.at, p.arrived, f.lost, f.runs, f.pairTime, f.pairs, f.overruns}
}

// beginSample starts a sample at m.
func (p *Peer) beginSample(m snapshot) { p.from, p.minQueue, p.reports = m, math.MaxInt64, 0 }

// finishSample ends the sample at m and begins the next. If overshoot is set, the pace may have been
// over the path's limit, so the loss is not learnt as ambient.
func (p *Peer) finishSample(m snapshot, sender *senderState, overshoot bool, targetQueue time.Duration) sample {
	const seenMemory = 2000 // packets
	from := p.from
	sent := float32(m.seq - from.seq)
	lost := min(max(float32(m.lost.since(from.lost)), 0), sent-1)
	bytes := float64(m.bytes - from.bytes)
	s := sample{
		from: from, to: m, targetQueue: targetQueue,
		packets: lossCount{sent, lost, min(max(float32(m.runs.since(from.runs)), 0), lost)},
		offered: rateOf(bytes, m.sent-from.sent),
		overrun: m.overruns != from.overruns,
		idle:    sender.idleAt > from.sent,
		pairs: pairTotals{
			bytes:   float64(m.pairs-from.pairs) * sender.packet,
			seconds: float64(m.pairTime.since(from.pairTime)) * pairTick.Seconds(),
		},
	}
	if p.reports > 0 {
		s.queue = p.minQueue
	}
	s.standing = s.queue > targetQueue+p.delays.tolerance()
	gross := rateOf(bytes, max(m.arrived-from.arrived, s.span()/2))
	p.classifyLoss(&s, gross, overshoot)
	s.through, s.arrived = gross*Rate(1-s.excess), gross*Rate(1-s.packets.loss())
	level := p.ambient.level()
	rose := level.sent >= ambientKnown && s.packets.evidence(level) > weakEvidence
	if s.standing && (rose || overshoot && s.packets.loss() > plausibleLoss.loss()) {
		// A queue makes overflow likely, so less evidence will do. Long runs of loss give hardly any.
		s.through = min(s.through, s.arrived/Rate(1-level.loss()))
	}
	if p.seen.sent > initialWindow {
		p.delays.delivered(min(s.offered, s.through))
	}
	p.seen, p.wasSlow = p.seen.plus(s.packets).atMost(seenMemory), false
	p.beginSample(m)
	return s
}

// classifyLoss decides how much of a sample's loss was congestion. gross is the
// rate at which it would have arrived had none been lost.
func (p *Peer) classifyLoss(s *sample, gross Rate, overshoot bool) {
	p.delays.depth, p.delays.deepest = max(p.delays.depth, s.queue), max(p.delays.deepest, s.queue)
	if s.packets.loss() > plausibleLoss.loss() && s.packets.runs > sampleReports {
		p.delays.jitter.crowding = 0 // it may be hiding a queue that overflows, so it must show again
	}
	switch capacity := s.pairs.rate(); {
	case s.overrun:
		// The kernel counts a whole GRO batch as one drop.
		counted := float64(s.to.overruns-s.from.overruns) / float64(s.packets.sent)
		s.excess = min(max(counted, s.packets.loss()-p.ambient.level().loss()), 0.99)
	case p.ambient.level().sent < ambientKnown && capacity > 0 && capacity < gross*0.9:
		// The path was full from the start, so it has shown no base delay or loss.
		s.excess = s.packets.loss()
	default:
		if s.excess = p.ambient.add(s.packets, s.standing || overshoot); s.excess > 0 {
			// A queue that overflowed may have been empty when the sample began.
			if p.delays.queue > max(p.delays.tolerance(), minBurst) {
				s.queue, s.standing = p.delays.queue, true
			}
			// Packets were lost before the queue counted as too long, so tolerate less from now on.
			p.delays.depth = max(p.delays.depth/2, s.queue)
			if !s.standing && s.packets.runs > sampleReports {
				p.delays.doubtCrowding()
			}
		}
	}
}
