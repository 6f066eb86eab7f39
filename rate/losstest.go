package rate

import "time"

// A lossTest finds the cause of loss that came without a queue. The cause may be a policer, a very
// short queue, or a rise in the ambient loss. Only ambient loss stays when the rate falls. So the test
// lowers the rate to what arrived, in steps called dips, until the loss is back at the ambient level
// or stops falling.
type lossTest struct {
	loss    lossCount // before the present dip; empty when no test is running
	arrived Rate      // the rate that arrived before the present dip
	later   struct {
		packets lossCount
		bytes   float64
		span    time.Duration
	}
	dips         int
	limit        Rate // what arrived before the last dip that lowered the loss; else 0
	shareBefore  Rate // the share when the test began
	endedStartup bool // the loss ended startup, so the ambient level is unknown
}

// weakEvidence is the value of lossCount.evidence at two standard deviations.
const weakEvidence = 4

func (t *lossTest) running() bool { return t.loss.sent > 0 }

func (a *auto) beginLossTest(now time.Duration, s *sample) {
	a.lossTest = lossTest{shareBefore: a.share, endedStartup: a.startup}
	a.dip(now, s, a.share)
}

// dip lowers the share to just under the rate that arrived in s, or just under most if that is lower.
func (a *auto) dip(now time.Duration, s *sample, most Rate) {
	// A short sample may be off by one packet, and it is safer to guess a limit too low.
	a.lossTest.loss, a.lossTest.arrived = s.packets, s.arrived*Rate(1-1/s.packets.sent)
	a.lossTest.dips++
	a.lossTest.later = lossTest{}.later
	a.share, a.drain, a.step = min(a.lossTest.arrived, most)*(1-margin), 0, 0
	if !a.lossTest.endedStartup {
		// Ambient loss is not caused by the rate, so the share need not fall to make up for it.
		a.share = max(a.share, min(s.through, most)*decrease)
	}
	a.noteCut(now)
}

// correctLossTest handles a sample that was sent before the dip. A policer's burst allowance may have
// hidden some of the loss in the sample that began the test, so the later ones replace it, unless they
// lost clearly less. If they lost no more than the path always does, the loss was a burst, and the test ends.
func (a *auto) correctLossTest(p *Peer, s *sample) {
	t := &a.lossTest
	if s.to.seq > a.lastCut.seq {
		return
	}
	t.later.packets = t.later.packets.plus(s.packets)
	t.later.bytes += float64(s.to.bytes-s.from.bytes) * (1 - s.packets.loss())
	t.later.span += s.span()
	switch rise := t.later.packets.evidence(t.loss); {
	case rise > -1:
		if arrived := rateOf(t.later.bytes, t.later.span); !s.idle && t.later.packets.sent >= initialWindow || rise > weakEvidence {
			t.loss, t.arrived = t.later.packets, arrived
			if t.dips == 1 && t.endedStartup {
				a.share = t.shareBefore
			}
			a.share = min(a.share, arrived*(1-margin))
		}
	case t.dips == 1 && !t.endedStartup && rise < -weakEvidence && t.later.packets.evidence(p.ambient.level()) < 1:
		a.share, a.lossTest, a.changedAt = t.shareBefore*(1-margin), lossTest{}, a.sender.next
	}
}

// evaluateDip handles the first sample that was sent during a dip. It either dips again or ends the
// test.
func (a *auto) evaluateDip(now time.Duration, p *Peer, s *sample) {
	t := &a.lossTest
	explained := s.excess == 0 && (!t.endedStartup || s.packets.loss() < margin)
	fall := t.loss.evidence(s.packets)
	if t.endedStartup && t.dips == 1 {
		fall /= 2 // this is the worst of startup's many samples, so chance explains more
	}
	// If the loss is still nearer to the earlier sample's than to the ambient level, that level was
	// too low.
	mistaken := explained && !t.endedStartup && 2*s.packets.loss() > t.loss.loss()+p.ambient.settled.loss()
	if mistaken {
		p.ambient.settled = p.ambient.settled.plus(t.loss)
	} else if explained || fall > strongEvidence || fall > weakEvidence && t.limit == 0 {
		t.limit = t.arrived
	}
	if !explained {
		if t.dips == 1 || fall > weakEvidence {
			a.dip(now, s, a.share*decrease)
			return
		}
		p.ambient.adopt(s.packets.plus(t.loss))
	}
	a.share = t.shareBefore
	if t.limit > 0 {
		// Pairs pass a policer far faster than its limit.
		policed := s.pairs.seconds == 0 || s.pairs.rate() > 2*s.through
		a.guessBucket(policed)
		a.stayUnderLimit(min(t.limit/Rate(1-p.ambient.level().loss()), t.shareBefore), policed)
	} else {
		a.startup, a.grewAt = t.endedStartup, now
	}
	a.lossTest, a.changedAt = lossTest{}, a.sender.next
}

// guessBucket revises the policer's bucket after a loss test has found a limit. Loss that began under
// the known limit came from catching up, so the bucket is smaller than was thought.
func (a *auto) guessBucket(policed bool) {
	const usualBucket = 16 * time.Millisecond
	switch {
	case !policed:
		a.bucket = 0
	case a.lossTest.shareBefore < a.lastLimit:
		a.bucket /= 2
	default:
		a.bucket = usualBucket
	}
}

// stayUnderLimit sets the share just under a limit that a loss test found. A limit found once may have
// had any cause. The same limit found twice is taken for a policer and is probed very gently, because
// every probe loses packets.
func (a *auto) stayUnderLimit(limit Rate, policed bool) {
	const alike, leastKept = 0.85, 0.96
	a.share, a.step, a.limit = limit*(1-margin), 2*minStep, 0
	if policed && min(limit, a.lastLimit) > alike*max(limit, a.lastLimit) {
		// A stall makes a limit look lower than it is, so it is lowered by only a little each time.
		limit = max(limit, a.lastLimit*leastKept)
		a.step, a.limit = minStep/64, limit
	}
	a.lastLimit = limit
}
