package rate

import "time"

// group is a controller's receivers, and what it knows of who should set the pace.
type group struct {
	paced, slow peerList
	limiting    *Peer
	appointed   bool  // it has not reported since it became so
	latest      *Peer // the paced peer heard last, other than the limiting one

	// farthest is the paced peer with the longest round trip, as of its last report.
	farthest struct {
		peer *Peer
		rtt  time.Duration
	}

	tenure    time.Duration // the limiting peer keeps its place until then
	nextTrial time.Duration
	trialWait time.Duration
}

const (
	// slowShare is the part of the group's pace under which a receiver is slow.
	slowShare = 1.0 / 3
	// slowMemory is how many packets a slow receiver's speed rests on.
	slowMemory = 1000
	// shortfall is the part of the pace under which a receiver clearly does not keep up.
	shortfall = 0.97
	// crowded is a queue that is no noise, even when seen in a single report.
	crowded = 25 * time.Millisecond
	// flushPatience is how long a receiver with no room may hold up the others.
	flushPatience = 300 * time.Millisecond
	// strainMemory is for how many timeouts a receiver's last congestion tells its speed.
	strainMemory = 8
	// firstTrialWait is the pause after a trial. It doubles, since a trial that
	// finds nothing has overloaded the path for a moment.
	firstTrialWait = 5 * time.Second
)

// Join adds a receiver.
func (c *Controller) Join(now time.Duration) *Peer {
	p := &Peer{ambientOnly: c.config.Algorithm != Fixed}
	c.paced.add(p)
	if c.limiting == nil {
		c.appoint(now, p)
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
		c.appoint(now, c.latest)
	case len(c.paced) > 0:
		c.appoint(now, c.paced[0])
	case len(c.slow) > 0:
		c.promote(now, c.slow.fastest())
	}
}

// Limiting returns the receiver that sets the pace and must report often, or nil
// if there are none.
func (c *Controller) Limiting() *Peer { return c.limiting }

// appoint makes a paced peer the limiting one.
func (c *Controller) appoint(now time.Duration, p *Peer) {
	if c.latest == p {
		c.latest = nil
	}
	c.limiting, c.room, c.opened, c.waiting = p, unlimited, now, now
	c.tenure, c.appointed = now+c.timeout(), true
}

// promote makes a slow peer the limiting one, a little under its own speed. Its
// queue may have been full all along, and so have passed for the base delay and
// its overflow for ambient loss.
func (c *Controller) promote(now time.Duration, p *Peer) {
	c.setSlow(p, false)
	p.ambient.adopt(tally{})
	c.law.restart(c.bound(p.speed*decrease), false)
	c.appoint(now, p)
}

// hear notes a report, and lets its sender take over from a limiting peer that
// has no room, or from a group in which only slow peers are left alive.
func (c *Controller) hear(now time.Duration, p *Peer, f Feedback) {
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
	if c.timeouts > 0 || c.room == 0 && now-c.opened > flushPatience {
		c.appoint(now, p)
	}
}

// weigh acts on a peer's sample.
func (c *Controller) weigh(now time.Duration, p *Peer, s *sample) {
	if p != c.limiting {
		c.compare(now, p, s)
		return
	}
	if s.overrun {
		c.cramped = now
	}
	// One sample's fall may be a stall.
	if p.speed = max(s.through, p.speed*3/4); s.congested() {
		p.strained, p.ceiling = now, s.through
	}
	before, searching := c.pace(), c.law.searching()
	c.law.sample(now, p, s)
	if searching && !c.law.searching() {
		c.spoilt = c.next
	}
	if c.law.searching() && c.pace() > before*1.1 {
		c.tenure = now + c.timeout()
	}
}

// compare decides whether a peer other than the limiting one is slow, should
// become the limiting one, or hints that the limiting one is slow.
func (c *Controller) compare(now time.Duration, p *Peer, s *sample) {
	pace := c.groupSpeed()
	keepsUp := s.excess == 0 && s.queue < crowded+c.limiting.delays.queue
	if !keepsUp && !s.overrun && p.ambient.level().sent < ambientKnown {
		// It has never been seen at ease, so guess that it loses what the others do.
		s.through = min(s.through, s.arrived/Rate(1-c.limiting.ambient.level().loss()))
	}
	speed := s.through
	if s.idle {
		speed = max(speed, pace*min(speed/s.offered, 1))
	}
	if !keepsUp || p.delays.queue > minBurst {
		p.strained, p.ceiling = now, speed
	}
	if p.slow && s.idle && keepsUp {
		return // it was not tested
	}
	if p.slow {
		// One sample is too little to bring a peer back.
		p.speed += (speed - p.speed) * Rate(min(s.packets.sent/slowMemory, 0.5))
		c.setSlow(p, p.speed < c.slowLine(pace))
		return
	}
	// A stall anywhere on the way spoils one sample, so it takes two in a row.
	confirmed := p.behind || s.excess > 0 && s.span() > maxReportEvery
	p.speed, p.behind = speed, !keepsUp
	switch {
	case keepsUp:
		c.considerTrial(now, p, s, pace)
	case !confirmed:
	case speed < c.slowLine(pace) && s.through < c.slowLine(s.offered):
		// A low speed alone may date from before the pace rose.
		c.setSlow(p, true)
	case now >= c.tenure && (speed < pace*shortfall || s.excess == 0):
		c.law.restart(c.bound(median(speed, pace*slowShare, pace)), false)
		c.appoint(now, p)
	}
}

// groupSpeed returns the pace, as far as the limiting peer has borne it out.
func (c *Controller) groupSpeed() Rate {
	if c.law.searching() {
		return c.bound(min(c.limiting.speed, c.pace()))
	}
	return c.pace()
}

// slowLine returns the speed under which a peer is slow in a group at the given pace.
func (c *Controller) slowLine(pace Rate) Rate {
	if c.config.Min > 0 {
		return min(c.config.Min, pace*decrease)
	}
	return pace * slowShare
}

// considerTrial lets a peer that keeps up with ease set the pace for a while, if
// it may be so much faster that the limiting one would count as slow. A group
// held back from the start has no other way to find out.
func (c *Controller) considerTrial(now time.Duration, p *Peer, s *sample, pace Rate) {
	held := c.limiting.strained > 0 && !c.law.searching()
	if !held || s.standing || now < c.nextTrial {
		return
	}
	hope := c.ceiling
	if capacity := s.pairs.rate(); capacity > 0 {
		hope = min(hope, capacity)
	}
	if c.config.Algorithm == Fixed {
		hope = pace
	}
	if p.strained > 0 && now-p.strained < strainMemory*c.timeout() {
		hope = min(hope, p.ceiling)
	}
	if c.limiting.speed >= c.slowLine(hope) {
		return
	}
	c.trialWait = min(max(2*c.trialWait, firstTrialWait), time.Hour)
	c.nextTrial = now + c.trialWait
	c.law.restart(pace, true)
	c.appoint(now, p)
}

func (c *Controller) setSlow(p *Peer, slow bool) {
	if p.slow == slow {
		return
	}
	c.unlist(p)
	p.slow = slow
	c.listOf(p).add(p)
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
