package network

import (
	"math"
	"time"
)

// Cubic is a bulk TCP flow with CUBIC's window growth and perfect selective
// acknowledgements. It models the window only, so it resends nothing.
type Cubic struct {
	Clock  *Clock
	Link   *Link         // carries its data
	Return time.Duration // how long acknowledgements take to come back
	// SlowStartEnd is the window, in packets, at which slow start ends without loss, as HyStart ends it on
	// a path with jitter. 0 means none.
	SlowStartEnd float64

	Delivered int64 // bytes acknowledged so far
	Stopped   bool  // set it to end the flow

	window, threshold float64 // packets
	peak, reno        float64 // the window at the last loss, and the one Reno would have
	epoch             time.Duration
	sent, acked       int64 // one past the last packet sent and acknowledged
	recovery          int64 // losses before this packet are already answered
	rtt               time.Duration
	progress          time.Duration // when the last acknowledgement came
}

const (
	cubicSegment = 1500
	cubicScale   = 0.4 // packets per second cubed
	cubicBeta    = 0.7 // the share of the window kept after a loss
	// renoGrowth, in packets a round trip, matches Reno's throughput at cubicBeta.
	renoGrowth    = 3 * (1 - cubicBeta) / (1 + cubicBeta)
	initialWindow = 10
	minTimeout    = 200 * time.Millisecond
)

// Start begins the flow at the clock's time.
func (c *Cubic) Start() {
	c.window, c.threshold = initialWindow, math.Inf(1)
	if c.SlowStartEnd > 0 {
		c.threshold, c.peak, c.reno, c.epoch = c.SlowStartEnd, c.SlowStartEnd, c.SlowStartEnd, c.Clock.Now()
	}
	c.progress, c.rtt = c.Clock.Now(), c.Link.Delay+c.Return
	c.send()
	c.watch()
}

func (c *Cubic) send() {
	for !c.Stopped && float64(c.sent-c.acked) < c.window {
		seq, now := c.sent, c.Clock.Now()
		c.sent++
		if at, ok := c.Link.Pass(now, cubicSegment); ok {
			c.Clock.At(at+c.Return, func() { c.acknowledge(seq, now) })
		}
	}
}

func (c *Cubic) acknowledge(seq int64, sentAt time.Duration) {
	c.Delivered += cubicSegment
	if seq < c.acked {
		return
	}
	c.progress = c.Clock.Now()
	c.rtt = c.progress - sentAt
	switch {
	case seq > c.acked && seq > c.recovery:
		c.backOff()
	case c.window < c.threshold:
		c.window++
	case seq >= c.recovery:
		c.grow()
	}
	c.acked = seq + 1
	c.send()
}

func (c *Cubic) backOff() {
	if c.window < c.peak {
		c.peak = c.window * (1 + cubicBeta) / 2 // fast convergence: make room for a newcomer
	} else {
		c.peak = c.window
	}
	c.window = max(c.window*cubicBeta, 2)
	c.threshold, c.reno = c.window, c.window
	c.epoch, c.recovery = c.Clock.Now(), c.sent
}

func (c *Cubic) grow() {
	plateau := math.Cbrt(max(c.peak-c.threshold, 0) / cubicScale)
	t := (c.Clock.Now() - c.epoch).Seconds() - plateau
	target := min(c.peak+cubicScale*t*t*t, 1.5*c.window)
	c.reno += renoGrowth / c.window
	c.window = max(c.window+max(target-c.window, 0)/c.window, c.reno)
}

// watch restarts the flow when a whole window is lost.
func (c *Cubic) watch() {
	timeout := minTimeout + 2*c.rtt + c.Link.Queue
	if c.Clock.Now()-c.progress >= timeout {
		c.backOff()
		c.window, c.acked, c.progress = 1, c.sent, c.Clock.Now()
		c.send()
	}
	if !c.Stopped {
		c.Clock.At(c.progress+timeout, c.watch)
	}
}
