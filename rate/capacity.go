package rate

import "time"

// pairTotals sums the bytes and the arrival gaps of packet pairs.
type pairTotals struct{ bytes, seconds float64 }

func (s pairTotals) plus(t pairTotals) pairTotals {
	return pairTotals{s.bytes + t.bytes, s.seconds + t.seconds}
}

// atLeast returns s with its gaps shortened, if need be, so that its rate is at least r.
func (s pairTotals) atLeast(r Rate) pairTotals {
	return pairTotals{s.bytes, min(s.seconds, r.timeFor(s.bytes).Seconds())}
}

// rate returns the capacity that the pairs show, or 0 if they show none.
func (s pairTotals) rate() Rate {
	if s.seconds <= 0 {
		return 0
	}
	return Rate(8 * s.bytes / s.seconds)
}

// A capacityFilter estimates the capacity from packet pairs. Shapers and network cards deliver packets
// in clumps, so only the mean of many gaps is right. But one stall between the two packets of a pair
// ruins a mean. So the filter takes the median of three means.
type capacityFilter struct {
	readings [3]pairTotals // oldest first
	current  pairTotals    // the reading that is being collected
}

// The gaps in one reading add up to between these, so as to span several clumps.
const minReading, maxReading = 2 * time.Millisecond, 16 * time.Millisecond

// add takes a sample's pairs. A path with more delay noise has longer clumps, and so gets longer
// readings. A reading is never under the rate that arrived, since the capacity cannot be.
func (f *capacityFilter) add(s pairTotals, noise time.Duration, arrived Rate) {
	if s.seconds < 0 {
		return
	}
	if f.current = f.current.plus(s); f.current.seconds >= min(max(4*noise, minReading), maxReading).Seconds() {
		*f = capacityFilter{readings: [3]pairTotals{f.readings[1], f.readings[2], f.current.atLeast(arrived)}}
	}
}

// rate returns the capacity, or 0 if it is unknown.
func (f *capacityFilter) rate() Rate {
	a, b, c := f.readings[0].rate(), f.readings[1].rate(), f.readings[2].rate()
	if a == 0 {
		return max(b, f.readings[2].plus(f.current).rate())
	}
	return median(a, b, c)
}

func median(a, b, c Rate) Rate { return max(min(a, b), min(max(a, b), c)) }
