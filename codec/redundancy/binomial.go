package redundancy

import "math"

// negligible is the share of a sum under which its falling terms are dropped.
const negligible = 1e-12

// binomial is the distribution of how many of n packets arrive, for
// 0 < loss < 1. Its sums start at their largest term and run outward, so they
// neither underflow nor visit more than a few standard deviations.
type binomial struct {
	n    int
	loss float64
}

// below returns the chance that fewer than k arrive, for 1 <= k <= n.
func (b binomial) below(k int) float64 {
	if float64(k-1) > float64(b.n)*(1-b.loss) {
		return 1 - b.from(k, 1)
	}
	return math.Exp(b.logChance(k-1)) * (1 + b.sumDown(k-1, 0, 1))
}

// from returns the sum, over m >= k, of the chance that m arrive times
// decay^(m-k).
func (b binomial) from(k int, decay float64) float64 {
	odds := decay * (1 - b.loss) / b.loss
	peak := min(max(k, int(float64(b.n+1)/(1+1/odds))), b.n)
	largest := math.Exp(b.logChance(peak) + float64(peak-k)*math.Log(decay))
	return largest * (b.sumDown(peak, k, decay) + 1 + b.sumUp(peak, decay))
}

// sumDown adds the terms from m-1 down to last, in units of the term at m.
func (b binomial) sumDown(m, last int, decay float64) float64 {
	odds := b.loss / ((1 - b.loss) * decay)
	sum := 0.0
	for term := 1.0; m > last && term > negligible; m-- {
		term *= odds * float64(m) / float64(b.n-m+1)
		sum += term
	}
	return sum
}

// sumUp adds the terms above m, in units of the term at m.
func (b binomial) sumUp(m int, decay float64) float64 {
	odds := decay * (1 - b.loss) / b.loss
	sum := 0.0
	for term := 1.0; m < b.n && term > negligible; m++ {
		term *= odds * float64(b.n-m) / float64(m+1)
		sum += term
	}
	return sum
}

// logChance returns the logarithm of the chance that exactly m arrive.
func (b binomial) logChance(m int) float64 {
	ways := logFactorial(b.n) - logFactorial(m) - logFactorial(b.n-m)
	return ways + float64(m)*math.Log1p(-b.loss) + float64(b.n-m)*math.Log(b.loss)
}

func logFactorial(n int) float64 {
	v, _ := math.Lgamma(float64(n) + 1)
	return v
}
