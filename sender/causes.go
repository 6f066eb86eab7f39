package sender

import "slices"

// A reach is what is known of whether packets get to one destination and back.
type reach struct {
	name            string
	group, answered bool
	// writeErr is why writes to it fail at present, or nil.
	writeErr error
}

// suspects returns the destinations where receivers may be missing, and the causes that nothing has ruled out.
func suspects(all []reach) (names, causes []string) {
	// A host that has answered is not the trouble, unless all have and more receivers are expected behind them.
	open := slices.DeleteFunc(slices.Clone(all), func(r reach) bool { return r.answered && !r.group })
	if len(open) == 0 {
		open = all
	}
	for _, r := range open {
		names = append(names, r.name)
		for _, cause := range r.causes() {
			if !slices.Contains(causes, cause) {
				causes = append(causes, cause)
			}
		}
	}
	return names, causes
}

func (r reach) causes() []string {
	if r.writeErr != nil {
		return []string{r.writeErr.Error()}
	}
	causes := []string{"no receiver is running there", "a firewall drops UDP to that port, or the answers to ours"}
	if r.answered {
		causes = []string{"the others are not running yet", "their firewalls drop UDP to that port"}
	}
	if r.group {
		causes = append(causes, "the receivers are on another interface", "the TTL is too low to cross a router")
	}
	if r.group && !r.answered {
		causes = append(causes, "a switch does IGMP snooping without a querier")
	}
	return append(causes, "the receivers have another key or trust another signer")
}
