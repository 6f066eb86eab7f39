package rate

import "time"

// spacing sums the gaps of packet pairs.
type spacing struct{ bytes, seconds float64 }

func (s spacing) plus(t spacing) spacing { return spacing{s.bytes + t.bytes, s.seconds + t.seconds} }

// atLeast returns s as if it showed r, if it shows less.
func (s spacing) atLeast(r Rate) spacing {
	return spacing{s.bytes, min(s.seconds, r.timeFor(s.bytes).Seconds())}
}

// rate returns the capacity that the pairs show, or 0 if they show none.
func (s spacing) rate() Rate {
	if s.seconds <= 0 {
		return 0
	}
	return Rate(8 * s.bytes / s.seconds)
}

// A gauge estimates the capacity from packet pairs. Shapers and network cards
// deliver packets in clumps, so that only the mean of many gaps is right, and a
// stall between the two packets of a pair ruins any mean. So the gauge takes the
// median of three means.
type gauge struct {
	readings [3]spacing // oldest first
	open     spacing    // the next one
}

// The gaps in one reading add up to between these, so as to span several clumps.
const minReading, maxReading = 2 * time.Millisecond, 16 * time.Millisecond

// add takes a sample's pairs. Longer clumps show as more noise in the delay. The
// capacity cannot be less than what arrives.
func (g *gauge) add(s spacing, noise time.Duration, arrived Rate) {
	if s.seconds < 0 {
		return
	}
	if g.open = g.open.plus(s); g.open.seconds >= min(max(4*noise, minReading), maxReading).Seconds() {
		*g = gauge{readings: [3]spacing{g.readings[1], g.readings[2], g.open.atLeast(arrived)}}
	}
}

// rate returns the capacity, or 0 if it is unknown.
func (g *gauge) rate() Rate {
	a, b, c := g.readings[0].rate(), g.readings[1].rate(), g.readings[2].rate()
	if a == 0 {
		return max(b, g.readings[2].plus(g.open).rate())
	}
	return median(a, b, c)
}

func median(a, b, c Rate) Rate { return max(min(a, b), min(max(a, b), c)) }
