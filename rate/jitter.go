package rate

import (
	"cmp"
	"time"
)

// jitter measures how the delay varies without a queue, as it does over a radio link. It needs frequent
// reports, because between rare ones a real queue changes at will.
type jitter struct {
	// scatter is the typical change from one report to the next that no steady trend explains.
	scatter time.Duration
	// aggregation is how far ahead of the path's rate packets have lately arrived. They can do that only
	// if the packets before them were held back.
	aggregation time.Duration
	// crowding bounds how much longer a packet may take in a dense stream than alone, with no queue. Where
	// packets keep their order, each waits for the most delayed of those before it. A dense stream
	// therefore has nearly the longest delay all the time, and scatters by only a small part of it.
	crowding time.Duration
	// roughFor is how much longer the path counts as rough.
	roughFor time.Duration
	// heldFor is how much longer it is remembered that a steady delay ended at once. A stall's does not last.
	heldFor time.Duration

	// thinUntil is when, on the sender's clock, the stream was dense again after its last pause.
	thinUntil time.Duration
	last      transit
	trend     time.Duration // the last change of the delay
	reports   int32         // counted up to scatterMemory
}

const (
	// scatterMemory is how many reports the scatter rests on.
	scatterMemory = 16
	// These are how long aggregation, roughness and crowding are remembered.
	aggregationMemory, roughMemory, crowdingMemory = 4 * time.Second, 2 * time.Second, 30 * time.Second
	// They are forgotten calmHaste times sooner if the cause seems to have been a stall.
	calmHaste = 8
	// crowdingPerScatter is generous, because crowding only bounds the delay that is measured under load.
	crowdingPerScatter = 30
	// maxSpeedUp is how much faster than before a queue may drain when another flow backs off.
	maxSpeedUp = 1.8
	// A path is rough from this much scatter or aggregation on. Less is common on busy hosts.
	roughScatter, roughAggregation = time.Millisecond, 6 * time.Millisecond
	// calmScatter is what our own bursts and late timers cause.
	calmScatter = 600 * time.Microsecond
	// A stream is thin under this part of its usual rate. Draining a queue does not go so low.
	thinShare = 0.4
	// thinScatters times the scatter is how long a stream needs to be dense again.
	thinScatters = 8
	// maxJitter is the most delay that is put down to jitter.
	maxJitter = 60 * time.Millisecond
)

// rough reports whether the path has enough jitter to be allowed for.
func (j *jitter) rough() bool { return j.roughFor > 0 }

// spoilsPairs reports whether the gaps of packet pairs say more about jitter than about the capacity.
func (j *jitter) spoilsPairs() bool { return j.rough() && j.scatter > calmScatter }

// known reports whether there have been enough reports to tell.
func (j *jitter) known() bool { return j.reports >= scatterMemory/2 }

// swing returns how far the delay of a dense stream may be above its least on a rough path.
func (j *jitter) swing() time.Duration { return max(j.aggregation*3/2, 3*j.scatter+minBurst) }

// sampleSpan returns the least time that a sample must span. Aggregation moves the arrival of its first and
// last packets, and so its rate. Startup needs only a rough rate, but needs it soon.
func (j *jitter) sampleSpan(startup bool) time.Duration {
	const longest = 150 * time.Millisecond
	switch {
	case !j.rough():
		return 0
	case startup:
		return 2 * j.aggregation
	}
	return min(10*j.aggregation, longest)
}

// add takes the next report's packet. speed is the rate that lately got through, and capacity is 0 if
// it is unknown.
func (j *jitter) add(t transit, pace, speed, capacity Rate) {
	last, elapsed := j.last, t.arrived-j.last.arrived
	if j.last = t; last.size == 0 {
		return
	}
	// A batch is spread out at the speed if it fills the link, and at the capacity if it does not.
	changeAt := func(r Rate) time.Duration { return t.delayAt(r) - last.delayAt(r) }
	change, other := changeAt(cmp.Or(speed, pace)), changeAt(max(cmp.Or(capacity, maxRate), speed))
	if (other - j.trend).Abs() < (change - j.trend).Abs() {
		change = other
	}
	before := j.trend
	j.addChange(change)
	if rateOf(float64(t.bytes-last.bytes), t.at-last.at) < speed*thinShare {
		j.thinUntil = t.at + thinScatters*j.scatter
	}

	// When another flow backs off, the queue drains at up to the capacity. Pairs show that only if the
	// delay does not scatter.
	fastest := speed
	if j.scatter < roughScatter {
		fastest = max(speed, min(capacity, speed*maxSpeedUp))
	}
	// On a slow link, the delay varies by a packet's time with how the packets fall into pairs and batches.
	grain := cmp.Or(capacity, speed).timeFor(float64(t.size))
	if j.heldFor = max(j.heldFor-elapsed, 0); j.heldFor == 0 && j.scatter < calmScatter*2/3 {
		elapsed *= calmHaste
	}
	j.aggregation = fade(j.aggregation, elapsed, aggregationMemory)
	early := min(t.earlyAfter(last, fastest)-2*grain, maxJitter)
	if fall := min(-change, maxJitter); early > 0 && fall > roughAggregation && before.Abs() < fall/4 {
		// A steady delay ended faster than a queue can drain. Once, that may be a link that became faster.
		if j.heldFor > 0 {
			j.aggregation = max(j.aggregation, fall)
		}
		j.heldFor = aggregationMemory
	}
	// Any other event must not make a path rough. It may be a stall, or a queue that a faster link drained.
	j.aggregation += max(min(early, 2*j.aggregation+roughAggregation*3/2)-j.aggregation, 0) / 2

	j.roughFor = max(j.roughFor-elapsed, 0)
	scatter := j.scatter - grain
	if scatter > roughScatter || j.rough() && scatter > calmScatter || j.aggregation > roughAggregation {
		j.roughFor = roughMemory
	}
	j.crowding = fade(j.crowding, elapsed, crowdingMemory)
	j.crowding = max(j.crowding, min(crowdingPerScatter*(scatter-minQueue), maxJitter))
}

// addChange updates the scatter. The first reports weigh more, since startup depends on them.
func (j *jitter) addChange(change time.Duration) {
	step := (change - j.trend).Abs() / 2
	if j.reports == scatterMemory {
		// A real queue that suddenly starts or stops growing must not be taken for jitter.
		step = min(step, 2*j.scatter+minQueue)
	}
	if j.reports > 0 {
		j.scatter += (step - j.scatter) / time.Duration(max(j.reports, 2))
	}
	j.trend, j.reports = change, min(j.reports+1, scatterMemory)
}

// fade returns what is left of d after elapsed, if it is remembered for about memory. A pause is no
// sign that the path has changed, so one step takes at most a quarter.
func fade(d, elapsed, memory time.Duration) time.Duration {
	return d - time.Duration(float64(d)*min(max(elapsed.Seconds()/memory.Seconds(), 0), 0.25))
}

// A transit is the way of one full packet. It arrived on the receiver's clock, so only differences
// between delays mean anything.
type transit struct {
	departure
	arrived time.Duration
	lost    uint24 // the receiver's count
}

func (t transit) delay() time.Duration { return t.arrived - t.at }

// delayAt returns the delay without the wait behind its own batch, if that passed at r.
func (t transit) delayAt(r Rate) time.Duration { return t.delay() - r.timeFor(float64(t.ahead)) }

// earlyAfter returns how much of the fall in delay since an earlier packet a queue that drains at speed
// does not explain. It is negative if that explains all.
func (t transit) earlyAfter(earlier transit, speed Rate) time.Duration {
	sent := max(t.at-earlier.at, 1)
	soonest := sent
	if speed > 0 {
		// Lost packets may never have entered the queue.
		passed := float64(t.bytes-earlier.bytes) - float64(t.lost.since(earlier.lost))*float64(t.size)
		soonest = max(min(sent, speed.timeFor(max(passed, 0))), 1)
	}
	// The speed may be a little low. What came early is counted in the time that it took to send.
	early := soonest*15/16 - (t.arrived - earlier.arrived)
	return time.Duration(float64(early) * min(float64(sent)/float64(soonest), 1/fairShare))
}
