package udp

import "time"

const (
	// The reader of a busy socket sleeps between reads, so that about napPackets gather. That many
	// make the cost of a wake-up small, and still fit the CPU's cache. The sleep lasts from minNap to
	// maxNap.
	napPackets = 128
	minNap     = 250 * time.Microsecond
	maxNap     = 4 * time.Millisecond
	// A relaxed reader naps for up to relaxedNap, or for relaxedTimes what the buffer
	// would otherwise allow: its stream is slow, and does not speed up tenfold at once.
	relaxedNap   = 24 * time.Millisecond
	relaxedTimes = 10
	// busyStreak is how many packets in quick succession make a socket busy.
	// An exchange of a few is never delayed.
	busyStreak = 32
	// burstRate is how fast a buffer is assumed to fill, in bytes a second: 10 Gbit/s.
	burstRate = 1_250_000_000
)

// A readPacer decides when a reader should sleep, so that it wakes once for many packets and not once
// for each.
type readPacer struct {
	period  time.Duration // from one read of a busy socket to the next
	longest time.Duration // the longest period that is allowed now
	fillsIn time.Duration // how soon a burst fills half the buffer
	packets int           // read since the socket was last drained
	last    time.Time     // of the latest read that got something
	streak  int
	drained bool
	napped  bool
}

// newReadPacer keeps naps short enough that a burst fills at most half the buffer.
func newReadPacer(receiveBuffer int) readPacer {
	r := readPacer{period: maxNap, fillsIn: time.Duration(receiveBuffer/2) * time.Second / burstRate}
	r.relax(false)
	return r
}

func (r *readPacer) relax(relaxed bool) {
	if r.longest = min(maxNap, r.fillsIn); relaxed {
		r.longest = min(relaxedNap, relaxedTimes*r.fillsIn)
	}
	r.period = min(r.period, r.longest)
}

// nap returns how long to sleep before reading, if that is positive.
func (r *readPacer) nap(now time.Time) time.Duration {
	if r.streak < busyStreak || !r.drained {
		return 0
	}
	rest := r.period - now.Sub(r.last)
	r.napped = rest > 0
	return rest
}

// observe notes a read that got n packets.
func (r *readPacer) observe(now time.Time, n int, drained bool) {
	if n < 2 && (r.napped || now.Sub(r.last) > r.period) {
		r.streak = 0 // waiting gathered nothing
	}
	r.streak = min(r.streak+n, busyStreak)
	r.drained, r.napped = drained, false
	if r.packets += n; drained {
		if r.packets > 2*napPackets {
			r.period = min(max(r.period/2, minNap), r.longest)
		} else if r.packets < napPackets/2 {
			r.period = min(r.period+r.period/4, r.longest)
		}
		r.packets = 0
	}
	if n > 0 {
		r.last = now
	}
}

const (
	// minStep is the smallest jump of the wall clock that can be told apart from the noise of reading
	// it.
	minStep = time.Millisecond
	// maxAge is beyond any time that a packet spends in a socket.
	maxAge = time.Minute
)

// A timestampClock turns the kernel's timestamps, which are by the wall clock, into
// times with a monotonic reading.
type timestampClock struct {
	now     time.Time // of the current read
	stepped bool      // packets may be queued that were stamped before the wall clock jumped
}

func (c *timestampClock) observe(now time.Time) {
	c.advance(now, now.Round(0).Sub(c.now.Round(0)))
}

// advance moves on to now, while the wall clock moved by wall.
func (c *timestampClock) advance(now time.Time, wall time.Duration) {
	if !c.now.IsZero() && (wall-now.Sub(c.now)).Abs() >= minStep {
		c.stepped = true
	}
	c.now = now
}

// drained notes that no packet is left from before the current read.
func (c *timestampClock) drained() { c.stepped = false }

func (c *timestampClock) convert(timestamp time.Time) time.Time {
	age := c.now.Sub(timestamp)
	if c.stepped || age < 0 || age > maxAge {
		return c.now
	}
	return c.now.Add(-age)
}
