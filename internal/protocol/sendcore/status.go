package sendcore

import (
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	// The members that do not limit the rate share feedbackShare of it for reports of
	// about reportSize bytes. None of them reports more often than minReportInterval.
	feedbackShare     = 0.003
	reportSize        = 100
	minReportInterval = 100 * time.Millisecond
)

// status returns what an announcement tells the members about the run.
func (r *Run) status() wire.Status {
	return wire.Status{
		Idle: r.idle, Closed: r.announcer.closed, Reason: r.announcer.reason, Oldest: r.scheduler.oldest,
		Limiting: r.group.limitingSpeaker(), Often: r.out.pace.ReportEvery(), Rarely: r.reportInterval(), Spread: r.spread(),
		RTT: r.out.pace.Status().RTT, Receivers: r.group.count[Receiving],
		Forms: r.scheduler.forms, Link: r.out.link(),
	}
}

func (r *Run) spread() time.Duration {
	return r.size.spread(r.started, len(r.group.members), r.group.count[Receiving])
}

// reportInterval returns the time between the reports of a member that does not limit the rate.
func (r *Run) reportInterval() time.Duration {
	budget := r.out.timeOf(float64(r.group.count[Receiving]) * reportSize / feedbackShare)
	switch {
	case r.idle && r.out.offer.Stream:
		// An idle stream may be held up by a lost report. The link has nothing else to
		// carry, so the budget may be exceeded.
		return max(min(budget, 4*r.spread()), longestGap)
	case r.idle || !r.started:
		return max(budget, longestGap)
	default:
		return max(budget, minReportInterval)
	}
}

// Members returns all members that have been heard from, in the order in which they joined.
func (r *Run) Members() []*Member { return r.group.members }

// Headcount returns how many members are in each state.
func (r *Run) Headcount() Headcount {
	c := &r.group.count
	return Headcount{Receiving: c[Receiving], Done: c[Done], Failed: c[Failed], Lost: c[Lost], Stopped: c[Stopped]}
}

// Sent returns the IP bytes of all bursts so far.
func (r *Run) Sent() int64 { return r.out.sent }

// NoMember is the value of Held when there is no member to count.
const NoMember = ^uint32(0)

// Progress says how far a run has got, and what limits it.
type Progress struct {
	rate.Status
	// LimitedBy is the member that limits the rate, if any.
	LimitedBy *Member
	// Held is the fewest blocks that a Receiving or Stopped member holds, or NoMember. For a
	// stream, no member needs the blocks below it. A member that needs blocks which the
	// stream has already dropped cannot finish, and is not counted.
	Held uint32
	// WorstLoss is the highest loss of a Receiving member.
	WorstLoss float64
	// Checking says that no block is needed yet, while members compare theirs with the index.
	Checking bool
}

// Progress takes time in proportion to the number of members.
func (r *Run) Progress() Progress {
	p := Progress{Status: r.out.pace.Status(), LimitedBy: r.group.limiting(), Held: NoMember}
	for _, m := range r.group.members {
		if m.State == Stopped {
			p.Held = min(p.Held, m.held)
		}
		if m.State == Receiving && m.held >= r.scheduler.oldest {
			p.Held, p.WorstLoss = min(p.Held, m.held), max(p.WorstLoss, m.Loss)
			p.Checking = p.Checking || (m.checking > 0 || m.updating && m.undecided < r.out.offer.Blocks) && r.scheduler.blocks.empty() && r.scheduler.patches.empty()
		}
	}
	return p
}

// Silent returns the Receiving members whose silence has lasted atLeast longer than
// two report intervals.
func (r *Run) Silent(now, atLeast time.Duration) (silent []*Member) {
	since := r.group.clock.Read(now) - atLeast - 2*r.reportInterval()
	for _, m := range r.group.members {
		if m.State == Receiving && m.heardAt < since {
			silent = append(silent, m)
		}
	}
	return silent
}

// Snapshot returns what a Supervisor must know. For a stream it takes time in
// proportion to the number of members.
func (r *Run) Snapshot() Snapshot {
	s := Snapshot{Count: r.Headcount(), Held: NoMember}
	if r.out.offer.Stream {
		s.Held = r.Progress().Held
	}
	return s
}
