package gf256

// A Tier is a set of kernels for one kind of CPU.
type Tier int

// The tiers. All give the same results.
const (
	Portable Tier = iota // plain Go
	AVX2
	AVX512 // with GFNI
	NEON
)

func (t Tier) String() string {
	return [...]string{Portable: "portable", AVX2: "avx2", AVX512: "avx512-gfni", NEON: "neon"}[t]
}

// active is the tier in use: the fastest, unless one is forced.
var active = Tiers()[0]

// Tiers lists the tiers that this CPU can run, fastest first.
func Tiers() []Tier { return append(vectorTiers(), Portable) }

// ProductCost returns roughly how many rows [Table.Sum] adds while [Table.Dot] adds one.
func ProductCost() int {
	if active == Portable {
		return 20
	}
	return 2
}

// Force makes every Table use t, one of [Tiers], until restore is called. It is for
// tests and benchmarks, and must not run concurrently with any use of the package.
func Force(t Tier) (restore func()) {
	previous := active
	active = t
	return func() { active = previous }
}
