package rate

import "time"

// A pacer spreads packets out with two token buckets. One enforces the mean rate, and saves up the
// sending time that a late loop missed. The other limits how fast that time is made up.
type pacer struct {
	mean, peak float64 // bytes; negative when in debt
	filled     time.Duration
	wake       time.Duration // when the loop was told to ask again; 0 if it was not
	lateness   time.Duration // how long after that it usually does
	missed     float64       // the share of the recent sending time that was not used in time, and so is lost
}

const (
	// minBurst is the sending time that may always leave at once.
	minBurst = 2 * time.Millisecond
	// maxBurst bounds it on a host with coarse timers.
	maxBurst = 32 * time.Millisecond
	// catchUp is how much faster than the pace banked time is spent.
	catchUp = 1.25
	// missedMemory is how long missed sending time is remembered.
	missedMemory = 200 * time.Millisecond

	// A wake-up costs the sender more than the packets of several milliseconds do. So where the path is
	// known to hold a long queue, packets gather for a part of it, up to maxGather and maxGatherBytes.
	// Those bytes are one segmentation offload, which is also the burst that TCP sends.
	gatherShare    = 4
	maxGather      = 12 * time.Millisecond
	maxGatherBytes = 64 << 10
)

// fill adds the tokens earned by now. Up to burst of sending time may leave at
// once, and up to bank more is made up gradually.
func (p *pacer) fill(now time.Duration, pace Rate, packet float64, burst, bank time.Duration) {
	if p.wake != 0 && now >= p.wake {
		p.lateness += (min(now-p.wake, maxBurst) - p.lateness) / 16
		p.wake = 0
	}
	earned := pace.bytesIn(max(now-p.filled, 0))
	// If the loop keeps falling behind, it runs too seldom for small bursts, so the burst grows.
	arrears := min(pace.timeFor(p.mean+earned), bank)
	burst = min(max(burst, minBurst, p.lateness*3/2, arrears/3), maxBurst)
	most := pace.bytesIn(burst+bank) + packet
	if elapsed := now - p.filled; elapsed > 0 {
		lost := min(pace.timeFor(max(p.mean+earned-most, 0)), elapsed, maxBurst)
		p.missed += (lost.Seconds() - p.missed*elapsed.Seconds()) / (missedMemory + elapsed).Seconds()
	}
	p.mean = min(p.mean+earned, most)
	p.peak = min(p.peak+earned*catchUp, pace.bytesIn(burst)+packet)
	p.filled = now
}

// gatherFor returns how long packets may gather on a path that holds a queue of the given depth.
func gatherFor(pace Rate, depth time.Duration) time.Duration {
	return min(depth/gatherShare, maxGather, pace.timeFor(maxGatherBytes))
}

// allow returns how many packets the tokens pay for, or else when to ask again. That is when
// one will be paid for, or after gather if that is later.
func (p *pacer) allow(pace Rate, packet float64, gather time.Duration) (packets int, next time.Duration) {
	const most = 1 << 20 // fits any int
	tokens := min(p.mean, p.peak)
	if tokens >= packet {
		return int(min(tokens/packet, most)), p.filled
	}
	p.wake = p.filled + max(pace.timeFor(packet-tokens), gather-p.lateness) + time.Nanosecond
	return 0, p.wake
}

func (p *pacer) spend(bytes float64) {
	p.mean -= bytes
	p.peak -= bytes
}
