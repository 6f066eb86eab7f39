package sendcore

import (
	"net/netip"
	"slices"
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/acks"
	"downpour/rate"
)

// State is how a member stands.
type State uint8

// The states. A member that speaks again after it was Lost, or that restarts, is Receiving again.
const (
	Receiving State = iota
	Done
	Failed
	Lost
	states
)

// A Member is one receiver, across its restarts.
type Member struct {
	ID      uint64
	Label   string
	Address netip.AddrPort
	State   State
	Reason  string

	voice  *voice     // its latest process
	peer   *rate.Peer // nil while it has no say in the pace
	joined sweep      // where the sweep stood when it last joined
	// It has been polled in vain since polledSince, if that is not 0, and is next at pollAt.
	polledSince, pollAt time.Duration
	held, checking      uint32
	rut                 rut
	blackHole           blackHole
}

// A voice is one process of a member: one speaker, with its own sequence numbers and models.
type voice struct {
	speaker uint64
	member  *Member
	inbox   acks.Inbox
	highest uint64
	heardAt time.Duration // when highest arrived
	reader  *adaptive.Reader
	// streak counts its latest reports that came in quick succession.
	streak uint8
	// queued says that it waits for an ack, which may also poll it or send it back to the built-in model.
	queued, poll, stopModel bool
	// doubtedAt is when it first spoke for a member that another voice had made Done.
	doubtedAt time.Duration
}

const (
	// pollsPerReview keeps the answers to polls from arriving all at once.
	pollsPerReview = 128
	// pollsBeforeLoss go unanswered before a member is given up. At 30% loss each way
	// that is chance once in a billion times.
	pollsBeforeLoss = 32
)

// A group is the members of a run.
type group struct {
	members []*Member
	byID    map[uint64]*Member
	byPeer  map[*rate.Peer]*Member
	voices  map[uint64]*voice
	count   [states]int
	readers []*voice // those with a model of their own, the longest-held first
	timeout time.Duration
	changed func(*Member)

	// The paced members' losses in order, and how many of them there are with the unmeasured.
	losses []float64
	paced  int
	// keptWaiting says that some member is slow, and waits for the others.
	keptWaiting bool

	// Feedback is the IP bytes of all reports. ReportsRaw and ReportsCompressed are their messages' sizes.
	Feedback, ReportsRaw, ReportsCompressed int64
}

func newGroup(timeout time.Duration, changed func(*Member)) group {
	return group{
		byID: map[uint64]*Member{}, byPeer: map[*rate.Peer]*Member{}, voices: map[uint64]*voice{},
		timeout: timeout, changed: changed,
	}
}

// Members returns all that were heard of, in the order in which they came.
func (g *group) Members() []*Member { return g.members }

// Count returns how many members are in a state.
func (g *group) Count(s State) int { return g.count[s] }

func (r *Run) setState(m *Member, s State, reason string) {
	if m.State == s {
		return
	}
	r.count[m.State]--
	r.count[s]++
	m.State, m.Reason = s, reason
	if s != Receiving {
		r.unpace(m)
	}
	if r.count[Receiving] == 0 {
		r.dropDebts()
	}
	r.changed(m)
}

// unpace takes a member's say in the pace away.
func (r *Run) unpace(m *Member) {
	if m.peer != nil {
		r.pace.Leave(m.peer)
		delete(r.byPeer, m.peer)
		m.peer = nil
	}
}

// served reports whether a member's needs count now. A slow one waits for the others.
func (r *Run) served(m *Member) bool {
	return m.peer != nil && (!m.peer.Slow() || m.peer == r.pace.Limiting())
}

// reviewMembers gives up the dead, polls the quiet and measures the group's loss.
func (r *Run) reviewMembers(now time.Duration) {
	// A member is overdue once it has missed two reports.
	overdue := 3*r.rarely() + 2*r.pace.Status().RTT
	quiet := r.timeout / 2
	if r.started && !r.idle {
		// While data flows nobody waits for the dead, and polls of a crowd would break the feedback budget.
		quiet = max(quiet, min(overdue, time.Duration(r.count[Receiving]/crowd)*r.timeout))
	}
	blocking := r.idle && r.keptWaiting
	r.losses, r.paced, r.keptWaiting = r.losses[:0], 0, false
	polls := pollsPerReview
	for _, m := range r.members {
		if m.State != Receiving {
			continue
		}
		silence := now - m.voice.heardAt
		if m.polledSince == 0 && silence >= quiet && polls > 0 {
			m.polledSince, m.pollAt = now, now
			polls--
		}
		if m.polledSince != 0 {
			r.poll(now, m)
		}
		if blocking && silence > overdue && r.served(m) {
			r.unpace(m) // so that the slow need not wait until it is given up
		}
		r.measure(m)
	}
	slices.Sort(r.losses)
}

// poll asks a quiet member for a report, and gives it up after half a timeout of that.
func (r *Run) poll(now time.Duration, m *Member) {
	if now-m.polledSince >= r.timeout/2 {
		r.setState(m, Lost, "")
	} else if now >= m.pollAt {
		m.pollAt, m.voice.poll = now+r.timeout/2/pollsBeforeLoss, true
		r.queueAck(m.voice, now)
	}
}

func (r *Run) measure(m *Member) {
	if !r.served(m) {
		r.keptWaiting = r.keptWaiting || m.peer != nil
		return
	}
	r.paced++
	if loss, known := m.peer.Loss(); known {
		r.losses = append(r.losses, loss)
	}
}

// lossAt returns the loss at a quantile of the paced members, or 0 before any is measured.
func (g *group) lossAt(quantile float64) float64 {
	if len(g.losses) == 0 {
		return 0
	}
	return g.losses[int(quantile*float64(len(g.losses)-1)+0.5)]
}
