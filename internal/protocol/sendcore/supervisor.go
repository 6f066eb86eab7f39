package sendcore

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// gatherTime is how long a group of unknown size is given to answer, from its first join.
const gatherTime = 200 * time.Millisecond

// SupervisorConfig says whom a two-way transfer waits for, and for how long.
type SupervisorConfig struct {
	// Destinations has the address of each run: a multicast group, or one host.
	Destinations []netip.AddrPort
	// Expect is how many receivers to wait for over all destinations, or 0 if that is unknown.
	Expect int
	// Wait, unless it is 0, is how long to wait before starting with those that came.
	Wait time.Duration
	// Patience, unless it is 0, is how long to wait for the first receiver, and for each
	// further one that is expected.
	Patience time.Duration
}

// A Snapshot is what a Supervisor must know about one run.
type Snapshot struct {
	Count Headcount
	// Held is Progress.Held for a stream, and NoMember for files.
	Held uint32
}

// Total returns the headcount over all runs.
func Total(runs []Snapshot) (total Headcount) {
	for _, r := range runs {
		total = total.Plus(r.Count)
	}
	return total
}

// A Decision tells the driver what to do now.
type Decision struct {
	// Start says to call Start on every run. It is set only once.
	Start bool
	// End says to call Close on every run. GaveUp adds that no receiver ever answered.
	End, GaveUp bool
	// Release says that a stream may drop its blocks below this one. It can fall again
	// when a receiver joins late and needs blocks that have not been dropped yet.
	Release uint32
	// Deadline is when to call Step again if no run changes before then.
	Deadline time.Duration
}

// A Supervisor decides when the runs of a two-way transfer start and end, and whether
// the transfer succeeded. It sees the runs only through snapshots, so a driver may
// keep each run under a lock of its own.
type Supervisor struct {
	config SupervisorConfig
	began  time.Duration
	// heard counts the receivers so far. The first came at firstJoin, and the last at lastJoin.
	heard               int
	firstJoin, lastJoin time.Duration
	started             bool
	release             uint32
}

// NewSupervisor returns a supervisor for a transfer that begins to announce itself now.
func NewSupervisor(now time.Duration, c SupervisorConfig) *Supervisor {
	return &Supervisor{config: c, began: now}
}

// NewPullSupervisor returns the supervisor of the run that a server makes for one puller.
func NewPullSupervisor(now time.Duration, puller netip.AddrPort) *Supervisor {
	return NewSupervisor(now, SupervisorConfig{Destinations: []netip.AddrPort{puller}, Expect: 1})
}

// Expected returns the RunConfig.Expected for the destination with the given index.
func (s *Supervisor) Expected(destination int) int {
	if s.awaitsHost(destination) {
		return 1
	}
	return s.config.Expect
}

// awaitsHost reports whether a destination is a host that must answer. A host that was
// named must, unless the caller said how many receivers to expect instead.
func (s *Supervisor) awaitsHost(destination int) bool {
	return s.config.Expect == 0 && !s.config.Destinations[destination].Addr().IsMulticast()
}

// missingHosts returns the hosts that must answer and have not.
func (s *Supervisor) missingHosts(runs []Snapshot) (missing []netip.AddrPort) {
	for i, r := range runs {
		if s.awaitsHost(i) && r.Count.All() == 0 {
			missing = append(missing, s.config.Destinations[i])
		}
	}
	return missing
}

// HasGroup reports whether some destination is a multicast group.
func (s *Supervisor) HasGroup() bool {
	return slices.ContainsFunc(s.config.Destinations, func(a netip.AddrPort) bool { return a.Addr().IsMulticast() })
}

// Started reports whether Step has said to start.
func (s *Supervisor) Started() bool { return s.started }

// Step takes a snapshot of each run, in the order of the destinations. Call it whenever
// a member joins or changes its state, after a report on a stream, and at the deadline.
func (s *Supervisor) Step(now time.Duration, runs []Snapshot) Decision {
	total := Total(runs)
	s.noteJoins(now, total)
	s.noteHeld(runs)
	d := Decision{Release: s.release, Deadline: Never}
	if s.heard == 0 {
		if at := s.giveUpAt(); now < at {
			d.Deadline = at
		} else {
			d.End, d.GaveUp = true, true
		}
		return d
	}
	if !s.started {
		if at := s.startAt(runs, total); now < at {
			d.Deadline = at
			return d
		}
		s.started, d.Start = true, true
	}
	d.End = total.Receiving == 0
	return d
}

func (s *Supervisor) noteJoins(now time.Duration, total Headcount) {
	if total.All() > s.heard {
		if s.heard == 0 {
			s.firstJoin = now
		}
		s.heard, s.lastJoin = total.All(), now
	}
}

// noteHeld releases the blocks that every receiver holds. While there is no receiver it
// changes nothing, so that a stream is not read away before anyone has had it.
func (s *Supervisor) noteHeld(runs []Snapshot) {
	held := NoMember
	for _, r := range runs {
		held = min(held, r.Held)
	}
	if held != NoMember {
		s.release = held
	}
}

// giveUpAt returns when to stop waiting for the first receiver.
func (s *Supervisor) giveUpAt() time.Duration {
	return min(after(s.began, s.config.Wait), after(s.began, s.config.Patience))
}

// startAt returns when to start if no more receivers come. At least one has.
func (s *Supervisor) startAt(runs []Snapshot, total Headcount) time.Duration {
	switch c := &s.config; {
	case c.Expect > 0 && total.All()-total.Lost >= c.Expect:
		return s.began
	case c.Wait > 0:
		return after(s.began, c.Wait)
	case c.Expect > 0:
		return after(s.lastJoin, c.Patience)
	case !s.HasGroup() && len(s.missingHosts(runs)) == 0:
		return s.began
	default:
		return after(s.firstJoin, gatherTime)
	}
}

// after returns the end of a wait that begins at start. It returns Never for a wait of
// 0, which means no limit, and for one that is too long to add.
func after(start, wait time.Duration) time.Duration {
	if wait == 0 || wait > Never-start {
		return Never
	}
	return start + wait
}

// A Verdict says what a transfer failed to do. The zero value means success.
type Verdict struct {
	// Problems are phrases that follow "not every receiver finished".
	Problems []string
	// Missing are the hosts that had to answer and never did.
	Missing []netip.AddrPort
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
	for _, host := range v.Missing {
		v.Problems = append(v.Problems, fmt.Sprintf("%v never answered", host))
	}
	return v
}
