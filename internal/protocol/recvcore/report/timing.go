package report

import (
	"math"
	"time"

	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const (
	// A message is sent again after at least firstRetry, doubling up to lastRetry.
	firstRetry = 40 * time.Millisecond
	lastRetry  = 320 * time.Millisecond

	// A process that is about to end spreads its messages over at most hurriedSpread.
	hurriedSpread = 100 * time.Millisecond

	// minRTT stands in for the group's round trip on a LAN, where the hosts are slower than the network.
	minRTT = 4 * time.Millisecond
	// minInterval bounds the rate of reports, whatever a sender asks for.
	minInterval = time.Millisecond

	// A back-off takes up to backOffTrips round trips. In a small group that would
	// cost more than the reports it spares, so it is at most backOffEach for each receiver.
	backOffTrips = 4
	backOffEach  = 2 * time.Millisecond
	// Needs are spread over less time than joins are, since repair nearly always silences most of them.
	needsSpeedup = 4
	// maxRepeats bounds how often the wait before repeating a need doubles.
	maxRepeats = 16

	// windowStep is how many blocks an ordered receiver takes before it says so.
	windowStep = 8
)

// timing decides when a session reports. The receiver that sets the pace reports
// often. The others report rarely, and out of turn only after a random back-off,
// during which the repair that another receiver asked for may meet their need.
type timing struct {
	reportedAt time.Duration
	data       bool // symbols have come since the last report

	// When the next rare report is due, and one that has some other cause than a need.
	rareAt, earlyAt time.Duration
	// messageAt is when a pending message goes out. retry is 0 until it has once.
	messageAt, retry time.Duration
	// hurried says that the process is about to end.
	hurried bool

	// needsAt is when to look at the needs again. If that ends a back-off, they are
	// reported unless awaited has changed.
	needsAt time.Duration
	awaited unmetNeed

	// What the last report said, and how many before it said the same need.
	revision, held uint32
	said           unmetNeed
	repeats        uint8
}

// An unmetNeed is the oldest need that the sender does not seem to be meeting. The zero value is none.
type unmetNeed struct {
	kind    wire.Kind
	number  uint32
	symbols int
}

func newTiming() timing { return timing{rareAt: Never, earlyAt: Never, needsAt: Never} }

// uniform returns a random number in (0, 1].
func (s *Session) uniform() float64 { return float64(s.random.Uint64()>>11+1) / (1 << 53) }

// within returns a random time from now to d later.
func (s *Session) within(now, d time.Duration) time.Duration { return now + scale(d, s.uniform()) }

// about returns a random time around d after now.
func (s *Session) about(now, d time.Duration) time.Duration { return s.within(now+d*3/4, d/2) }

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

// stretch returns a timer's new end, when the period that it was drawn from changes.
func stretch(at, now, old, period time.Duration) time.Duration {
	if at <= now || at == Never || old == 0 {
		return at
	}
	return now + scale(period, min(float64(at-now)/float64(old), 2))
}

func (s *Session) post(now time.Duration, m acks.Message) {
	s.outbox.Post(m)
	s.timing.messageAt, s.timing.retry = s.within(now, s.messageSpread()), 0
}

// Hurry says that the process is about to end, so that its messages cannot wait for a large group's turn.
func (s *Session) Hurry(now time.Duration) {
	if t := &s.timing; !t.hurried {
		t.hurried = true
		t.messageAt = min(t.messageAt, s.within(now, s.messageSpread()))
	}
}

func (s *Session) messageSpread() time.Duration {
	if s.timing.hurried {
		return min(s.Status.Spread, hurriedSpread)
	}
	return s.Status.Spread
}

// unsent reports whether a message is waiting for its first turn.
func (s *Session) unsent() bool { return s.outbox.Pending() != 0 && s.timing.retry == 0 }

func (s *Session) limiting() bool { return s.Status.Limiting == s.speaker }

// retime follows a change of Status. It moves only what is left of each wait, or
// a shorter period would make a whole group overdue at once.
func (s *Session) retime(now time.Duration, old *wire.Status) {
	t, spread := &s.timing, s.Status.Spread
	if s.Status.Rarely != old.Rarely {
		t.rareAt = stretch(t.rareAt, now, old.Rarely, s.Status.Rarely)
	}
	switch {
	case !s.unsent() || spread == old.Spread || t.hurried:
	case old.Spread == 0 || t.messageAt > now+spread:
		t.messageAt = s.within(now, spread)
	case spread > old.Spread:
		t.messageAt = stretch(t.messageAt, now, old.Spread, spread)
	}
	if s.limiting() && old.Limiting != s.speaker {
		t.said, t.awaited = unmetNeed{}, unmetNeed{}
	}
}

// Changed says that the holdings or the pages have changed for some other reason than a symbol.
func (s *Session) Changed(now time.Duration) { s.consider(now) }

// consider sets the timers for whatever the sender should hear before the next rare report.
func (s *Session) consider(now time.Duration) {
	t := &s.timing
	if !s.joined || s.Offer.OneWay || s.ended {
		return
	}
	if t.earlyAt == Never && !s.limiting() && s.meter.Alarmed() {
		t.earlyAt = max(s.within(now, s.Status.Rarely/2), t.reportedAt+s.Status.Rarely/4)
	}
	if t.earlyAt > now+s.Status.Spread && s.windowMoved() {
		t.earlyAt = s.within(now, s.Status.Spread)
	}
	if soon := max(now, t.reportedAt+s.Status.Often); t.earlyAt > soon+s.Status.Spread && s.searchMoved() {
		t.earlyAt = s.within(soon, s.Status.Spread)
	}
	switch need := s.oldestUnmet(); {
	case need == unmetNeed{}:
		t.needsAt, t.awaited = Never, need
	case need == t.awaited:
	case now < t.reportedAt+s.holdOff(need):
		t.needsAt, t.awaited = t.reportedAt+s.holdOff(need), unmetNeed{}
	default:
		t.needsAt, t.awaited = now+s.backOff(), need
	}
}

// windowMoved reports whether an ordered receiver has taken blocks that the sender may be waiting to let go.
func (s *Session) windowMoved() bool {
	taken := s.holdings.Blocks.Held() - s.timing.held
	return s.holdings.Window > 0 && (taken >= windowStep || taken > 0 && s.Status.Idle)
}

func (s *Session) revision() uint32 { return s.holdings.Revision() + s.pages.Revision() }

// oldestUnmet looks for a need among what the sender has passed since this session began.
// If the sender is idle, or cannot know all that is needed, it looks among everything.
func (s *Session) oldestUnmet() unmetNeed {
	since, front := s.since, s.front
	if s.Status.Idle || s.timing.revision != s.revision() {
		since, front = 0, s.Offer.Blocks
	} else if front == 0 {
		return unmetNeed{}
	}
	kind := wire.KindPage
	need, ok := s.pages.Oldest(0, s.Offer.ListingPages)
	if !ok {
		need, ok = s.pages.Oldest(s.Offer.PageOf(since), min(s.PageLimit(), s.Offer.PagesBefore(front)))
	}
	if !ok && s.updating() && front == s.Offer.Blocks {
		kind = wire.KindForm
		if need, ok = s.holdings.Patches.Oldest(0, front); !ok {
			need, ok = s.holdings.Lists.Oldest(0, front)
		}
	}
	if !ok {
		kind = wire.KindBlock
		need, ok = s.holdings.Blocks.Oldest(since, min(s.blockLimit(), front))
	}
	if !ok || kind == wire.KindBlock && s.underWay(need.First) {
		return unmetNeed{}
	}
	return unmetNeed{kind, need.First, need.Symbols}
}

// underWay reports whether the sender is at a block, or has probably just left it to repair an older one.
func (s *Session) underWay(block uint32) bool {
	return !s.Status.Idle && (block+1 == s.current || block+1 == s.front && s.away < index.BlockSize)
}

// holdOff returns how long after the last report a back-off for need may begin. It
// doubles while reports are in vain, as those of a receiver that counts as slow are.
func (s *Session) holdOff(need unmetNeed) time.Duration {
	often := s.outbox.Interval(max(s.Status.Often, minInterval))
	if need != s.timing.said {
		return often
	}
	wait := max(often, s.Status.Spread/needsSpeedup, minRTT) << s.timing.repeats
	if s.Status.Idle {
		return min(wait, max(lastRetry, 2*s.Status.Spread))
	}
	return wait
}

// backOff returns how long to wait for another receiver to ask for the same. The
// number of receivers that are done waiting grows exponentially, so that a few
// speak first however many there are, and then no faster than a socket is read.
func (s *Session) backOff() time.Duration {
	if s.limiting() {
		return time.Nanosecond
	}
	rank, size := s.uniform(), max(s.Status.Receivers, 2)
	longest := min(backOffTrips*max(s.Status.RTT, minRTT), time.Duration(size)*backOffEach)
	return scale(longest, max(0, 1+math.Log(rank)/math.Log(float64(size)))) + scale(s.Status.Spread/needsSpeedup, rank) + time.Nanosecond
}

// dueAt returns when a report goes out, whatever the needs are.
func (s *Session) dueAt() time.Duration {
	t := &s.timing
	if s.unsent() {
		return t.messageAt
	}
	due := min(t.earlyAt, t.rareAt)
	if s.outbox.Pending() != 0 {
		due = min(t.earlyAt, t.messageAt)
	}
	if s.limiting() && t.data && !s.ended {
		due = min(due, t.reportedAt+s.outbox.Interval(s.Status.Often))
	}
	return max(due, t.reportedAt+minInterval)
}

// Deadline returns when to call Report, unless something else is called first.
func (s *Session) Deadline() time.Duration {
	switch {
	case !s.joined || s.Over():
		return Never
	case s.unsent() || s.ended:
		return s.dueAt()
	default:
		return min(s.dueAt(), s.timing.needsAt)
	}
}

// due reports whether to report now.
func (s *Session) due(now time.Duration) bool {
	if now < s.Deadline() {
		return false
	}
	t := &s.timing
	if now >= s.dueAt() || t.awaited != (unmetNeed{}) && t.awaited == s.oldestUnmet() {
		return true
	}
	t.awaited = unmetNeed{}
	s.consider(now)
	return false
}

// reported starts the timers anew.
func (s *Session) reported(now time.Duration) {
	t := &s.timing
	t.reportedAt, t.data = now, false
	t.rareAt, t.earlyAt, t.awaited = s.about(now, s.Status.Rarely), Never, unmetNeed{}
	t.retry = min(max(2*t.retry, firstRetry), lastRetry)
	t.messageAt = s.about(now, max(t.retry, 3*s.Status.RTT/2, s.messageSpread()))
	t.revision, t.held = s.revision(), s.holdings.Blocks.Held()
	if need := s.oldestUnmet(); need == t.said {
		t.repeats = min(t.repeats+1, maxRepeats)
	} else {
		t.said, t.repeats = need, 0
	}
	s.consider(now)
}
