package report

import (
	"time"

	"downpour/internal/protocol/wire"
)

// A report holds at most so many needs, and no more than keep it within the smallest MTU.
const (
	maxMessage    = 460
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
	c.message = s.encode(&c.report, c.message)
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
	*r = r.Emptied()
	r.Joining, r.Done, r.Failed = s.outbox.Pending()&join != 0, s.outcome == done, s.outcome == failure
	r.Stopped, r.OnlySmall, r.Hello, r.Reason = s.outcome == stopped, s.sizes.onlySmall(), s.hello, s.reason
	r.Feedback, r.Held, r.Checking = s.meter.Feedback(now+s.Frozen, room), h.Blocks.Held(), h.Checking
	if r.Done {
		r.Reused = h.Reused
	}
	if !s.ended {
		r.Pages = s.pages.Needs(r.Pages, s.PageLimit(), maxPageNeeds)
		r.Blocks = h.Blocks.Needs(r.Blocks, s.blockLimit(), maxBlockNeeds)
	}
	if !s.ended && s.Status.Forms {
		s.composeForms(r)
	}
}

// encode returns a report's message, with as many of its needs as fit maxMessage.
func (s *Session) encode(r *wire.Report, message []byte) []byte {
	for message = r.Append(message[:0]); len(message) > maxMessage; message = r.Append(message[:0]) {
		longest := &r.Update.Patches
		for _, list := range [...]*[]wire.Need{&r.Blocks, &r.Update.Lists, &r.Pages, &r.Plain} {
			if len(*longest) <= oldestPatches+1 && len(*list) > len(*longest) {
				longest = list
			}
		}
		if len(*longest) <= 1 {
			break
		}
		*longest = (*longest)[:len(*longest)-max(1, len(*longest)/8)]
	}
	if r.Updating {
		s.noteTold(&r.Update)
		return r.Append(message[:0])
	}
	return message
}
