// Package redundancy says how many symbols of an erasure-coded block to send
// over a link that loses each packet independently.
//
// It sums the binomial tail exactly, so it is as right for a block of one
// symbol, or a loss of one in a billion, as for the common case. Every function
// is safe for concurrent use, allocates nothing and accepts any argument: a
// loss or a fraction is clamped to 0..1, and NaN counts as the worst case.
package redundancy

import "math"

// MaxSymbols is the number of distinct symbols that a RaptorQ block has. It is
// the answer when no smaller number meets the target.
const MaxSymbols = 1 << 24

// Symbols returns the least number of symbols to send so that a RaptorQ block
// of k source symbols fails to decode with at most the given probability, when
// each symbol is lost with probability loss.
//
// It counts the code's own failures: one in a hundred with exactly k symbols,
// and a hundred times fewer with each further one. To meet a target for a whole
// transfer, divide it by the number of blocks.
//
// The result is 0 if k is not positive, and never more than [MaxSymbols].
func Symbols(k int, loss, failure float64) int {
	return raptorQ.symbols(k, loss, failure)
}

// IdealSymbols is [Symbols] for a code that always decodes from any k symbols,
// as Reed-Solomon does.
func IdealSymbols(k int, loss, failure float64) int {
	return ideal.symbols(k, loss, failure)
}

// PrioritySymbols returns a block's share of a Priority Encoding Transmission:
// the number of its symbols to send so that a random fraction of all packets
// recovers it. That is k/fraction, plus the margin that failure calls for.
func PrioritySymbols(k int, fraction, failure float64) int {
	return Symbols(k, 1-fraction, failure)
}

// A code is an erasure code, known by the chance that k symbols fail to decode.
// With h further symbols the chance is that to the power of h+1.
type code float64

const (
	ideal   code = 0
	raptorQ code = 0.01 // the bound of RFC 6330, section 5.8
)

// symbols bisects for the least count that meets the target.
func (c code) symbols(k int, loss, failure float64) int {
	if k <= 0 {
		return 0
	}
	if k >= MaxSymbols || loss >= 1 || math.IsNaN(loss) || failure <= 0 || math.IsNaN(failure) {
		return MaxSymbols
	}
	loss = max(loss, 0)

	// The answer is in (short, enough]. It lies a few standard deviations above
	// the count that delivers k on average, so step from there.
	short, enough := k-1, int(min(float64(k)/(1-loss), MaxSymbols))
	step := 4 + int(min(4*math.Sqrt(float64(k)*loss)/(1-loss), MaxSymbols))
	for c.failure(k, enough, loss) > failure {
		if enough == MaxSymbols {
			return MaxSymbols
		}
		short, enough = enough, min(enough+step, MaxSymbols)
		step *= 2
	}
	for enough-short > 1 {
		if middle := short + (enough-short)/2; c.failure(k, middle, loss) > failure {
			short = middle
		} else {
			enough = middle
		}
	}
	return enough
}

// failure returns the chance that a block of k symbols does not decode when
// sent >= k of them are sent.
func (c code) failure(k, sent int, loss float64) float64 {
	if loss == 0 {
		return math.Pow(float64(c), float64(sent-k+1))
	}
	heard := binomial{n: sent, loss: loss}
	if c == ideal {
		return heard.below(k)
	}
	return heard.below(k) + float64(c)*heard.from(k, float64(c))
}
