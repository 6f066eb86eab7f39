package report

import (
	"time"

	"downpour/internal/protocol/wire"
)

// A report holds at most so many needs, which keeps it within the smallest MTU.
const (
	maxPageNeeds  = 12
	maxBlockNeeds = 48
)

// A Scratch is the memory that a report is composed in. Any number of sessions may take turns with one.
type Scratch struct {
	report        wire.Report
	message, body []byte
}

// Report returns the header and the compressed message of a report, if one is due.
// room is how many more packets this host can take.
func (s *Session) Report(now time.Duration, room int, c *Scratch) (h wire.Header, compressed []byte, ok bool) {
	if !s.due(now) {
		return h, nil, false
	}
	s.compose(now, room, &c.report)
	c.message = c.report.Append(c.message[:0])
	c.body = s.writer.Encode(c.body[:0], uint16(s.seq), c.message)
	s.ReportsRaw += int64(len(c.message))
	s.ReportsCompressed += int64(len(c.body))

	h = wire.Header{Kind: wire.KindReport, Speaker: s.speaker, Seq: s.seq}
	s.outbox.Sent(now, uint16(s.seq))
	s.seq++
	s.reported(now)
	return h, c.body, true
}

func (s *Session) compose(now time.Duration, room int, r *wire.Report) {
	h := s.holdings
	*r = wire.Report{
		Joining: s.outbox.Pending()&join != 0, Done: s.outcome == done, Failed: s.outcome == failure,
		Stopped: s.outcome == stopped, OnlySmall: s.sizes.onlySmall(),
		Feedback: s.meter.Feedback(now+s.Frozen, room),
		Held:     h.Blocks.Held(), Checking: h.Checking,
		Pages: r.Pages[:0], Blocks: r.Blocks[:0],
		Hello: s.hello, Reason: s.reason,
	}
	if !s.ended {
		r.Pages = s.pages.Needs(r.Pages, s.PageLimit(), maxPageNeeds)
		r.Blocks = h.Blocks.Needs(r.Blocks, s.blockLimit(), maxBlockNeeds)
	}
}
