package rate

import (
	"math"
	"math/rand/v2"
	"time"
)

// udt is UDT's native congestion control. A report that shows new loss stands
// for one of its loss reports, and one that shows new packets for an acknowledgement.
type udt struct {
	sender *senderState
	random *rand.Rand

	period    float64 // SND, in seconds; 0 during slow start
	packets   float64 // the congestion window
	bandwidth float64 // B, in packets a second
	arrivals  float64 // AS, in packets a second
	increased time.Duration

	lastDecSeq                    uint64 // one past it, so that 0 means no decrease yet
	avgNAKNum                     float64
	nakCount, decCount, decRandom int

	peer *Peer // whose report is in last
	last Feedback
}

const (
	udtDecrease     = 1.125
	udtMaxDecreases = 5 // in a congestion period, after the first
	udtBeta         = 0.0000015
	udtMinWindow    = 2
	udtSpareWindow  = 16
)

func newUDT(sender *senderState, seed uint64) *udt {
	return &udt{sender: sender, random: rand.New(rand.NewPCG(seed, 0)), packets: udtMinWindow, avgNAKNum: 1}
}

func (u *udt) pace(time.Duration) Rate {
	if u.period == 0 {
		return maxRate
	}
	return Rate(8 * u.sender.packet / u.period)
}

func (u *udt) window() uint64                       { return uint64(u.packets) }
func (u *udt) capacity() Rate                       { return Rate(8 * u.sender.packet * u.bandwidth) }
func (u *udt) inStartup() bool                      { return u.period == 0 }
func (u *udt) samplePackets(*Peer) float64          { return 0 }
func (u *udt) targetQueue(*Peer) time.Duration      { return 0 }
func (u *udt) bank() time.Duration                  { return 0 }
func (u *udt) mayOvershoot(*Peer, uint64) bool      { return false }
func (u *udt) sample(time.Duration, *Peer, *sample) {}

func (u *udt) restart(from Rate, search bool) {
	if !search {
		u.setPeriod(8 * u.sender.packet / float64(from))
	}
}

func (u *udt) timeout() {
	if u.period > 0 {
		u.setPeriod(2 * u.period)
	}
}

func (u *udt) setPeriod(seconds float64) {
	u.period = 8 * u.sender.packet / float64(u.sender.bound(Rate(8*u.sender.packet/seconds)))
}

func (u *udt) report(now time.Duration, p *Peer, f Feedback) {
	last, known := u.last, u.peer == p
	u.last, u.peer = f, p
	if known && f.Highest == last.Highest {
		return
	}
	u.arrivals = max(float64(f.arrivals.value()), 1)
	u.bandwidth = 0.875*u.bandwidth + 0.125*f.pairRate()
	if known && (f.lost.since(last.lost) > 0 || f.overruns != last.overruns) {
		u.onLoss(f.Highest)
	} else {
		u.onAck(now, float64(f.window.value()))
	}
	if u.period > 0 {
		u.packets = u.arrivals*(p.RTT()+synInterval).Seconds() + udtSpareWindow
	}
}

func (u *udt) onAck(now time.Duration, largestWindow float64) {
	switch {
	case u.period == 0:
		u.packets = max(float64(u.sender.next), udtMinWindow)
		if u.packets >= largestWindow {
			u.setPeriod(1 / u.arrivals)
		}
	case now-u.increased >= synInterval:
		u.increased = now
		inc := udtIncrease(u.bandwidth-1/u.period, u.sender.packet)
		u.setPeriod(u.period * synInterval.Seconds() / (u.period*inc + synInterval.Seconds()))
	}
}

// udtIncrease returns the packets to add to each SYN, given the spare capacity
// in packets a second.
func udtIncrease(spare, mss float64) float64 {
	if spare <= 0 {
		return 1 / mss
	}
	return max(math.Pow(10, math.Ceil(math.Log10(spare*mss*8)))*udtBeta/mss, 1/mss)
}

// onLoss handles a loss just before packet seq.
func (u *udt) onLoss(seq uint64) {
	switch {
	case u.period == 0:
		u.setPeriod(1 / u.arrivals)
		return
	case seq > u.lastDecSeq:
		if u.nakCount > 0 {
			u.avgNAKNum = 0.875*u.avgNAKNum + 0.125*float64(u.nakCount)
		}
		u.nakCount, u.decCount = 1, 1
		u.decRandom = 1 + u.random.IntN(int(math.Round(u.avgNAKNum)))
	default:
		u.nakCount++
		if u.decCount > udtMaxDecreases || u.nakCount < u.decCount*u.decRandom {
			return
		}
		u.decCount++
	}
	u.setPeriod(u.period * udtDecrease)
	u.lastDecSeq = u.sender.next
}
