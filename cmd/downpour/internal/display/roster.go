package display

import (
	"cmp"

	"downpour/internal/base/units"
	"downpour/sender"
)

// A roster keeps the latest state of each receiver, in the order of their coming. The zero value is empty.
type roster struct {
	receivers []sender.Receiver
	byID      map[string]int
}

// update takes a receiver's new state, and reports whether it is back after it was stopped or lost.
func (r *roster) update(now sender.Receiver) (back bool) {
	i, known := r.byID[now.ID]
	if !known {
		if r.byID == nil {
			r.byID = map[string]int{}
		}
		r.byID[now.ID], r.receivers = len(r.receivers), append(r.receivers, now)
		return false
	}
	before := r.receivers[i].Outcome
	r.receivers[i] = now
	return now.Outcome == sender.Receiving && (before == sender.Stopped || before == sender.Lost)
}

// String names the first few that are receiving, or are ready to.
func (r *roster) String() string {
	var names []string
	for _, one := range r.receivers {
		if one.Outcome == sender.Receiving {
			names = append(names, cmp.Or(one.Host, one.Label, one.Address.String()))
		}
	}
	return units.Some(names)
}
