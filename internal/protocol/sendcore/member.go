package sendcore

import (
	"net/netip"
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/base/spans"
	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// State is what the sender knows of a member's outcome.
type State uint8

// The states. A member that reports again after it was Lost, or that restarts, is Receiving again.
const (
	Receiving State = iota
	Done
	Failed
	Lost
	// Stopped is a member that said it was stopped. It is Lost unless it restarts within the timeout.
	Stopped
	states
)

// StoppedReason is the Reason of a member that is Lost because it was stopped.
const StoppedReason = "it was stopped before it finished"

// A Member is one receiver, across its restarts.
type Member struct {
	ID      uint64
	Label   string
	Address netip.AddrPort
	State   State
	Reason  string
	// Loss is the share of packets that it lost when that was last measured, or 0.
	Loss float64
	// Reused is the bytes of content that it found on its own disk, once it is Done.
	Reused int64
	// cameEmpty says that it had nothing when it first joined. All that it finds on its disk after a restart was sent to it.
	cameEmpty bool
	// Outdated says that it is Done with an earlier try, which had other content than the last.
	Outdated bool
	// content is the digest of the last try that it took part in, once that is over.
	content index.Digest

	process  *process   // the latest one
	peer     *rate.Peer // nil while the rate controller ignores the member
	joinedAt cursor     // where the run's cursor was when that process joined
	// heardAt is when it last reported. polledSince is when the unanswered polls began, or 0,
	// and pollAt is the time of the next. All three are on the group's clock.
	heardAt, polledSince, pollAt time.Duration
	// held and checking are the block counts in its latest report.
	held, checking uint32
	stalls         [wire.Classes]stallDetector
	blackHole      blackHoleDetector
	// updating says that it looks for blocks in its old files, and has said what it lacks of
	// those below undecided. behind says that patches no longer wait for it.
	updating, behind bool
	undecided        uint32
	// patching says that it needs some patch. firstWhole is the first run of blocks that it needs whole, and may be empty.
	patching   bool
	firstWhole spans.Span
	// takesForms says that its latest process can take blocks in other forms than plain.
	takesForms bool
}

// A process is one execution of a member's program. Each has its own speaker id,
// sequence numbers and compression model.
type process struct {
	speaker uint64
	member  *Member
	inbox   acks.Inbox
	highest uint64        // the sequence number of its newest report
	heardAt time.Duration // when that report arrived
	reader  *adaptive.Reader
	// streak counts its latest reports that came in quick succession.
	streak uint8
	// queued says that it waits for an ack. poll makes that ack ask for a report, and
	// stopModel makes it ask for a return to the built-in compression model.
	queued, poll, stopModel bool
	// stopped says that it has reported that it was stopped.
	stopped    bool
	takesForms bool
	// contradictedAt is when it first reported as unfinished although another process
	// had reported the same member Done.
	contradictedAt time.Duration
}

// A Headcount says how many members are in each State.
type Headcount struct{ Receiving, Done, Failed, Lost, Stopped int }

// All returns how many members have been heard from.
func (h Headcount) All() int { return h.Receiving + h.Done + h.Failed + h.Lost + h.Stopped }

// Present returns how many members have come and have not gone away unfinished.
func (h Headcount) Present() int { return h.All() - h.Lost - h.Stopped }

// Plus returns the sum of two headcounts.
func (h Headcount) Plus(o Headcount) Headcount {
	return Headcount{h.Receiving + o.Receiving, h.Done + o.Done, h.Failed + o.Failed, h.Lost + o.Lost, h.Stopped + o.Stopped}
}
