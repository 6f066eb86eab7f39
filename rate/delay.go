package rate

import "time"

// delays turns the timing of a receiver's reports into the round-trip time and
// the queue on the way there.
type delays struct {
	rtt      time.Duration // smoothed
	rttVar   time.Duration
	leastRTT windowedMin
	base     windowedMin   // one-way delay with no queue, on the two unrelated clocks
	measured time.Duration // when base was last updated
	emptied  time.Duration // when there was last no queue
	queue    time.Duration // at the last measurement
	trend    time.Duration // its change from the one before
	jitter   time.Duration // typical noise in it
	depth    time.Duration // the longest queue that the path is known to hold
}

const (
	// baseWindow is how long a least delay is believed. Routes change.
	baseWindow = 10 * time.Second
	// minQueue is the shortest queue told apart from none.
	minQueue = 250 * time.Microsecond
	// maxTolerance is how far the queue may rise above the target queue.
	maxTolerance = 6 * time.Millisecond
	// maxTargetQueue is enough to keep a link busy through most of a busy host's stalls.
	maxTargetQueue = 20 * time.Millisecond
)

// driftOver returns how far the base may rise in d: 200 parts in a million, more
// than two quartz clocks drift apart.
func driftOver(d time.Duration) time.Duration { return d / 5000 }

func (d *delays) roundTrip(now, rtt time.Duration) {
	if d.rtt == 0 {
		d.rtt = rtt
	}
	d.rttVar += ((d.rtt - rtt).Abs() - d.rttVar) / 8
	d.rtt += (rtt - d.rtt) / 8
	d.leastRTT.add(now, rtt)
}

// oneWay takes the one-way delay and the round trip of a full packet, which may
// have waited for up to own behind its own batch.
func (d *delays) oneWay(now, delay, rtt, own time.Duration) {
	// The queue one way cannot exceed that of the round trip. Raising the base to match corrects it
	// after a clock has been set.
	drift := driftOver(now - d.measured)
	d.base.raise(max(drift, delay-(rtt-d.leastRTT.value())-d.base.value()))
	d.base.add(now, delay)
	d.measured = now

	queue := max(delay-d.base.value()-own, 0)
	trend := queue - d.queue
	// Each step is limited, so that a real queue that suddenly starts or stops growing is not taken
	// for jitter.
	d.jitter += (min((trend-d.trend).Abs()/2, 2*d.jitter+minQueue) - d.jitter) / 16
	d.queue, d.trend = queue, trend
	if queue <= minQueue+driftOver(baseWindow) {
		d.emptied = now
	}
}

// noise returns the longest delay that jitter alone may explain. Jitter beyond what our own bursts
// cause weighs more, because in a dense stream each late packet also holds up those behind it.
func (d *delays) noise() time.Duration {
	return minQueue + d.jitter + 4*max(d.jitter-2*minQueue, 0)
}

// tolerance returns the longest queue that is no reason to slow down.
func (d *delays) tolerance() time.Duration {
	return max(d.noise(), min(d.depth/3, maxTolerance))
}

// targetQueue returns the queue that is worth keeping, so that the link has work while a host stalls.
// Now and then it is zero, because otherwise the base delay would come to include it.
func (d *delays) targetQueue() time.Duration {
	if d.measured-d.emptied > baseWindow*3/4 {
		return 0
	}
	return min(max(d.depth/2-maxTolerance, 0), maxTargetQueue)
}

// windowedMin is the least value of the last one or two baseWindows.
type windowedMin struct {
	current, previous time.Duration
	ends              time.Duration // of the current window; 0 before the first value
}

func (l *windowedMin) add(now, v time.Duration) {
	switch {
	case l.ends == 0:
		*l = windowedMin{v, v, now + baseWindow}
	case now >= l.ends:
		*l = windowedMin{v, l.current, now + baseWindow}
	default:
		l.current = min(l.current, v)
	}
}

func (l *windowedMin) value() time.Duration { return min(l.current, l.previous) }

func (l *windowedMin) raise(by time.Duration) {
	l.current += by
	l.previous += by
}
