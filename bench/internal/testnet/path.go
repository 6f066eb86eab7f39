//go:build linux

package testnet

import (
	"math/rand/v2"
	"time"

	"downpour/bench/internal/rig"
)

// A fate is what the path does with a frame.
type fate int

const (
	inOrder fate = iota
	overtaken
	refused // by the policer or the full queue
	lost    // in a burst
)

// A path models one direction of the trunk: a policer, a bottleneck, bursts of loss
// and delay, in that order. Times count from its start. It computes when each frame
// leaves the bottleneck, so a late wake-up delays frames but costs no capacity.
type path struct {
	config Config
	dice   *rand.Rand

	paidUntil time.Duration // the policer's bucket is empty until then
	busyUntil time.Duration // when the bottleneck will have sent its queue
	lastDue   time.Duration
	inBurst   bool
}

func newPath(c Config, seed uint64) *path {
	return &path{config: c, dice: rand.New(rig.Random(seed)), paidUntil: -c.Bucket}
}

// timeFor returns how long a rate in Mbit/s takes for a frame.
func timeFor(mbit float64, size int) time.Duration {
	return time.Duration(float64(size) * 8 / mbit * float64(time.Microsecond))
}

// admit decides a frame's fate, and when it comes out. Frames with the same fate keep their order.
func (p *path) admit(now time.Duration, size int) (time.Duration, fate) {
	c, due := &p.config, now
	if c.Policer > 0 {
		if p.paidUntil > now {
			return 0, refused
		}
		p.paidUntil = max(p.paidUntil, now-c.Bucket) + timeFor(c.Policer, size)
	}
	if c.Path > 0 {
		if p.busyUntil > now+c.Queue {
			return 0, refused
		}
		p.busyUntil = max(p.busyUntil, now) + timeFor(c.Path, size)
		due = p.busyUntil
	}
	if p.stepBurst() {
		return 0, lost
	}
	due += c.RTT/2 + time.Duration(p.dice.Float64()*float64(c.Jitter))
	if c.Clump > 0 {
		due += c.Clump - due%c.Clump
	}
	p.lastDue = max(p.lastDue, due)
	if p.dice.Float64()*100 < c.Reorder {
		return p.lastDue + c.ReorderBy, overtaken
	}
	return p.lastDue, inOrder
}

// stepBurst advances a Gilbert model by a frame, and reports whether that frame is lost.
func (p *path) stepBurst() bool {
	c := &p.config
	if c.BurstLoss == 0 {
		return false
	}
	meanRun := c.BurstLength
	if !p.inBurst {
		meanRun *= (100 - c.BurstLoss) / c.BurstLoss
	}
	if p.dice.Float64()*meanRun < 1 {
		p.inBurst = !p.inBurst
	}
	return p.inBurst
}
