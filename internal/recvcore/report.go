package recvcore

import (
	"math"
	"time"

	"downpour/internal/link"
	"downpour/internal/wire"
)

const (
	// A message is sent again after at least firstRetry, doubling up to lastRetry.
	firstRetry = 40 * time.Millisecond
	lastRetry  = 320 * time.Millisecond

	// Each report out of turn costs a credit, and one is earned every Status.Rarely.
	maxCredit = 3

	// minRTT stands in for the group's round trip on a LAN, where the hosts are slower than the network.
	minRTT = 4 * time.Millisecond
	// minInterval bounds the rate of reports, whatever a sender asks for.
	minInterval = time.Millisecond

	// windowStep is how many blocks an ordered receiver takes before it says so.
	windowStep = 8

	// A report holds at most so many needs, which keeps it within the smallest MTU.
	maxPageNeeds  = 12
	maxBlockNeeds = 48
)

// timing decides when a session reports. The receiver that sets the pace reports
// often. The others report rarely, and out of turn only after a random back-off,
// during which the repair that another receiver asked for may meet their need.
type timing struct {
	reportedAt time.Duration
	jitter     float64 // stretches the present interval between rare reports
	data       bool    // symbols have come since the last report

	// A pending message goes out at postedAt plus this share of Status.Spread, then every retry.
	postedAt time.Duration
	share    float64
	retry    time.Duration

	// needsAt is when to report needs, if those below lacking are still unmet.
	needsAt time.Duration
	lacking uint32
	// earlyAt is when to report whatever else happens.
	earlyAt time.Duration

	credit   float64
	creditAt time.Duration
	// What the last report said.
	asked, held uint32
}

func newTiming() timing { return timing{needsAt: Never, earlyAt: Never, credit: maxCredit, jitter: 1} }

// uniform returns a random number in (0, 1].
func (s *Session) uniform() float64 { return float64(s.random.Uint64()>>11+1) / (1 << 53) }

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

func (s *Session) post(now time.Duration, m link.Message) {
	s.outbox.Post(m)
	s.timing.postedAt, s.timing.share, s.timing.retry = now, s.uniform(), 0
}

func (s *Session) limiting() bool { return s.Status.Limiting == s.speaker }

// Changed says that the holdings or the pages have changed for some other reason than a symbol.
func (s *Session) Changed(now time.Duration) { s.consider(now) }

// consider starts a back-off if there is something that the sender should hear.
func (s *Session) consider(now time.Duration) {
	t := &s.timing
	if !s.joined || s.Offer.OneWay || s.ended {
		return
	}
	if t.needsAt == Never && s.stalled(s.front) {
		t.needsAt, t.lacking = s.backOff(now), s.front
	}
	if t.earlyAt == Never && !s.limiting() && s.meter.Alarmed() {
		t.earlyAt = max(now+scale(s.Status.Rarely, s.uniform()/2), s.creditDue())
	}
}

// stalled reports whether the sender has passed something that is needed, given
// that it has reached the block before front, or has news to get.
func (s *Session) stalled(front uint32) bool {
	blocks, t := &s.holdings.Blocks, &s.timing
	if t.asked != blocks.asked+s.Pages.asked {
		return true
	}
	if taken := blocks.Held() - t.held; s.holdings.Window > 0 && (taken >= windowStep || taken > 0 && s.Status.Idle) {
		return true
	}
	if s.Status.Idle {
		limit := min(s.blockLimit(), s.Offer.Blocks)
		return blocks.Lacks(0, limit) || s.Pages.Lacks(0, min(s.pageLimit(), s.Offer.PagesBefore(s.Offer.Blocks)))
	}
	return front > 0 && (blocks.Lacks(s.since, min(s.blockLimit(), front-1)) ||
		s.Pages.Lacks(0, min(s.pageLimit(), s.Offer.PagesBefore(front))))
}

// backOff returns when to report needs. The delays are drawn so that their density
// rises exponentially: however many receivers lack the same symbols, a few speak
// early, and the repair silences the rest.
func (s *Session) backOff(now time.Duration) time.Duration {
	rtt := max(s.Status.RTT, minRTT)
	if s.limiting() {
		return max(now, s.timing.reportedAt+s.outbox.Interval(s.Status.Often))
	}
	logSize := math.Log(float64(s.Status.Receivers + 1))
	longest := scale(rtt, min(4, logSize/2)) + scale(s.Status.Spread, s.uniform())
	delay := scale(longest, max(0, 1+math.Log(s.uniform())/max(logSize, 1)))
	return max(now+delay, s.timing.reportedAt+rtt/2, s.creditDue())
}

// creditDue returns when there is a credit to spend.
func (s *Session) creditDue() time.Duration {
	return s.timing.creditAt + scale(s.Status.Rarely, max(0, 1-s.timing.credit))
}

// dueAt returns when a report goes out, whatever the needs are.
func (s *Session) dueAt() time.Duration {
	t := &s.timing
	due := t.earlyAt
	switch {
	case s.outbox.Pending() != 0 && t.retry == 0:
		return t.postedAt + scale(s.Status.Spread, t.share)
	case s.outbox.Pending() != 0:
		due = min(due, t.reportedAt+scale(max(t.retry, 3*s.Status.RTT/2, s.Status.Spread), t.jitter))
	case !s.ended:
		due = min(due, t.reportedAt+scale(s.Status.Rarely, t.jitter))
	}
	if s.limiting() && t.data && !s.ended {
		due = min(due, t.reportedAt+s.outbox.Interval(s.Status.Often))
	}
	return max(due, t.reportedAt+minInterval)
}

// Deadline returns when to call Report, unless something else is called first.
func (s *Session) Deadline() time.Duration {
	if !s.joined || s.Over() {
		return Never
	}
	if s.timing.retry == 0 && s.outbox.Pending() != 0 || s.ended {
		return s.dueAt()
	}
	return min(s.dueAt(), max(s.timing.needsAt, s.timing.reportedAt+minInterval))
}

// A Scratch is the memory that a report is composed in. Any number of sessions may take turns with one.
type Scratch struct {
	report        wire.Report
	message, body []byte
}

// Message returns the last report, before compression.
func (c *Scratch) Message() []byte { return c.message }

// Report returns the header and the compressed message of a report, if one is due.
// room is how many more packets this host can take.
func (s *Session) Report(now time.Duration, room int, c *Scratch) (h wire.Header, compressed []byte, ok bool) {
	t := &s.timing
	if now < s.Deadline() {
		return h, nil, false
	}
	outOfTurn := now >= t.earlyAt
	if now < s.dueAt() {
		t.needsAt = Never
		if !s.stalled(t.lacking) {
			s.consider(now)
			return h, nil, false
		}
		outOfTurn = true
	}
	s.compose(now, room, &c.report)
	c.message = c.report.Append(c.message[:0])
	c.body = s.writer.Encode(c.body[:0], uint16(s.seq), c.message)
	s.ReportsRaw += int64(len(c.message))
	s.ReportsCompressed += int64(len(c.body))

	h = wire.Header{Kind: wire.KindReport, Speaker: s.speaker, Seq: s.seq}
	s.outbox.Sent(now, uint16(s.seq))
	s.seq++
	s.reported(now, outOfTurn)
	return h, c.body, true
}

func (s *Session) compose(now time.Duration, room int, r *wire.Report) {
	h := s.holdings
	*r = wire.Report{
		Joining: s.outbox.Pending()&join != 0, Done: s.outcome == done, Failed: s.outcome == failure,
		OnlySmall: s.sizes.onlySmall(),
		Feedback:  s.meter.Feedback(now, room),
		Held:      h.Blocks.Held(), Checking: h.Checking,
		Pages: r.Pages[:0], Blocks: r.Blocks[:0],
		Hello: s.hello, Reason: s.reason,
	}
	if !s.ended {
		r.Pages = s.Pages.Needs(r.Pages, s.pageLimit(), maxPageNeeds)
		r.Blocks = h.Blocks.Needs(r.Blocks, s.blockLimit(), maxBlockNeeds)
	}
}

// reported starts the timers anew.
func (s *Session) reported(now time.Duration, outOfTurn bool) {
	t := &s.timing
	t.credit = min(maxCredit, t.credit+float64(now-t.creditAt)/float64(max(s.Status.Rarely, minInterval)))
	if outOfTurn && !s.limiting() {
		t.credit = max(0, t.credit-1)
	}
	t.reportedAt, t.creditAt, t.data = now, now, false
	t.needsAt, t.earlyAt = Never, Never
	t.jitter = 0.75 + s.uniform()/2
	t.retry = min(max(2*t.retry, firstRetry), lastRetry)
	t.asked, t.held = s.holdings.Blocks.asked+s.Pages.asked, s.holdings.Blocks.Held()
}
