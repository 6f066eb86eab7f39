package sendcore

import (
	"net/netip"
	"slices"
	"time"

	"downpour/internal/protocol/awake"
)

const (
	// gatherTime is how long a group of unknown size is given to answer, from its first join.
	gatherTime = 200 * time.Millisecond
	// lookEvery is the longest time between two steps during a wait that has an end. A
	// step that comes much later shows that the sender was frozen.
	lookEvery = 200 * time.Millisecond
)

// SupervisorConfig says whom a two-way transfer waits for, and for how long.
type SupervisorConfig struct {
	// Destinations has the address of each run: a multicast group, or one host.
	Destinations []netip.AddrPort
	// Expect is how many receivers to wait for over all destinations, or 0 if that is unknown.
	Expect int
	// Wait, unless it is 0, is how long receivers have to come. A group, or the number that
	// is expected, holds up the start for that long. A named host holds up only the end.
	Wait time.Duration
	// Patience, unless it is 0, is how long to wait for the first receiver, and for each
	// further one that is expected.
	Patience time.Duration
	// Timeout is how long after the latest join a named host is waited for, if Wait is 0.
	Timeout time.Duration
	// Retry says that an earlier try has done the waiting. The snapshots count its receivers.
	Retry bool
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
	// clock stands still while the sender is frozen. All times below are on it.
	clock awake.Clock
	began time.Duration
	// steppedAt is the time of the last step, and waitEnd when the wait that it found ends, or Never.
	steppedAt, waitEnd time.Duration
	// heard counts the receivers so far. The first came at firstJoin, and the last at lastJoin.
	heard               int
	firstJoin, lastJoin time.Duration
	started             bool
	// hostsGivenUp says that the wait for named hosts is over. It never begins again.
	hostsGivenUp bool
	release      uint32
}

// NewSupervisor returns a supervisor for a transfer that begins to announce itself now.
func NewSupervisor(now time.Duration, c SupervisorConfig) *Supervisor {
	return &Supervisor{config: c, began: now, steppedAt: now, waitEnd: Never}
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

// missingHosts returns the indexes of the hosts that must answer and have not.
func (s *Supervisor) missingHosts(runs []Snapshot) (missing []int) {
	for i, r := range runs {
		if s.awaitsHost(i) && r.Count.All() == 0 {
			missing = append(missing, i)
		}
	}
	return missing
}

// AwaitedHosts returns the indexes of the named hosts that are still being waited for.
func (s *Supervisor) AwaitedHosts(runs []Snapshot) []int {
	if s.hostsGivenUp {
		return nil
	}
	return s.missingHosts(runs)
}

// Expecting returns how many receivers should come over all destinations, or 0 if that is unknown.
func (s *Supervisor) Expecting() int {
	if s.config.Expect == 0 && !s.hasGroup() {
		return len(s.config.Destinations)
	}
	return s.config.Expect
}

// Waited returns the time up to the last step, less any that the sender was frozen.
func (s *Supervisor) Waited() time.Duration { return s.steppedAt - s.began }

// WaitLeft returns how much longer the last step would wait for receivers that have yet to come, or Never.
func (s *Supervisor) WaitLeft() time.Duration {
	if s.waitEnd == Never {
		return Never
	}
	return s.waitEnd - s.steppedAt
}

// hasGroup reports whether some destination is a multicast group.
func (s *Supervisor) hasGroup() bool {
	return slices.ContainsFunc(s.config.Destinations, func(a netip.AddrPort) bool { return a.Addr().IsMulticast() })
}

// Started reports whether Step has said to start.
func (s *Supervisor) Started() bool { return s.started }

// Step takes a snapshot of each run, in the order of the destinations. Call it whenever
// a member joins or changes its state, after a report on a stream, and at the deadline.
func (s *Supervisor) Step(now time.Duration, runs []Snapshot) Decision {
	s.steppedAt, s.waitEnd = s.clock.Read(now), Never
	d := s.decide(runs)
	if len(s.AwaitedHosts(runs)) == 0 {
		// Until then a stream keeps its start for the late hosts, and the others get only what fits in its buffer.
		s.noteHeld(runs)
	}
	d.Release, d.Deadline = s.release, Never
	if s.waitEnd != Never {
		d.Deadline = now + min(s.WaitLeft(), lookEvery)
	}
	s.clock.Expect(d.Deadline)
	return d
}

func (s *Supervisor) decide(runs []Snapshot) (d Decision) {
	total := Total(runs)
	s.noteJoins(s.steppedAt, total)
	if s.heard == 0 {
		over := !s.waitUntil(s.giveUpAt())
		return Decision{End: over, GaveUp: over}
	}
	if !s.started {
		if s.waitUntil(s.startAt(runs, total)) {
			return d
		}
		s.started, d.Start = true, true
	}
	if len(s.AwaitedHosts(runs)) > 0 {
		if s.waitUntil(s.giveHostsUpAt()) {
			return d
		}
		s.hostsGivenUp = true
	}
	d.End = total.Receiving+total.Stopped == 0
	return d
}

// waitUntil reports whether a time is yet to come, and if so makes it the end of the present wait.
func (s *Supervisor) waitUntil(at time.Duration) bool {
	if s.steppedAt < at {
		s.waitEnd = at
	}
	return s.steppedAt < at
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

// giveHostsUpAt returns when to stop waiting for the named hosts that are missing. Some receiver has come.
func (s *Supervisor) giveHostsUpAt() time.Duration {
	if s.config.Wait > 0 {
		return after(s.began, s.config.Wait)
	}
	return after(s.lastJoin, s.config.Timeout)
}

// startAt returns when to start if no more receivers come. At least one has.
func (s *Supervisor) startAt(runs []Snapshot, total Headcount) time.Duration {
	switch c := &s.config; {
	case c.Retry:
		return after(s.began, gatherTime)
	case c.Expect > 0 && total.Present() >= c.Expect:
		return s.began
	case c.Wait > 0 && (c.Expect > 0 || s.hasGroup()):
		return after(s.began, c.Wait)
	case c.Expect > 0:
		return after(s.lastJoin, c.Patience)
	case !s.hasGroup() && len(s.missingHosts(runs)) == 0:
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
