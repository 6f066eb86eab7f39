package sendcore

import (
	"net/netip"
	"slices"
	"time"

	"downpour/internal/protocol/awake"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	// maxProcesses lets every member of the largest group restart once.
	maxProcesses = 2 * wire.MaxReceivers
	// pollsPerReview keeps the answers to polls from arriving all at once.
	pollsPerReview = 128
	// pollsBeforeLoss is how many polls go unanswered before a member is given up. At
	// 30% loss each way, that happens to a live member once in a billion times.
	pollsBeforeLoss = 32
)

// A group keeps the members of a run: their states, which of them the rate
// controller follows, and their loss.
type group struct {
	pace    *rate.Controller
	timeout time.Duration
	changed func(*Member)
	// clock measures the members' silence. It stands still while the sender is frozen.
	clock awake.Clock

	members   []*Member
	byID      map[uint64]*Member
	byPeer    map[*rate.Peer]*Member
	processes map[uint64]*process // by speaker id
	count     [states]int
	// plainOnly counts the Receiving members that take only plain blocks.
	plainOnly int

	// As of the last review, served counts the members whose needs are being served,
	// and losses holds the loss of each that has been measured, in rising order.
	served int
	losses []float64
	// slowWaiting says that some slow member is waiting for the others to finish.
	slowWaiting bool
}

func newGroup(pace *rate.Controller, timeout time.Duration, changed func(*Member)) *group {
	return &group{
		pace: pace, timeout: timeout, changed: changed,
		byID: map[uint64]*Member{}, byPeer: map[*rate.Peer]*Member{}, processes: map[uint64]*process{},
	}
}

// admit adds a process that has said hello, and its member if that is new. It
// returns nil if the group is full.
func (g *group) admit(speaker uint64, hello wire.Hello, from netip.AddrPort) *process {
	m := g.byID[hello.ID]
	if len(g.processes) >= maxProcesses || m == nil && len(g.members) >= wire.MaxReceivers {
		return nil
	}
	if m == nil {
		m = &Member{ID: hello.ID, Label: hello.Label, Address: from, takesForms: true}
		g.members, g.byID[m.ID] = append(g.members, m), m
		g.count[Receiving]++
		g.changed(m)
	}
	p := &process{speaker: speaker, member: m, takesForms: hello.Forms}
	g.processes[speaker] = p
	return p
}

func (g *group) setState(m *Member, s State, reason string) {
	if m.State == s {
		return
	}
	g.tally(m, -1)
	m.State, m.Reason = s, reason
	g.tally(m, 1)
	if s != Receiving {
		g.leavePace(m)
	}
	g.changed(m)
}

// setProcess makes a process the one that speaks for its member.
func (g *group) setProcess(p *process) {
	m := p.member
	g.leavePace(m)
	g.tally(m, -1)
	m.process, m.takesForms = p, p.takesForms
	g.tally(m, 1)
}

// tally adds a member to the counts, or with -1 takes it out.
func (g *group) tally(m *Member, n int) {
	if g.count[m.State] += n; m.State == Receiving && !m.takesForms {
		g.plainOnly += n
	}
}

// reportToPace gives a member's feedback to the rate controller, which follows it from then on.
func (g *group) reportToPace(now time.Duration, m *Member, feedback rate.Feedback) {
	if m.peer == nil {
		m.peer = g.pace.Join(now)
		g.byPeer[m.peer] = m
	}
	g.pace.Report(now, m.peer, feedback)
	if loss, known := m.peer.Loss(); known {
		m.Loss = loss
	}
}

// leavePace makes the rate controller ignore a member.
func (g *group) leavePace(m *Member) {
	if m.peer != nil {
		g.pace.Leave(m.peer)
		delete(g.byPeer, m.peer)
		m.peer = nil
	}
}

// replacePace switches to a new rate controller. Each member joins it with its next report.
func (g *group) replacePace(pace *rate.Controller) {
	g.pace = pace
	clear(g.byPeer)
	for _, m := range g.members {
		m.peer = nil
	}
}

// limiting returns the member that limits the rate, or nil.
func (g *group) limiting() *Member { return g.byPeer[g.pace.Limiting()] }

// limitingSpeaker returns that member's speaker id, or 0.
func (g *group) limitingSpeaker() uint64 {
	if m := g.limiting(); m != nil {
		return m.process.speaker
	}
	return 0
}

func (g *group) isLimiting(m *Member) bool { return m.peer != nil && m.peer == g.pace.Limiting() }

// isServed reports whether a member's needs are served now. A slow member waits for the others.
func (g *group) isServed(m *Member) bool { return m.peer != nil && (!m.peer.Slow() || g.isLimiting(m)) }

// review polls the members that have gone silent, gives up those that do not answer,
// and measures the group's loss. Members are expected to report once every interval.
// It calls poll for each process that must be asked for a report.
func (g *group) review(now, interval time.Duration, started, idle bool, poll func(*process)) {
	now = g.clock.Read(now)
	// A member is overdue once it has missed two reports.
	overdue := 3*interval + 2*g.pace.Status().RTT
	pollAfter := g.timeout / 2
	if started && !idle {
		// Polling a large group would exceed the feedback budget. It can be put off
		// while data flows, because a dead member delays nobody then.
		pollAfter = max(pollAfter, min(overdue, time.Duration(g.count[Receiving]/largeGroup)*g.timeout))
	}
	onlySlowLeft := idle && g.slowWaiting
	g.losses, g.served, g.slowWaiting = g.losses[:0], 0, false
	polls := pollsPerReview
	for _, m := range g.members {
		silence := now - m.heardAt
		if m.State == Stopped && silence >= g.timeout {
			g.setState(m, Lost, StoppedReason)
		}
		if m.State != Receiving {
			continue
		}
		if m.polledSince == 0 && silence >= pollAfter && polls > 0 {
			m.polledSince, m.pollAt = now, now
			polls--
		}
		switch {
		case m.polledSince == 0:
		case now-m.polledSince >= g.timeout/2:
			g.setState(m, Lost, "")
		case now >= m.pollAt:
			m.pollAt = now + g.timeout/2/pollsBeforeLoss
			poll(m.process)
		}
		if onlySlowLeft && silence > overdue && g.isServed(m) {
			// Otherwise the slow members would wait until this silent one is given up.
			g.leavePace(m)
		}
		g.measure(m)
	}
	slices.Sort(g.losses)
}

func (g *group) measure(m *Member) {
	if !g.isServed(m) {
		g.slowWaiting = g.slowWaiting || m.peer != nil
		return
	}
	g.served++
	if loss, known := m.peer.Loss(); known {
		g.losses = append(g.losses, loss)
	}
}

// lossAt returns the loss at a quantile of the served members, or 0 before any is measured.
func (g *group) lossAt(quantile float64) float64 {
	if len(g.losses) == 0 {
		return 0
	}
	return g.losses[int(quantile*float64(len(g.losses)-1)+0.5)]
}
