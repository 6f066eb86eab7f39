package network

import (
	"math/rand/v2"
	"time"
)

// A Link carries packets one way: through a bottleneck, then random loss, then
// delay. The zero value is a perfect link. Its settings may change between packets.
//
// A link works out a packet's fate at once, without events. Links therefore
// chain, the arrival time of one being the entry time of the next, as long as
// each link is offered its packets in the order of their entry times.
type Link struct {
	Rate   float64       // bits a second; 0 means no bottleneck
	Queue  time.Duration // the longest wait behind other packets before one is dropped
	Bucket int           // bytes that pass at once after a pause, as in Linux's tbf
	Police bool          // drop what the bucket cannot pass, instead of queueing it

	Down     bool    // drop everything
	Loss     float64 // share of packets lost at random
	LossRun  float64 // mean length of a run of losses; 0 makes them independent
	Delay    time.Duration
	Jitter   time.Duration // mean of a further random delay that keeps packets in order
	Spread   time.Duration // like Jitter, but spread evenly between none and this
	Hold     time.Duration // mean time for which one draw of Spread lasts; 0 draws for each packet
	Clump    time.Duration // packets arrive only at multiples of this, as over Wi-Fi or cable
	Reorder  float64       // share of packets held back by up to Holdback
	Holdback time.Duration
	Repeat   float64 // share of packets that Send delivers twice
	Seed     uint64  // read at the first packet

	Offered, Overflowed, Lost int // packets so far: all, dropped by the bottleneck, dropped otherwise

	random  *rand.Rand
	free    float64 // when the bottleneck will have paid for all it took, in nanoseconds
	losing  bool
	arrival time.Duration // of the last packet that kept its order

	spread, spreadUntil time.Duration // the last draw of Spread, and when it ends
}

// Pass offers a packet of size bytes at time now, and returns when it arrives, if it does.
func (l *Link) Pass(now time.Duration, size int) (at time.Duration, ok bool) {
	if l.random == nil {
		l.random = rand.New(rand.NewPCG(l.Seed, 0))
	}
	l.Offered++
	if at, ok = l.squeeze(now, size); !ok {
		l.Overflowed++
		return 0, false
	}
	if l.Down || l.lose() {
		l.Lost++
		return 0, false
	}
	return l.delay(at), true
}

// Send offers a packet at the clock's time, and calls deliver when it arrives:
// never, once or twice.
func (l *Link) Send(clock *Clock, size int, deliver func()) {
	at, ok := l.Pass(clock.Now(), size)
	if !ok {
		return
	}
	clock.At(at, deliver)
	if l.chance(l.Repeat) {
		clock.At(at+l.holdback(), deliver)
	}
}

// Backlog returns how long a packet offered now would wait behind others. A
// sender whose own card is the bottleneck blocks while this is long.
func (l *Link) Backlog(now time.Duration) time.Duration {
	if l.Rate == 0 {
		return 0
	}
	return max(time.Duration(l.free-l.cost(l.Bucket))-now, 0)
}

// cost returns the nanoseconds that the bottleneck takes for so many bytes.
func (l *Link) cost(bytes int) float64 { return float64(bytes) * 8e9 / l.Rate }

// squeeze returns when a packet leaves the bottleneck, if there is room for it.
func (l *Link) squeeze(now time.Duration, size int) (time.Duration, bool) {
	if l.Rate == 0 {
		return now, true
	}
	free := max(l.free, float64(now)) + l.cost(size)
	leaves := max(time.Duration(free-l.cost(l.Bucket)), now)
	if l.Police && leaves > now || l.Backlog(now) > l.Queue {
		return 0, false
	}
	l.free = free
	return leaves, true
}

// lose draws from Gilbert's two-state model.
func (l *Link) lose() bool {
	switch {
	case l.LossRun < 1 || l.Loss == 0 || l.Loss >= 1:
		l.losing = l.chance(l.Loss)
	case l.losing:
		l.losing = !l.chance(1 / l.LossRun)
	default:
		l.losing = l.chance(l.Loss / (1 - l.Loss) / l.LossRun)
	}
	return l.losing
}

func (l *Link) delay(at time.Duration) time.Duration {
	at += l.Delay
	if l.Jitter > 0 {
		at += time.Duration(l.random.ExpFloat64() * float64(l.Jitter))
	}
	if l.Spread > 0 {
		if l.Hold == 0 || at >= l.spreadUntil {
			l.spread = time.Duration(l.random.Float64() * float64(l.Spread))
			l.spreadUntil = at + time.Duration(l.random.Float64()*float64(2*l.Hold))
		}
		at += l.spread
	}
	if l.Clump > 0 {
		at = at.Truncate(l.Clump) + l.Clump
	}
	if l.Jitter > 0 || l.Spread > 0 {
		at = max(at, l.arrival)
		l.arrival = at
	}
	if l.chance(l.Reorder) {
		at += l.holdback()
	}
	return at
}

func (l *Link) holdback() time.Duration {
	return time.Duration(l.random.Float64() * float64(l.Holdback))
}

func (l *Link) chance(p float64) bool { return p > 0 && l.random.Float64() < p }
