package udp

import "time"

const (
	// The reader of a busy socket sleeps between reads, so that up to napBytes gather. That many
	// make the cost of a wake-up small, and still fit the CPU's cache. The sleep lasts from minNap to
	// maxNap, or to relaxedNap for a relaxed reader.
	napBytes   = 256 << 10
	minNap     = 250 * time.Microsecond
	maxNap     = 4 * time.Millisecond
	relaxedNap = 24 * time.Millisecond
	// What gathers takes at most one part in napShare of the buffer. The rest is
	// for a stream that speeds up, and for a reader that gets its processor late.
	napShare = 6
	// busyStreak is how many packets in quick succession make a socket busy.
	// An exchange of a few is never delayed.
	busyStreak = 32
	// burstRate is how fast a stream is taken to be until it has been measured, in bytes a second: 10 Gbit/s.
	burstRate = 1_250_000_000
	// leastPacketBytes is what a packet takes of the buffer, however short it is.
	leastPacketBytes = 512
)

// A readPacer decides when a reader should sleep, so that it wakes once for many packets and not once
// for each.
type readPacer struct {
	period    time.Duration // from one read of a busy socket to the next
	safe      time.Duration // the period in which a burst fills half the buffer
	longest   time.Duration // the longest period that is allowed now
	target    int           // how many bytes should gather in a period
	bytes     int           // read since the socket was last drained
	last      time.Time     // of the latest read that got something
	streak    int
	drained   bool
	emptiedAt time.Time // when it was last drained
	// cramped says that the buffer has been too small for a nap of the usual length.
	cramped bool
}

func newReadPacer(receiveBuffer int) readPacer {
	r := readPacer{longest: maxNap}
	r.resize(receiveBuffer)
	return r
}

// resize tells the pacer the size of the buffer.
func (r *readPacer) resize(receiveBuffer int) {
	r.safe = min(time.Duration(receiveBuffer/2)*time.Second/burstRate, maxNap)
	r.period, r.target = r.safe, min(napBytes, receiveBuffer/napShare)
}

func (r *readPacer) relax(relaxed bool) {
	if r.longest = maxNap; relaxed {
		r.longest = relaxedNap
	}
	r.period = min(r.period, r.longest)
}

// busy reports whether the reader naps when it has drained the socket, and does not wait for the next packet.
func (r *readPacer) busy() bool { return r.streak == busyStreak }

// nap returns how long to sleep before reading, if that is positive.
func (r *readPacer) nap(now time.Time) time.Duration {
	if !r.busy() || !r.drained {
		return 0
	}
	return r.period - now.Sub(r.emptiedAt)
}

// observe notes a read that got n packets of so many bytes in all.
func (r *readPacer) observe(now time.Time, n, bytes int, drained bool) {
	if n < 2 && drained && r.bytes == 0 && now.Sub(r.last) >= r.longest {
		r.streak, r.period = 0, r.safe // the stream has paused, and may go on at any rate
	}
	r.drained = drained
	if r.bytes += max(bytes, n*leastPacketBytes); drained {
		if r.busy() { // otherwise these bytes are not those of a period
			r.adapt()
		}
		r.bytes, r.emptiedAt = 0, now
	}
	r.streak = min(r.streak+n, busyStreak)
	if n > 0 {
		r.last = now
	}
}

// adapt shortens the period at once if too much has gathered, and lengthens it by steps if too little has.
func (r *readPacer) adapt() {
	switch {
	case r.bytes > r.target:
		r.cramped = r.cramped || r.period <= maxNap
		r.period = max(time.Duration(int64(r.period)*int64(r.target)/int64(r.bytes)), min(minNap, r.safe))
	case r.bytes < r.target*2/3:
		r.period = min(r.period+r.period/4, r.longest)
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

func (c *timestampClock) convert(timestamp int64) time.Time {
	age := time.Duration(c.now.UnixNano() - timestamp)
	if c.stepped || age < 0 || age > maxAge {
		return c.now
	}
	return c.now.Add(-age)
}
