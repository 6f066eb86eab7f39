package rate

import "time"

// A Controller sets the pace for one destination, a group or a host. It is not
// safe for concurrent use.
type Controller struct {
	config   Config
	peers    []*Peer
	rate     Rate
	tokens   float64
	filled   time.Duration
	next     uint64
	sentAt   [4096]time.Duration
	adjusted time.Duration
}

// A Peer is one receiver as a Controller knows it.
type Peer struct {
	last Feedback
	rtt  time.Duration
	loss float64
}

// NewController returns a controller with no peers.
func NewController(c Config) *Controller {
	r := Rate(20e6)
	if c.Algorithm == Fixed {
		r = c.Rate
	}
	return &Controller{config: c, rate: r}
}

// Allow returns how many full packets may leave now, or when to ask again.
func (c *Controller) Allow(now time.Duration) (packets int, next time.Duration) {
	if c.config.Max > 0 {
		c.rate = min(c.rate, c.config.Max)
	}
	size := float64(c.config.PacketSize)
	c.tokens = min(c.tokens+c.rate.bytesIn(now-c.filled), c.rate.bytesIn(2*time.Millisecond)+2*size)
	c.filled = now
	if c.tokens < size {
		return 0, now + c.rate.timeFor(size-c.tokens) + 1
	}
	return int(c.tokens / size), now
}

// Sent records packets that left.
func (c *Controller) Sent(now time.Duration, firstSeq uint64, packets, bytes int) {
	c.tokens -= float64(bytes)
	for c.next = firstSeq; c.next < firstSeq+uint64(packets); c.next++ {
		c.sentAt[c.next%4096] = now
	}
}

// Idle records that the sender had nothing ready.
func (c *Controller) Idle(now time.Duration) { c.adjusted = now }

// Join adds a receiver.
func (c *Controller) Join(time.Duration) *Peer {
	c.peers = append(c.peers, &Peer{})
	return c.peers[len(c.peers)-1]
}

// Leave removes a receiver.
func (c *Controller) Leave(p *Peer) {
	for i, q := range c.peers {
		if q == p {
			c.peers = append(c.peers[:i], c.peers[i+1:]...)
			return
		}
	}
}

// Report takes a receiver's feedback.
func (c *Controller) Report(now time.Duration, p *Peer, f Feedback) {
	if f.empty() || f.Highest >= c.next || c.next-f.Highest > 4096 {
		return
	}
	rtt := max(now-c.sentAt[f.Highest%4096]-f.held(), time.Microsecond)
	if f.Highest > p.last.Highest && !p.last.empty() {
		p.loss += (max(float64(f.lost.since(p.last.lost)), 0)/float64(f.Highest-p.last.Highest) - p.loss) / 16
	}
	if p == c.Limiting() && c.config.Algorithm != Fixed && now-c.adjusted > rtt {
		c.adjusted = now
		if rtt > p.rtt+syn/2 || f.overruns != p.last.overruns {
			c.rate = max(c.rate/1.125, 1e5)
		} else {
			c.rate = min(c.rate*1.03, 2e9)
		}
	}
	if p.rtt == 0 || rtt < p.rtt {
		p.rtt = rtt
	}
	p.last = f
}

// Limiting returns the receiver that sets the pace, or nil if there is none.
func (c *Controller) Limiting() *Peer {
	if len(c.peers) == 0 {
		return nil
	}
	return c.peers[0]
}

// ReportEvery returns how often the limiting receiver should report.
func (c *Controller) ReportEvery() time.Duration { return syn }

// Status returns the controller's state.
func (c *Controller) Status() Status {
	s := Status{Rate: c.rate, Limit: "network"}
	if p := c.Limiting(); p != nil {
		s.RTT, s.Loss = p.rtt, p.loss
	}
	return s
}

// RTT returns the round-trip time.
func (p *Peer) RTT() time.Duration { return p.rtt }

// Loss returns the loss to expect.
func (p *Peer) Loss() (loss float64, known bool) { return p.loss, p.last.Highest > 256 }

// Slow reports whether the receiver is too slow to set the pace.
func (p *Peer) Slow() bool { return false }
