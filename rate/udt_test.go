package rate

import (
	"math"
	"testing"
	"time"
)

// udtRig drives the algorithm with reports of 1,000 arrivals a second over 90 ms.
type udtRig struct {
	*udt
	receiver Peer
	now      time.Duration
	feedback Feedback
}

func newUDTRig() *udtRig {
	r := &udtRig{udt: newUDT(&senderState{packet: packetSize, ceiling: maxRate}, 1), now: time.Second}
	r.receiver.delays.rtt = 90 * ms
	r.feedback = Feedback{hold: 1, window: 4000, arrivals: 1000, capacity: capacityCode(4096)}
	return r
}

// step reports one more packet after the given time, with so many newly lost.
func (r *udtRig) step(after time.Duration, lost uint24) {
	r.now += after
	r.feedback.Highest++
	r.feedback.lost += lost
	r.report(r.now, &r.receiver, r.feedback)
}

// startedUDTRig returns a rig that has just left slow start.
func startedUDTRig() *udtRig {
	r := newUDTRig()
	r.step(synInterval, 0)
	r.step(synInterval, 1)
	return r
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	within(t, what, got, want*(1-1e-9), want*(1+1e-9))
}

func TestUDTSlowStart(t *testing.T) {
	r := newUDTRig()
	near(t, "the first window", float64(r.window()), 2)
	r.sender.next = 37
	r.step(synInterval, 0)
	near(t, "the window", float64(r.window()), 37)
	near(t, "SND", r.period, 0)
	r.sender.next = 4000
	r.step(synInterval, 0)
	near(t, "SND at the largest window", r.period, 0.001)

	r = startedUDTRig()
	near(t, "SND after the first loss", r.period, 0.001)
	near(t, "the window AS (RTT + SYN) + 16", r.packets, 116)
}

func TestUDTSmoothsBandwidth(t *testing.T) {
	r := newUDTRig()
	r.bandwidth = 800
	r.step(synInterval, 0)
	near(t, "B", r.bandwidth, 0.875*800+0.125*4096)
}

func TestUDTIncrease(t *testing.T) {
	for spareBits, want := range map[float64]float64{-1e6: 1.0 / 1500, 1e4: 1.0 / 1500, 5e6: 0.01, 5e7: 0.1, 5e8: 1, 5e9: 10} {
		near(t, "inc", udtIncrease(spareBits/8/1500, 1500), want)
	}
	r := startedUDTRig()
	r.bandwidth = 4096
	r.step(synInterval, 0)
	near(t, "packets a second after one SYN", 1/r.period, 1010)
	r.step(synInterval/2, 0)
	near(t, "the same within that SYN", 1/r.period, 1010)
	r.report(r.now+time.Second, &r.receiver, r.feedback)
	near(t, "the same with nothing acknowledged", 1/r.period, 1010)
}

func TestUDTDecrease(t *testing.T) {
	r := startedUDTRig()
	r.sender.next = 1000
	r.step(synInterval, 1)
	near(t, "SND as a period opens", r.period, 0.001*1.125)
	for range 32 {
		r.step(synInterval, 1)
	}
	near(t, "SND at the end of it", r.period, 0.001*math.Pow(1.125, 6))

	r.feedback.Highest, r.sender.next = 1000, 2000
	r.step(synInterval, 1)
	near(t, "AvgNAKNum", r.avgNAKNum, 0.875+0.125*33)
	within(t, "DecRandom", float64(r.decRandom), 1, 5)
	r.decRandom = 3
	for _, want := range []float64{1, 2, 2, 2, 3} {
		r.step(synInterval, 1)
		near(t, "DecCount", float64(r.decCount), want)
	}
}

func TestUDTTimers(t *testing.T) {
	c := NewController(Config{Algorithm: UDT})
	p := c.Join(0)
	p.delays.roundTrip(1, 80*ms)
	p.delays.roundTrip(2, 160*ms)
	near(t, "RTT", p.RTT().Seconds(), 0.09)
	near(t, "RTTVar", p.delays.rttVar.Seconds(), 0.01)
	near(t, "RTO", c.timeout().Seconds(), 0.14)
	c.timeouts = 2
	near(t, "the third RTO", c.timeout().Seconds(), 0.40)

	r := startedUDTRig()
	r.timeout()
	near(t, "SND after a time-out", r.period, 0.002)
}

func TestUDTTakesLossForCongestion(t *testing.T) {
	for loss, want := range map[float64][2]float64{0: {0.8, 1}, 0.02: {0, 0.3}} {
		w := newWorld(path{mbit: 100, rtt: 100 * ms, queue: 20 * ms, loss: loss}, 1)
		f := w.start(Config{Algorithm: UDT}, 1)
		w.Run(10 * time.Second)
		within(t, "use of the link", w.during(10*time.Second, &f.passed)[0], want[0], want[1])
	}
}
