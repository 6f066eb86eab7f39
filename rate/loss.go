package rate

import "math"

// A lossCount counts how many packets were sent and how many of them were lost.
type lossCount struct {
	sent, lost float32
	runs       float32 // unbroken runs of lost packets
}

func (t lossCount) plus(u lossCount) lossCount {
	return lossCount{t.sent + u.sent, t.lost + u.lost, t.runs + u.runs}
}

// atMost scales t down to so many packets, which makes old counts fade.
func (t lossCount) atMost(packets float32) lossCount {
	if t.sent <= packets {
		return t
	}
	keep := packets / t.sent
	return lossCount{packets, t.lost * keep, t.runs * keep}
}

// loss returns the share lost. It stays under 1, so that callers can divide by 1 - loss.
func (t lossCount) loss() float64 {
	return min(max(float64(t.lost/max(t.sent, 1)), 0), 0.9999)
}

// burstiness returns how many times more the count of losses varies than if they
// were independent, going by the mean length of their runs.
func (t lossCount) burstiness() float64 {
	run := float64(t.lost / max(t.runs, 1))
	return max(2*run*(1-t.loss())-1, 1)
}

// evidence weighs whether t and u have different loss rates. It is the G
// statistic, the square of a count of standard deviations, and is negative when
// t lost less.
func (t lossCount) evidence(u lossCount) float64 {
	both := t.plus(u)
	g := 2 * (both.entropy() - t.entropy() - u.entropy()) / max(t.burstiness(), u.burstiness())
	return math.Copysign(max(g, 0), t.loss()-u.loss())
}

// entropy returns the surprise in t's losses at its own loss rate, in nats.
func (t lossCount) entropy() float64 {
	p := t.loss()
	if p == 0 {
		return 0
	}
	return -float64(t.sent) * (p*math.Log(p) + (1-p)*math.Log1p(-p))
}

// ambientLoss learns the loss that a path has at any rate, such as radio noise, and detects loss above
// that level.
//
// The newest samples wait before they count as ambient. Otherwise a slowly
// rising rate would have its own loss learnt as the path's.
type ambientLoss struct {
	settled lossCount
	waiting [8]lossCount // oldest first
	suspect uint8        // bit i: waiting[i] may have met congestion, so will never settle
}

const (
	// strongEvidence is a value of lossCount.evidence that chance gives about once in 5,000 tries.
	strongEvidence = 13
	// ambientMemory is how many packets the level rests on. Its standard error is then 0.3% at most.
	ambientMemory = 30_000
	// ambientKnown is how many packets make a first estimate.
	ambientKnown = 24
)

// plausibleLoss stands in for the level until it is known. Heavier loss is taken for congestion until
// a lower rate shows that it is not.
var plausibleLoss = lossCount{sent: 1000, lost: 300, runs: 210}

// level returns all that counts as ambient so far.
func (a *ambientLoss) level() lossCount { return a.before(len(a.waiting)) }

// before returns the level without the samples from waiting[n] on.
func (a *ambientLoss) before(n int) lossCount {
	level := a.settled
	for i, t := range a.waiting[:n] {
		if a.suspect&(1<<i) == 0 {
			level = level.plus(t)
		}
	}
	return level
}

// add takes a sample. If loss has lately been significantly above the ambient level, it returns the
// share of packets lost beyond that level.
func (a *ambientLoss) add(t lossCount, suspect bool) (excess float64) {
	if level := a.level(); level.sent < ambientKnown && t.evidence(plausibleLoss) > strongEvidence/2 {
		return 1 - (1-t.loss())/(1-plausibleLoss.loss())
	} else if !suspect && t.evidence(level) < -1.5*strongEvidence {
		a.adopt(t)
		return 0
	}
	a.push(t, suspect)
	start, recent := a.rise()
	if recent.sent == 0 {
		return 0
	}
	*a = ambientLoss{settled: a.before(start)}
	return 1 - (1-max(recent.loss(), t.loss()))/(1-a.settled.loss())
}

func (a *ambientLoss) push(t lossCount, suspect bool) {
	const last = len(a.waiting) - 1
	a.settled = a.before(1).atMost(ambientMemory)
	copy(a.waiting[:], a.waiting[1:])
	a.waiting[last] = t
	a.suspect >>= 1
	if suspect {
		a.suspect |= 1 << last
	}
}

// rise finds the waiting sample at which loss most clearly rose, and the count
// from there on, which is empty if no rise is significant.
func (a *ambientLoss) rise() (start int, since lossCount) {
	best, recent := float64(strongEvidence), lossCount{}
	for i := len(a.waiting) - 1; i >= 0; i-- {
		recent = recent.plus(a.waiting[i])
		if evidence := recent.evidence(a.before(i)); evidence > best {
			best, start, since = evidence, i, recent
		}
	}
	return start, since
}

// adopt replaces the level with t.
func (a *ambientLoss) adopt(t lossCount) { *a = ambientLoss{settled: t} }
