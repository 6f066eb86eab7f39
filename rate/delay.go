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
	excess   time.Duration // the delay above the base at the last measurement
	queue    time.Duration // the part of it that jitter does not explain
	depth    time.Duration // the longest queue that the path is known to hold; loss lowers it
	deepest  time.Duration // the longest that it has held; only an overflow lowers it

	jitter jitter
	// loaded is like base, but is raised whenever the delivered rate has risen well above loadedAt.
	loaded   windowedMin
	loadedAt Rate // the lowest rate delivered since then; 0 before the first
}

const (
	// baseWindow is how long a least delay is believed. Routes change.
	baseWindow = 10 * time.Second
	// emptyEvery is how often the queue must be empty for the base delay to stay true.
	emptyEvery = baseWindow * 3 / 4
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

// oneWay takes the transit and the round trip of a full packet that was sent at about pace.
func (d *delays) oneWay(now time.Duration, t transit, rtt time.Duration, pace Rate) {
	// The queue one way cannot exceed that of the round trip. Raising the base to match corrects it
	// after a clock has been set.
	rise := max(driftOver(now-d.measured), t.delay()-(rtt-d.leastRTT.value())-d.base.value())
	d.base.raise(rise)
	d.base.add(now, t.delay())
	if d.loadedAt > 0 {
		d.loaded.raise(rise)
		if t.at > d.jitter.thinUntil {
			d.loaded.add(now, t.delay())
		}
	}
	d.measured = now

	d.excess = max(t.delayAt(pace)-d.base.value(), 0)
	d.queue = max(d.excess-d.allowance(), 0)
	if d.queue <= minQueue+driftOver(baseWindow) {
		d.emptied = now
	}
}

// delivered takes the rate of a sample. While that still rises the link was not full, so the delay that
// came with the rise is no queue.
func (d *delays) delivered(r Rate) {
	const clearRise, scattersPerRise = 1.4, 4
	if r > d.loadedAt*clearRise {
		d.loaded.raise(scattersPerRise * d.jitter.scatter)
		d.loadedAt = r
	}
	// Draining a queue halves the rate for a moment, which thins the stream too little to matter.
	if r < d.loadedAt*thinShare {
		d.loadedAt = r
	}
	d.loadedAt += min(r-d.loadedAt, 0) / 16
}

// doubtCrowding halves the delay that is put down to a dense stream, since it may have hidden a queue that
// overflowed.
func (d *delays) doubtCrowding() {
	d.loaded.raise(min(d.base.value()-d.loaded.value(), 0) / 2)
}

// allowance returns the delay above the base that jitter explains: what the stream's density adds to
// every packet, and what aggregation adds to some.
func (d *delays) allowance() time.Duration {
	allowance := d.jitter.crowding
	if d.loaded.ends > 0 {
		allowance = min(allowance, max(d.loaded.value()-d.base.value(), 0))
	}
	if d.jitter.rough() {
		allowance += d.jitter.swing()
	}
	return min(allowance, maxJitter)
}

// noise returns the longest queue that an error of measurement may explain. Scatter beyond what our own
// bursts cause weighs more, unless the allowance covers it.
func (d *delays) noise() time.Duration {
	scatter := d.jitter.scatter
	if d.jitter.rough() {
		return min(minQueue+2*scatter, maxTolerance)
	}
	return minQueue + scatter + 4*max(scatter-2*minQueue, 0)
}

// tolerance returns the longest queue that is no reason to slow down.
func (d *delays) tolerance() time.Duration {
	return max(d.noise(), min(d.depth/3, maxTolerance)-d.allowance())
}

// targetQueue returns the queue that is worth keeping, so that the link has work while a host stalls.
// The allowance may hide a queue already. Now and then the target is zero, because otherwise the base
// delay would come to include it.
func (d *delays) targetQueue() time.Duration {
	if d.measured-d.emptied > emptyEvery {
		return 0
	}
	return max(min(d.depth/2-maxTolerance, maxTargetQueue)-d.allowance(), 0)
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
