package redundancy

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

// Christopher Taylor's examples, by the exact sum.
func TestIdealRepairAtThreePercent(t *testing.T) {
	for k, want := range map[int]int{100: 15, 1000: 61, 64_000: 2198} {
		if got := IdealSymbols(k, 0.03, 1e-6) - k; got != want {
			t.Errorf("k = %d: %d repair symbols, want %d", k, got, want)
		}
	}
}

// slowFailure adds up every term, in floats whose exponent cannot underflow.
func slowFailure(c code, k, sent int, loss float64) float64 {
	number := func(x float64) *big.Float { return big.NewFloat(x).SetPrec(128) }
	chance, undecoded, sum := number(1), number(1), number(0)
	for range sent {
		chance.Mul(chance, number(loss))
	}
	for heard := 0; heard <= min(sent, k+50); heard++ {
		if heard >= k {
			undecoded.Mul(undecoded, number(float64(c)))
		}
		sum.Add(sum, number(0).Mul(chance, undecoded))
		chance.Mul(chance, number(float64(sent-heard)*(1-loss)/(float64(heard+1)*loss)))
	}
	f, _ := sum.Float64()
	return f
}

func TestCountIsTheLeastThatMeetsTheTarget(t *testing.T) {
	check := func(c code, k int, loss, failure float64) {
		n := c.symbols(k, loss, failure)
		if got := slowFailure(c, k, n, loss); got > failure {
			t.Errorf("code %v, k = %d, loss %v: %d symbols fail with %v, over %v", c, k, loss, n, got, failure)
		}
		if got := slowFailure(c, k, n-1, loss); got <= failure {
			t.Errorf("code %v, k = %d, loss %v: %d symbols would do for %v", c, k, loss, n-1, failure)
		}
	}
	for _, c := range []code{ideal, raptorQ} {
		for _, k := range []int{1, 2, 10, 730} {
			for _, loss := range []float64{1e-12, 1e-4, 0.05, 0.5, 0.97} {
				for _, failure := range []float64{0.93, 0.3, 2e-3, 2e-6, 2e-30} {
					check(c, k, loss, failure)
				}
			}
		}
		check(c, 1, 0.9999, 1e-6)
		check(c, 100, 0.999, 1e-6)
		check(c, 56_403, 1e-9, 2e-6)
		check(c, 56_403, 0.1, 1e-6)
	}
}

func TestAgreesWithMonteCarlo(t *testing.T) {
	const trials = 40_000
	random := rand.New(rand.NewPCG(1, 2))
	tests := []struct {
		k    int
		loss float64
	}{{1, 0.5}, {10, 0.0001}, {20, 0.8}, {200, 0.1}}
	for _, tt := range tests {
		sent, failures := Symbols(tt.k, tt.loss, 0.02), 0.0
		for range trials {
			lacks := tt.k
			for range sent {
				// The symbol that should complete the block is of no use one time in 100.
				if random.Float64() >= tt.loss && (lacks != 1 || random.Float64() >= 0.01) {
					lacks--
				}
			}
			if lacks > 0 {
				failures++
			}
		}
		if want := trials * raptorQ.failure(tt.k, sent, tt.loss); math.Abs(failures-want) > 4*math.Sqrt(want) {
			t.Errorf("k = %d, loss %v: %v failures, want about %.0f", tt.k, tt.loss, failures, want)
		}
	}
}

func TestEdges(t *testing.T) {
	tests := []struct {
		k             int
		loss, failure float64
		want          int
	}{
		{0, 0.5, 1e-6, 0},
		{-1, 0.5, 1e-6, 0},
		{10, 0, 0.02, 10},
		{10, 0, 2e-6, 12},
		{10, -1, 2e-6, 12},
		{10, 5e-324, 2e-6, 12},
		{10, 0.5, 1, 10},
		{10, 0.5, math.Inf(1), 10},
		{10, 0.5, 0, MaxSymbols},
		{10, 0.5, math.NaN(), MaxSymbols},
		{10, 1, 1e-6, MaxSymbols},
		{10, 1 - 1e-15, 1e-6, MaxSymbols},
		{10, math.NaN(), 1e-6, MaxSymbols},
		{56_403, 0.999, 1e-6, MaxSymbols},
		{math.MaxInt, 0, 1e-6, MaxSymbols},
	}
	for _, tt := range tests {
		if got := Symbols(tt.k, tt.loss, tt.failure); got != tt.want {
			t.Errorf("Symbols(%d, %v, %v) = %d, want %d", tt.k, tt.loss, tt.failure, got, tt.want)
		}
	}
}

func TestPriorityCostsSizeOverFraction(t *testing.T) {
	const k = 56_403
	for _, fraction := range []float64{0.01, 0.25, 1} {
		if margin := float64(PrioritySymbols(k, fraction, 1e-6)) * fraction / k; margin <= 1 || margin > 1.025 {
			t.Errorf("fraction %v costs %v x k/fraction", fraction, margin)
		}
	}
}

func FuzzSymbols(f *testing.F) {
	f.Add(730, 0.1, 1e-6)
	f.Add(1, 0.999999, 1e-300)
	f.Add(MaxSymbols-1, 1e-300, 0.5)
	f.Fuzz(func(t *testing.T, k int, loss, failure float64) {
		n := Symbols(k, loss, failure)
		if n < min(k, MaxSymbols) || n > MaxSymbols || n < IdealSymbols(k, loss, failure)-1 {
			t.Errorf("Symbols(%d, %v, %v) = %d", k, loss, failure, n)
		}
	})
}

func BenchmarkSymbols(b *testing.B) {
	for b.Loop() {
		Symbols(730, 0.1, 1e-3)
	}
}
