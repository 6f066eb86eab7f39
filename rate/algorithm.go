package rate

import (
	"math"
	"time"
)

// An algorithm chooses the pace from what the limiting receiver reports. There is one for each value
// of [Algorithm].
type algorithm interface {
	// pace returns the rate to send at, given the limiting receiver's round trip.
	pace(rtt time.Duration) Rate
	// window returns how many packets may be unreported.
	window() uint64
	// capacity returns the path's capacity, or 0 if it is unknown.
	capacity() Rate
	// inStartup reports whether the rate is still in its first, fast climb.
	inStartup() bool
	// samplePackets returns how many packets the next sample should have at least.
	samplePackets(p *Peer) float64
	// targetQueue returns the queue to keep on the way to p.
	targetQueue(p *Peer) time.Duration
	// bank returns how much missed sending time may be made up for.
	bank() time.Duration
	// mayOvershoot reports whether packets from that number on may have been sent too fast.
	mayOvershoot(p *Peer, from uint64) bool

	// report is called for each report, and sample for each sample that the reports add up to.
	report(now time.Duration, p *Peer, f Feedback)
	sample(now time.Duration, p *Peer, s *sample)
	// timeout is called each time that reports fail to come.
	timeout()
	// restart moves to another receiver's path at the given rate. With search set,
	// that path may be much faster.
	restart(from Rate, search bool)
}

const (
	unlimited = math.MaxInt64 // packets
	maxRate   = Rate(1e12)
	// minPackets is the least rate, in packets a second.
	minPackets = 4
)

// senderState is what an algorithm may know of the sender.
type senderState struct {
	history
	packet  float64 // bytes in a full packet
	ceiling Rate
	idleAt  time.Duration // when it last left its pace unused
	missed  float64       // the share of its pace that it has lately lost by waking late
}

// bound keeps r between the least rate and the ceiling.
func (s *senderState) bound(r Rate) Rate { return min(max(r, Rate(8*s.packet*minPackets)), s.ceiling) }

// fixed is the algorithm that ignores the path.
type fixed Rate

func (f fixed) pace(time.Duration) Rate             { return Rate(f) }
func (fixed) window() uint64                        { return unlimited }
func (fixed) capacity() Rate                        { return 0 }
func (fixed) inStartup() bool                       { return false }
func (fixed) samplePackets(*Peer) float64           { return 0 }
func (fixed) targetQueue(*Peer) time.Duration       { return 0 }
func (fixed) bank() time.Duration                   { return maxCatchUp }
func (fixed) mayOvershoot(*Peer, uint64) bool       { return false }
func (fixed) report(time.Duration, *Peer, Feedback) {}
func (fixed) sample(time.Duration, *Peer, *sample)  {}
func (fixed) timeout()                              {}
func (fixed) restart(Rate, bool)                    {}
