package acks

import "time"

const (
	// smoothing is the inverse of how far the RTT moves toward each sample.
	smoothing = 10
	// baseEpoch is how long the lowest sample counts as the base RTT. It expires so that a
	// change to a longer route is not mistaken for a permanent queue.
	baseEpoch = time.Minute
	// queueingLimit is how far the RTT may exceed its base in good mode. It is above a radio
	// link's jitter, and below the delay at which reports become useless.
	queueingLimit = 100 * time.Millisecond
	// badSlowdown is how many times rarer packets are in bad mode.
	badSlowdown = 3

	// The penalty is how long conditions must be good before bad mode ends.
	firstPenalty = 4 * time.Second
	minPenalty   = time.Second
	maxPenalty   = time.Minute
	// Each probation spent in good mode halves the penalty. Returning to bad mode within the
	// first one doubles it.
	probation = 10 * time.Second
)

// roundTrip keeps the smoothed RTT and the path's base RTT, which is the lowest
// sample of this epoch and the one before.
type roundTrip struct {
	smoothed         time.Duration
	lowest, previous time.Duration
	epochEnd         time.Duration
	sampled          bool
}

func (r *roundTrip) add(now, sample time.Duration) {
	if !r.sampled {
		*r = roundTrip{smoothed: sample, lowest: sample, previous: sample, epochEnd: now + baseEpoch, sampled: true}
		return
	}
	if now >= r.epochEnd {
		r.previous, r.lowest, r.epochEnd = r.lowest, sample, now+baseEpoch
	}
	r.lowest = min(r.lowest, sample)
	r.smoothed += (sample - r.smoothed) / smoothing
}

// queueing returns how far the smoothed RTT stands above the base.
func (r *roundTrip) queueing() time.Duration {
	return r.smoothed - min(r.lowest, r.previous)
}

// congestionMode switches between good mode and bad mode, in which fewer packets are
// sent. Each quick relapse makes it wait longer before it returns to good mode.
type congestionMode struct {
	bad     bool
	penalty time.Duration // 0 until the first bad mode
	since   time.Duration // when good mode began; in bad mode, the last congestion
}

func (m *congestionMode) update(now time.Duration, congested bool) {
	switch {
	case congested && !m.bad:
		m.bad, m.penalty, m.since = true, m.penaltyAfter(now-m.since), now
	case congested:
		m.since = now
	case m.bad && now-m.since >= m.penalty:
		m.bad, m.since = false, now
	}
}

// penaltyAfter returns the penalty for entering bad mode after the given time in good
// mode.
func (m *congestionMode) penaltyAfter(good time.Duration) time.Duration {
	switch {
	case m.penalty == 0:
		return firstPenalty
	case good < probation:
		return min(2*m.penalty, maxPenalty)
	default:
		return max(m.penalty>>(good/probation), minPenalty)
	}
}
