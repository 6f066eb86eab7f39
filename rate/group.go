package rate

import "time"

// A group holds a controller's receivers, and the state for choosing the one that sets the pace.
type group struct {
	paced, slow peerList
	limiting    *Peer
	latest      *Peer // the paced peer heard last, other than the limiting one

	// farthest is the paced peer with the longest round trip, as of its last report.
	farthest struct {
		peer *Peer
		rtt  time.Duration
	}

	keepUntil time.Duration // a slower peer cannot replace the limiting one until then
	nextTrial time.Duration
	trialWait time.Duration
}

const (
	// slowShare is the part of the group's pace under which a receiver is slow.
	slowShare = 1.0 / 3
	// slowMemory is how many packets a slow receiver's speed rests on.
	slowMemory = 1000
	// keepUpShare is the part of the pace under which a receiver clearly does not keep up.
	keepUpShare = 0.97
	// longQueue is too long to be noise, even when it is seen in a single report.
	longQueue = 25 * time.Millisecond
	// maxWaitForRoom is how long a receiver with no room may hold up the others.
	maxWaitForRoom = 300 * time.Millisecond
	// congestionMemory is how long, in timeouts, the rate at which a receiver was last congested is
	// taken for its speed.
	congestionMemory = 8
	// firstTrialWait is the pause after a trial. It doubles, since a trial that
	// finds nothing has overloaded the path for a moment.
	firstTrialWait = 5 * time.Second
)

// Join adds a receiver.
func (c *Controller) Join(now time.Duration) *Peer {
	p := &Peer{ambientOnly: c.config.Algorithm != Fixed}
	c.paced.add(p)
	if c.limiting == nil {
		c.setLimiting(now, p)
	}
	return p
}

// Leave removes a receiver that has finished, failed, restarted or been given up.
func (c *Controller) Leave(p *Peer) {
	if p.index < 0 {
		return
	}
	c.unlist(p)
	if p != c.limiting {
		return
	}
	c.limiting, c.room = nil, unlimited
	now := c.pacer.filled
	switch {
	case c.latest != nil:
		c.setLimiting(now, c.latest)
	case len(c.paced) > 0:
		c.setLimiting(now, c.paced[0])
	case len(c.slow) > 0:
		c.promote(now, c.slow.fastest())
	}
}

// Limiting returns the receiver that sets the pace and must report often, or nil
// if there are none.
func (c *Controller) Limiting() *Peer { return c.limiting }

// setLimiting makes a paced peer the limiting one.
func (c *Controller) setLimiting(now time.Duration, p *Peer) {
	if c.latest == p {
		c.latest = nil
	}
	c.limiting, c.room, c.hadRoomAt, c.reportDueSince = p, unlimited, now, now
	p.delays.jitter.last = transit{}
	c.keepUntil, p.staleBefore = now+c.timeout(), max(p.staleBefore, c.sender.next)
}

// promote makes a slow peer the limiting one, at a little under its own speed.
func (c *Controller) promote(now time.Duration, p *Peer) {
	c.setSlow(p, false)
	c.algorithm.restart(c.sender.bound(p.speed*decrease), false)
	c.setLimiting(now, p)
}

// noteReport records a report. Its sender becomes the limiting peer if the present one is silent or
// has had no room for too long. A slow peer takes over only after a longer silence.
func (c *Controller) noteReport(now time.Duration, p *Peer, f Feedback) {
	if !p.slow && (p == c.farthest.peer || p.RTT() > c.farthest.rtt) {
		c.farthest.peer, c.farthest.rtt = p, p.RTT()
	}
	if p == c.limiting || p.heard != now || f.window == 0 {
		return
	}
	if p.slow {
		if c.timeouts > sampleReports {
			c.promote(now, p)
		}
		return
	}
	c.latest = p
	if c.timeouts > 0 || c.room == 0 && now-c.hadRoomAt > maxWaitForRoom {
		c.setLimiting(now, p)
	}
}

// onSample acts on a peer's finished sample.
func (c *Controller) onSample(now time.Duration, p *Peer, s *sample) {
	if p != c.limiting {
		c.compareWithLimiting(now, p, s)
		return
	}
	if s.overrun {
		c.lackedRoomAt = now
	}
	// The speed falls by at most a quarter, because one low sample may be due to a stall.
	if p.speed = max(s.through, p.speed*3/4); s.congested() {
		c.noteCongestion(now, p, s.through, s.excess > 0)
	}
	before, inStartup := c.pace(), c.algorithm.inStartup()
	c.algorithm.sample(now, p, s)
	if inStartup && !c.algorithm.inStartup() {
		c.staleBefore = c.sender.next
	}
	if c.algorithm.inStartup() && c.pace() > before*1.1 {
		c.keepUntil = now + c.timeout()
	}
}

// compareWithLimiting decides whether a peer other than the limiting one is slow, should
// become the limiting one, or hints that the limiting one is slow.
func (c *Controller) compareWithLimiting(now time.Duration, p *Peer, s *sample) {
	pace := c.groupSpeed()
	// Rare reports do not show a peer's jitter, so it is allowed as much as the limiting peer has.
	jitter := max(c.limiting.delays.allowance()-p.delays.allowance(), 0)
	keepsUp := s.excess == 0 && s.queue < longQueue+c.limiting.delays.queue+jitter
	if !keepsUp && !s.overrun && (p.slow || p.ambient.level().sent < ambientKnown) {
		// It may have been congested from the start, so its ambient loss is unknown or includes
		// overflow. Assume the limiting peer's.
		s.through = min(s.through, s.arrived/Rate(1-c.limiting.ambient.level().loss()))
	}
	speed := s.through
	if s.idle {
		speed = max(speed, pace*min(speed/s.offered, 1))
	}
	if !keepsUp || p.delays.queue > minBurst {
		c.noteCongestion(now, p, speed, s.excess > 0)
	}
	if p.slow && s.idle && keepsUp {
		return // too little was sent to show its speed
	}
	if p.slow {
		// The speed is smoothed, because one good sample is too little to stop counting a peer as
		// slow.
		p.speed += (speed - p.speed) * Rate(min(s.packets.sent/slowMemory, 0.5))
		c.setSlow(p, p.speed < c.slowThreshold(max(pace, c.limiting.speed))) // the pace dips to drain a queue
		return
	}
	// A stall anywhere on the way spoils one sample, so it takes two in a row.
	confirmed := p.behind || s.excess > 0 && s.span() > maxReportEvery
	p.speed, p.behind = speed, !keepsUp
	switch {
	case keepsUp:
		c.considerTrial(now, p, s, pace)
	case !confirmed:
	case speed < c.slowThreshold(pace) && s.through < c.slowThreshold(s.offered):
		// A low speed alone may date from before the pace rose.
		c.setSlow(p, true)
	case now >= c.keepUntil && (speed < pace*keepUpShare || s.excess == 0):
		if s.through > s.offered*keepUpShare && s.offered < pace {
			speed = pace // it took all that was sent, which was less while a queue drained
		}
		c.algorithm.restart(c.sender.bound(median(speed, pace*slowShare, pace)), false)
		c.setLimiting(now, p)
	}
}

// noteCongestion records that p was congested at a rate, and so needs no trial for a while. Loss counts
// for longer than a queue: behind a policer it comes only every few seconds, and a trial loses much.
func (c *Controller) noteCongestion(now time.Duration, p *Peer, r Rate, lost bool) {
	memory := congestionMemory * c.timeout()
	if lost {
		memory = max(memory, firstTrialWait)
	}
	p.congestedRate, p.congestedUntil = r, max(p.congestedUntil, now+memory)
}

// groupSpeed returns the pace. During startup it is at most what has reached the limiting peer.
func (c *Controller) groupSpeed() Rate {
	if c.algorithm.inStartup() {
		return c.sender.bound(min(c.limiting.speed, c.pace()))
	}
	return c.pace()
}

// slowThreshold returns the speed under which a peer is slow in a group at the given pace.
func (c *Controller) slowThreshold(pace Rate) Rate {
	if c.config.Min > 0 {
		return min(c.config.Min, pace*decrease)
	}
	return pace * slowShare
}

// considerTrial lets a peer that easily keeps up set the pace for a while, if it may be so much faster
// that the limiting one would count as slow. A group that a slow peer has held back from the start has
// no other way to find that out.
func (c *Controller) considerTrial(now time.Duration, p *Peer, s *sample, pace Rate) {
	held := c.limiting.congestedRate > 0 && !c.algorithm.inStartup()
	if !held || s.standing || now < c.nextTrial {
		return
	}
	possible := c.sender.ceiling
	if capacity := s.pairs.rate(); capacity > 0 {
		possible = min(possible, capacity)
	}
	if c.config.Algorithm == Fixed {
		possible = pace
	}
	if now < p.congestedUntil {
		possible = min(possible, p.congestedRate)
	}
	if c.limiting.speed >= c.slowThreshold(possible) {
		return
	}
	c.trialWait = min(max(2*c.trialWait, firstTrialWait), time.Hour)
	c.nextTrial = now + c.trialWait
	c.algorithm.restart(pace, true)
	c.setLimiting(now, p)
}

// setSlow moves a peer between the lists. A slow peer's queue may have been full all along, in which
// case the overflow was mistaken for ambient loss. So when it stops being slow, that is measured anew,
// on packets that are sent once the present queue has passed.
func (c *Controller) setSlow(p *Peer, slow bool) {
	if p.slow == slow {
		return
	}
	c.unlist(p)
	p.slow = slow
	c.listOf(p).add(p)
	if !slow {
		p.ambient.adopt(lossCount{})
		queued := uint64(p.speed.bytesIn(p.delays.queue) / c.sender.packet)
		p.staleBefore, p.wasSlow = c.sender.next+queued, true
	}
}

func (g *group) listOf(p *Peer) *peerList {
	if p.slow {
		return &g.slow
	}
	return &g.paced
}

func (g *group) unlist(p *Peer) {
	g.listOf(p).remove(p)
	if g.latest == p {
		g.latest = nil
	}
	if g.farthest.peer == p {
		g.farthest.peer, g.farthest.rtt = nil, 0
	}
}

// peerList is a set of peers, each of which knows its place in it.
type peerList []*Peer

func (l *peerList) add(p *Peer) {
	p.index = int32(len(*l))
	*l = append(*l, p)
}

func (l *peerList) remove(p *Peer) {
	last := len(*l) - 1
	moved := (*l)[last]
	(*l)[p.index], moved.index = moved, p.index
	(*l)[last], p.index = nil, -1
	*l = (*l)[:last]
}

func (l peerList) fastest() *Peer {
	best := l[0]
	for _, p := range l {
		if p.speed > best.speed {
			best = p
		}
	}
	return best
}
