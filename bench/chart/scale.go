package chart

import (
	"math"
	"slices"
	"strconv"
)

// maxSteps between the ticks of a linear axis keep its labels apart.
const maxSteps = 8

// A scale places values between two pixels. Its first and last ticks lie on them.
type scale struct {
	ticks    []float64
	log      bool
	from, to float64
}

func newScale(a Axis, values []float64, from, to float64) scale {
	if len(values) == 0 {
		values = []float64{1}
	}
	if a.Log {
		return scale{decades(slices.Min(values), slices.Max(values)), true, from, to}
	}
	return scale{roundSteps(slices.Max(values)), false, from, to}
}

// decades returns the powers of ten that enclose a range; at least two.
func decades(low, high float64) []float64 {
	const slack = 1e-9 // the logarithm of a power of ten may be just off
	first := int(math.Floor(math.Log10(max(low, math.SmallestNonzeroFloat32)) + slack))
	ticks := []float64{math.Pow10(first)}
	for len(ticks) < 2 || ticks[len(ticks)-1] < high {
		ticks = append(ticks, math.Pow10(first+len(ticks)))
	}
	return ticks
}

// roundSteps returns ticks from 0 to high or just above, 1, 2 or 5 times a power of ten apart.
func roundSteps(high float64) []float64 {
	if high <= 0 {
		high = 1
	}
	unit := math.Pow10(int(math.Floor(math.Log10(high / maxSteps))))
	step := 10 * unit
	for _, factor := range []float64{5, 2, 1} {
		if high <= factor*unit*maxSteps {
			step = factor * unit
		}
	}
	ticks := []float64{0}
	for ticks[len(ticks)-1] < high {
		ticks = append(ticks, float64(len(ticks))*step)
	}
	return ticks
}

func (s scale) place(value float64) float64 {
	low, high := s.ticks[0], s.ticks[len(s.ticks)-1]
	if s.log {
		value, low, high = math.Log(value), math.Log(low), math.Log(high)
	}
	return s.from + (s.to-s.from)*(value-low)/(high-low)
}

// tickLabel goes through 32 bits, so that three steps of 0.1 read 0.3.
func tickLabel(tick float64) string { return strconv.FormatFloat(tick, 'f', -1, 32) }
