package sendcore

import (
	"net/netip"
	"slices"
	"time"

	"downpour/internal/protocol/awake"
	"downpour/internal/protocol/index"
)

// An Attendance carries one destination's receivers over from a try that a changing file
// has ended to the next. Those that had finished may have gone, and still count. The
// others count as receiving until they join the new run, or its timeout has passed.
//
// The zero value is that of a first try.
type Attendance struct {
	earlier   []*Member          // as End returned them
	absent    map[uint64]*Member // by ID
	byAddress map[netip.AddrPort][]uint64
	present   map[uint64]bool
	count     [states]int // of absent
	// clock stands still while the sender is frozen. lostAt is on it, and expired says that it has come.
	clock   awake.Clock
	lostAt  time.Duration
	expired bool
}

// Begin says that a run begins, and how long its receivers have to join it.
func (a *Attendance) Begin(now, timeout time.Duration) {
	earlier := a.earlier
	*a = Attendance{absent: map[uint64]*Member{}, byAddress: map[netip.AddrPort][]uint64{}, present: map[uint64]bool{}, lostAt: after(now, timeout)}
	for _, m := range earlier {
		a.absent[m.ID] = &Member{
			ID: m.ID, Label: m.Label, Address: m.Address, State: m.State, Reason: m.Reason, Loss: m.Loss,
			Reused: m.Reused, cameEmpty: m.cameEmpty, content: m.content,
		}
		a.byAddress[m.Address] = append(a.byAddress[m.Address], m.ID)
		a.count[m.State]++
	}
}

// Heard says that a member has joined the run, or has changed its state. A receiver that
// could not keep its stored state comes back with another ID, and is known by its address.
func (a *Attendance) Heard(m *Member) {
	if len(a.absent) == 0 || a.present[m.ID] {
		return
	}
	a.present[m.ID] = true
	for _, id := range slices.Concat([]uint64{m.ID}, a.byAddress[m.Address]) {
		if earlier := a.absent[id]; earlier != nil {
			m.cameEmpty = m.cameEmpty || earlier.cameEmpty
			a.count[earlier.State]--
			delete(a.absent, id)
			return
		}
	}
}

// Absent counts the receivers of earlier tries that have not joined the run. Call it at least every lookEvery.
func (a *Attendance) Absent(now time.Duration) Headcount {
	a.expired = a.clock.Read(now) >= a.lostAt
	a.clock.Expect(now + lookEvery)
	n := &a.count
	if a.expired {
		return Headcount{Done: n[Done], Failed: n[Failed], Lost: n[Lost] + n[Receiving] + n[Stopped]}
	}
	return Headcount{Receiving: n[Receiving], Done: n[Done], Failed: n[Failed], Lost: n[Lost], Stopped: n[Stopped]}
}

// End takes the members of a run that is over and the digest of its content, which is zero if
// it is not known. It returns the receivers of all tries so far.
func (a *Attendance) End(members []*Member, content index.Digest) []*Member {
	all := slices.Clone(members)
	for _, m := range members {
		m.content = content
	}
	for _, earlier := range a.absent {
		m := *earlier
		if a.expired && m.State == Receiving {
			m.State, m.Reason = Lost, "it did not come back after the files changed"
		} else if a.expired && m.State == Stopped {
			m.State, m.Reason = Lost, StoppedReason
		}
		m.Outdated = m.State == Done && m.content != content
		all = append(all, &m)
	}
	a.earlier = all
	return all
}
