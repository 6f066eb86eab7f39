package sendcore

import "fmt"

// A Verdict says what a transfer failed to do. The zero value means success.
type Verdict struct {
	// Problems are phrases that follow "not every receiver finished".
	Problems []string
	// Missing are the indexes of the hosts that had to answer and never did.
	Missing []int
}

// Verdict judges a transfer that Step ended without giving up. Take the snapshots once
// the runs are Over, because a receiver can still join while a run is closing.
func (s *Supervisor) Verdict(runs []Snapshot) Verdict {
	total, v := Total(runs), Verdict{Missing: s.missingHosts(runs)}
	if all := total.All(); total.Done < all {
		v.Problems = append(v.Problems, fmt.Sprintf("%d of %d did not", all-total.Done, all))
	}
	if total.All() < s.config.Expect {
		v.Problems = append(v.Problems, fmt.Sprintf("only %d of the %d expected came", total.All(), s.config.Expect))
	}
	return v
}
