package redundancy_test

import (
	"fmt"

	"downpour/codec/redundancy"
)

// A file of 100 blocks crosses a link that loses 5% of its packets, and may fail
// once in a million times.
func Example() {
	const blocks, k, failure = 100, 1000, 1e-6

	fmt.Println("symbols a block:", redundancy.Symbols(k, 0.05, failure/blocks))
	fmt.Println("to recover it from a quarter of them:", redundancy.PrioritySymbols(k, 0.25, failure/blocks))
	// Output:
	// symbols a block: 1100
	// to recover it from a quarter of them: 4651
}
