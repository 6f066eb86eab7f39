package sendcore

import (
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// reviewEvery is how often a Run looks over all of its members and debts.
const reviewEvery = 100 * time.Millisecond

// RunConfig sets up a Run.
type RunConfig struct {
	Config
	// Expected is how many receivers will answer, or 0 if that is unknown.
	Expected int
	// Timeout is how long a receiver may be silent.
	Timeout time.Duration
	// Changed is told whenever a member's State changes.
	Changed func(*Member)
}

// A Run is a two-way transfer to one destination. It announces itself at once,
// and after Start it sends what the reports say is needed.
type Run struct {
	speaker
	group
	announcer
	pages, blocks backlog
	sweep         sweep

	expected int
	census   census
	started  bool
	oldest   uint32 // the first block that a stream still has
	reviewAt time.Duration
	sendAt   time.Duration // when the pace next allows data
	report   wire.Report
	message  []byte
	upcoming []uint32
	// tooLarge is the symbol size to fall back to, once packets are known not to fit.
	tooLarge int
}

// NewRun returns a run that has heard of nobody.
func NewRun(c RunConfig) *Run {
	if c.Offer.Stream && c.Rate.Min == 0 {
		c.Rate.Min = 1 // a stream cannot come back for a slow receiver, so none counts as slow
	}
	r := &Run{speaker: newSpeaker(c.Config), group: newGroup(c.Timeout, c.Changed), expected: c.Expected, sendAt: Never}
	r.census.endsAt = Never
	r.pages.kind, r.blocks.kind = wire.KindPage, wire.KindBlock
	return r
}

// Start lets data flow.
func (r *Run) Start() {
	if !r.started {
		r.started, r.announceAt, r.gap = true, 0, 0
	}
}

// Forget says that a stream no longer has the blocks below oldest.
func (r *Run) Forget(oldest uint32) {
	if oldest > r.oldest {
		r.oldest = oldest
		r.pages.drop(0, oldest)
		r.blocks.drop(0, oldest)
	}
}

// Next returns the next burst to send now. When there is none, call it again at
// Deadline, after a Report, or when more content is ready.
func (r *Run) Next(now time.Duration) (Burst, bool) {
	r.sendAt = Never
	if r.seq > wire.MaxSeq-wire.SymbolIDs {
		return Burst{}, false
	}
	if now >= r.reviewAt {
		r.review(now)
	}
	if now < r.announceAt && r.started && !r.closed {
		if b, ok := r.nextData(now); ok {
			return b, true
		}
	}
	if now >= r.announceAt {
		return r.nextAnnouncement(now), true
	}
	return Burst{}, false
}

// Deadline returns when to call Next again, after it returned nothing.
func (r *Run) Deadline() time.Duration { return min(r.sendAt, r.announceAt, r.reviewAt) }

func (r *Run) review(now time.Duration) {
	r.reviewAt = now + reviewEvery
	r.reviewMembers(now)
	// A report that was written before a debt's last symbol arrived can still be on its way for this long.
	horizon := now - 2*time.Second - 4*r.pace.Status().RTT
	r.pages.expire(horizon)
	r.blocks.expire(horizon)
}

// TooLarge returns the symbol size to Resize to if some receiver's path cannot
// carry the present one, and otherwise 0.
func (r *Run) TooLarge() int { return r.tooLarge }

// Resize goes on with a smaller symbol size. Receivers keep their finished blocks, and ask for the rest again.
func (r *Run) Resize(now time.Duration, symbolSize int) {
	r.Offer.SymbolSize, r.signed, r.tooLarge = symbolSize, wire.SignedOffer{}, 0
	r.dropDebts()
	r.pages.sourceSent, r.blocks.sourceSent = nil, nil
	r.newPace()
	clear(r.byPeer)
	for _, m := range r.members {
		m.peer, m.blackHole = nil, blackHole{}
	}
	r.announceAt = now
}

func (r *Run) dropDebts() {
	r.pages.drop(0, ^uint32(0))
	r.blocks.drop(0, ^uint32(0))
}

// Progress is how a run stands.
type Progress struct {
	rate.Status
	// LimitedBy is the member that sets the pace, if any.
	LimitedBy *Member
	// Held is the fewest blocks that a member that is Receiving holds. For a
	// stream, no member needs the blocks below it. It is unbounded with no such member.
	Held uint32
	// Checking says that no block is needed yet, while members compare theirs with the index.
	Checking bool
}

// Progress takes time in proportion to the number of members.
func (r *Run) Progress() Progress {
	p := Progress{Status: r.pace.Status(), LimitedBy: r.byPeer[r.pace.Limiting()], Held: ^uint32(0)}
	for _, m := range r.members {
		if m.State == Receiving && m.held >= r.oldest {
			p.Held = min(p.Held, m.held)
			p.Checking = p.Checking || m.checking > 0 && r.blocks.empty()
		}
	}
	return p
}

// Silent returns the members that are Receiving, and have been silent for at least
// so long beyond what the feedback budget asks of them.
func (r *Run) Silent(now, atLeast time.Duration) (silent []*Member) {
	since := now - atLeast - 2*r.rarely()
	for _, m := range r.members {
		if m.State == Receiving && m.voice.heardAt < since {
			silent = append(silent, m)
		}
	}
	return silent
}
