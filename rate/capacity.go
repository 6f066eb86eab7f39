package rate

import (
	"math"
	"time"
)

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

// A capacityFilter estimates the capacity from packet pairs. Shapers, network cards and radios deliver
// packets in clumps, so only the mean of many gaps is right. But one stall between the two packets of a pair
// ruins a mean. So the filter takes the median of three means, called readings.
type capacityFilter struct {
	readings [3]pairTotals // oldest first
	current  pairTotals    // the reading that is being collected
	length   time.Duration // what its gaps must add up to
	rough    bool          // the path was rough at the last sample
	clump    time.Duration // how long the longest gaps are
	least    Rate          // what last arrived
}

const (
	// The gaps in one reading add up to between these, so as to span several clumps.
	minReading, maxReading = 2 * time.Millisecond, 128 * time.Millisecond
	// A stall does little harm to readings of longReading or more, so they are simply added up.
	longReading = 32 * time.Millisecond
	// minClump is the least that the gaps between clumps are taken to be.
	minClump = 4 * time.Millisecond
	// Two readings agree if they are within this factor.
	agreement = 1.1
)

// add takes a sample's pairs. A path with more delay noise has longer clumps, and so gets longer
// readings. So does one whose readings disagree. A reading is never under the rate that arrived, since
// the capacity cannot be.
func (f *capacityFilter) add(s pairTotals, d *delays, arrived Rate) {
	if s.seconds < 0 {
		return
	}
	f.length = min(max(f.length, min(4*d.noise(), longReading/2), minReading), maxReading)
	if d.jitter.rough() {
		if !f.rough && d.jitter.spoilsPairs() {
			f.readings, f.current = [3]pairTotals{}, pairTotals{}
		}
		f.length = maxReading
	} else if f.rough {
		f.length = longReading / 2
	}
	f.rough = d.jitter.rough()
	f.clump = max(f.clump*63/64, minClump, d.jitter.aggregation, 4*d.jitter.scatter)
	f.current, f.least = f.current.plus(s), arrived
	if !f.pooled() && arrived > agreement*f.rate() {
		for i, r := range f.readings {
			f.readings[i] = r.atLeast(arrived) // the path has become faster
		}
	}
	if f.current.seconds < f.length.Seconds() {
		return
	}
	if !f.pooled() {
		f.current = f.current.atLeast(arrived)
	}
	f.readings, f.current = [3]pairTotals{f.readings[1], f.readings[2], f.current}, pairTotals{}
	a, b, c := f.readings[0].rate(), f.readings[1].rate(), f.readings[2].rate()
	middle := median(a, b, c)
	switch {
	case a == 0:
	case agree(a, b, c):
		f.length /= 2
	case min(max(a, b, c)/middle, middle/min(a, b, c)) > agreement:
		f.length *= 2
	}
}

// rate returns the capacity, or 0 if it is unknown.
func (f *capacityFilter) rate() Rate {
	a, b, c := f.readings[0], f.readings[1], f.readings[2]
	switch {
	case f.pooled():
		return max(f.total().plus(f.current).rate(), f.least)
	case a.rate() == 0:
		return max(b.rate(), c.plus(f.current).rate())
	}
	return median(a.rate(), b.rate(), c.rate())
}

// total adds up the finished readings.
func (f *capacityFilter) total() pairTotals {
	return f.readings[0].plus(f.readings[1]).plus(f.readings[2])
}

// pooled reports whether the readings are long, and so the capacity is known only roughly.
func (f *capacityFilter) pooled() bool { return f.length >= longReading }

// atLeast returns a rate that the capacity is very likely above, or 0 if there is none yet.
func (f *capacityFilter) atLeast() Rate {
	a, b, c := f.readings[0], f.readings[1], f.readings[2]
	switch low := min(a.rate(), b.rate(), c.rate()); {
	case !f.pooled():
		return low * (low / max(a.rate(), b.rate(), c.rate(), 1))
	case f.total().seconds < maxReading.Seconds():
		return 0
	}
	return f.rate() / f.spread()
}

// spread returns the factor by which pooled readings may be off. Nearly all of their time is in a few long
// gaps, whose number is a matter of chance.
func (f *capacityFilter) spread() Rate {
	const deviations = 2.5
	seconds := f.total().plus(f.current).seconds
	return Rate(1 + deviations*math.Sqrt(f.clump.Seconds()/max(seconds, f.clump.Seconds())))
}

// atMost returns a rate that the capacity is very likely under, or 0 if there is none yet.
func (f *capacityFilter) atMost() Rate {
	if f.pooled() {
		return f.rate() * f.spread()
	}
	return f.rate()
}

func agree(a, b, c Rate) bool { return max(a, b, c) < agreement*min(a, b, c) }

func median(a, b, c Rate) Rate { return max(min(a, b), min(max(a, b), c)) }
