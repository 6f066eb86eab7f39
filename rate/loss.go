package rate

import "math"

// A tally counts the fate of some packets.
type tally struct {
	sent, lost float32
	runs       float32 // unbroken runs of lost packets
}

func (t tally) plus(u tally) tally {
	return tally{t.sent + u.sent, t.lost + u.lost, t.runs + u.runs}
}

// atMost scales t down to so many packets, which makes old counts fade.
func (t tally) atMost(packets float32) tally {
	if t.sent <= packets {
		return t
	}
	keep := packets / t.sent
	return tally{packets, t.lost * keep, t.runs * keep}
}

// loss returns the share lost. It stays under 1, so that what is left can divide.
func (t tally) loss() float64 {
	return min(max(float64(t.lost/max(t.sent, 1)), 0), 0.9999)
}

// clumping returns how many times more the count of losses varies than if they
// were independent, going by the mean length of their runs.
func (t tally) clumping() float64 {
	run := float64(t.lost / max(t.runs, 1))
	return max(2*run*(1-t.loss())-1, 1)
}

// evidence weighs whether t and u have different loss rates. It is the G
// statistic, the square of a count of standard deviations, and is negative when
// t lost less.
func (t tally) evidence(u tally) float64 {
	both := t.plus(u)
	g := 2 * (both.entropy() - t.entropy() - u.entropy()) / max(t.clumping(), u.clumping())
	return math.Copysign(max(g, 0), t.loss()-u.loss())
}

// entropy returns the surprise in t's losses at its own loss rate, in nats.
func (t tally) entropy() float64 {
	p := t.loss()
	if p == 0 {
		return 0
	}
	return -float64(t.sent) * (p*math.Log(p) + (1-p)*math.Log1p(-p))
}

// ambient learns the loss that a path has whatever the rate, and finds the loss
// that stands above it.
//
// The newest samples wait before they count as ambient. Otherwise a slowly
// rising rate would have its own loss learnt as the path's.
type ambient struct {
	settled tally
	waiting [8]tally // oldest first
	suspect uint8    // bit i: waiting[i] may have met congestion, so will never settle
}

const (
	// significant is the evidence that chance gives about once in 5,000 tries.
	significant = 13
	// ambientMemory is how many packets the level rests on, which gives 0.3% at worst.
	ambientMemory = 30_000
	// ambientKnown is how many packets make a first estimate.
	ambientKnown = 24
)

// plausible stands in for the level until it is known. Heavier loss is taken for
// congestion until a lower rate shows that it is not.
var plausible = tally{sent: 1000, lost: 300, runs: 210}

// level returns all that counts as ambient so far.
func (a *ambient) level() tally { return a.before(len(a.waiting)) }

// before returns the level without the samples from waiting[n] on.
func (a *ambient) before(n int) tally {
	level := a.settled
	for i, t := range a.waiting[:n] {
		if a.suspect&(1<<i) == 0 {
			level = level.plus(t)
		}
	}
	return level
}

// judge takes a sample, and returns the share of packets lost beyond the ambient
// level if that has lately been significant.
func (a *ambient) judge(t tally, suspect bool) (excess float64) {
	if level := a.level(); level.sent < ambientKnown && t.evidence(plausible) > significant/2 {
		return 1 - (1-t.loss())/(1-plausible.loss())
	} else if !suspect && t.evidence(level) < -1.5*significant {
		a.adopt(t)
		return 0
	}
	a.push(t, suspect)
	start, recent := a.rise()
	if recent.sent == 0 {
		return 0
	}
	*a = ambient{settled: a.before(start)}
	return 1 - (1-max(recent.loss(), t.loss()))/(1-a.settled.loss())
}

func (a *ambient) push(t tally, suspect bool) {
	const last = len(a.waiting) - 1
	a.settled = a.before(1).atMost(ambientMemory)
	copy(a.waiting[:], a.waiting[1:])
	a.waiting[last] = t
	a.suspect >>= 1
	if suspect {
		a.suspect |= 1 << last
	}
}

// rise finds the waiting sample at which loss most clearly rose, and the tally
// from there on, which is empty if no rise is significant.
func (a *ambient) rise() (start int, since tally) {
	best, recent := float64(significant), tally{}
	for i := len(a.waiting) - 1; i >= 0; i-- {
		recent = recent.plus(a.waiting[i])
		if evidence := recent.evidence(a.before(i)); evidence > best {
			best, start, since = evidence, i, recent
		}
	}
	return start, since
}

// adopt replaces the level with t.
func (a *ambient) adopt(t tally) { *a = ambient{settled: t} }
