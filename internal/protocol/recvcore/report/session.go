// Package report is a receiver's side of one run: it measures what arrives, and
// decides when to report to the sender and what to say.
package report

import (
	"math"
	"math/rand/v2"
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/base/spans"
	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// Never is the deadline when only a packet can change anything.
const Never = time.Duration(math.MaxInt64)

// Holdings are what a receiver has of a transfer. Their owner keeps them up to date.
type Holdings struct {
	// Blocks counts the symbols of whole blocks, and knows which are settled.
	Blocks, Patches, Lists needs.Tracker
	// Describe fills in the form that a need of some class is for.
	Describe func(need *wire.Need, class wire.Class)
	// Plain are the blocks that are wanted in no other form.
	Plain spans.Set
	// Updating says that blocks are looked for in old files. What is lacking is known below Undecided.
	Updating  bool
	Undecided uint32
	// Reused is the bytes of content that were found on disk.
	Reused int64
	// Checking counts the blocks that may be here already, and are yet to be compared.
	Checking uint32
	// Window is set if blocks are taken in order. Only so many beyond the settled ones are asked for.
	Window uint32
}

// Revision rises whenever something becomes needed that a sender cannot know about.
func (h *Holdings) Revision() uint32 {
	return h.Blocks.Revision() + h.Patches.Revision() + h.Lists.Revision()
}

// The messages that must arrive.
const (
	join acks.Message = 1 << iota
	done
	failure
	stopped
)

// A Session follows one run, and reports to its sender.
type Session struct {
	// Offer and Status are the run's latest.
	Offer  wire.Offer
	Status wire.Status
	// HeardAt is when the run's last packet came.
	HeardAt time.Duration
	// Frozen is how far the times that it is given are behind the host's clock. Arrivals
	// are on the host's clock, since the sender compares them with its own.
	Frozen time.Duration
	// ReportsRaw and ReportsCompressed are the sizes of the messages sent.
	ReportsRaw, ReportsCompressed int64

	holdings *Holdings
	pages    *needs.Tracker // those that this run has vouched for, or is asked for
	speaker  uint64
	random   rand.PCG
	window   acks.Window
	meter    rate.Meter
	outbox   acks.Outbox
	writer   *adaptive.Writer
	timing   timing
	sizes    sizeWatch

	seq           uint64 // of the next report
	announced     uint64 // the sequence number of the latest announcement
	first, last   uint64 // of all packets
	packets       uint64
	since, front  uint32 // the first block heard, and one past the highest
	current       uint32 // one past the block that was heard last
	away          int64  // bytes of lower blocks since the highest was last heard
	hello         wire.Hello
	joined, ended bool
	outcome       acks.Message
	reason        string
	// told are the blocks whose patches have been asked for. undecided is as in the last report.
	told      spans.Set
	undecided uint32
}

// NewSession starts following a run, whose announcement must come next. speaker
// is a fresh random id, and seeds the session's random choices.
func NewSession(speaker uint64, offer wire.Offer, h *Holdings, pages *needs.Tracker) *Session {
	s := &Session{Offer: offer, holdings: h, pages: pages, speaker: speaker, writer: adaptive.NewWriter(wire.ReportModel())}
	s.random.Seed(speaker, 0)
	s.timing = newTiming()
	return s
}

// Heard takes the arrival of any of the run's packets, with the length of its
// body, and reports whether it is new. Drop one that is not.
func (s *Session) Heard(now time.Duration, a rate.Arrival, body int) bool {
	if !s.window.Accept(a.Seq) {
		return false
	}
	if s.packets++; s.packets == 1 {
		s.first, s.last = a.Seq, a.Seq
	}
	if !s.Offer.OneWay {
		a.Full = body == wire.BlockHeaderSize+s.Offer.SymbolSize
		s.meter.Observe(a)
		s.sizes.observe(wire.Large(body, s.Offer.SymbolSize), a.Seq-min(a.Seq, s.last+1))
	}
	s.last, s.HeardAt = max(s.last, a.Seq), now
	return true
}

// Loss returns the share of the run's packets that went missing, between the first and the last that came.
func (s *Session) Loss() float64 {
	if s.packets == 0 {
		return 0
	}
	return max(0, 1-float64(s.packets)/float64(s.last-s.first+1))
}

// LossOfAll is Loss since the run's start, which counts all that a late receiver missed.
func (s *Session) LossOfAll() float64 { return max(0, 1-float64(s.packets)/float64(s.last+1)) }

// Announced takes an announcement whose offer has been checked. It reports
// whether that is the latest, and so is now in Offer and Status.
func (s *Session) Announced(now time.Duration, seq uint64, offer *wire.Offer, a *wire.Announcement) bool {
	for i := range a.Acks {
		if ack := &a.Acks[i]; ack.Speaker == s.speaker {
			s.outbox.Acked(now, ack.Ack, ack.Held)
			if len(ack.ModelRequest) > 0 {
				s.writer.Apply(ack.ModelRequest)
			}
			if ack.Poll {
				s.timing.earlyAt = now
			}
		}
	}
	if seq < s.announced {
		return false
	}
	if offer.SymbolSize != s.Offer.SymbolSize {
		s.sizes = sizeWatch{}
	}
	old := s.Status
	s.announced, s.Offer, s.Status = seq, *offer, a.Status
	s.retime(now, &old)
	s.consider(now)
	return true
}

// HeardPage follows Heard for a symbol of a page, a chunk list or a patch.
func (s *Session) HeardPage() { s.timing.data = true }

// HeardBlock follows Heard for a symbol of a block, once that has been counted.
func (s *Session) HeardBlock(now time.Duration, number uint32) {
	s.timing.data, s.Status.Idle = true, false
	if s.away += int64(s.Offer.SymbolSize); number+1 >= s.front {
		s.away = 0
	}
	if number+1 != s.current {
		if s.front == 0 {
			s.since = number
		}
		s.current, s.front = number+1, max(s.front, number+1)
		s.consider(now)
	}
}

// Overrun says that this host had no room for some of the run's packets.
func (s *Session) Overrun(packets int) { s.meter.Overrun(packets) }

// Join starts reporting.
func (s *Session) Join(now time.Duration, hello wire.Hello) {
	if !s.joined {
		s.joined, s.hello, s.hello.Forms = true, hello, true
		s.post(now, join)
	}
}

// Finish says that every byte is verified and synced. It must follow Join.
func (s *Session) Finish(now time.Duration) { s.end(now, done, "") }

// Fail says why the transfer cannot be finished. It must follow Join.
func (s *Session) Fail(now time.Duration, reason string) { s.end(now, failure, reason) }

// Stop says that this process is ending, and that another may go on. A sender that was never joined is told nothing.
func (s *Session) Stop(now time.Duration) {
	if s.ended = s.ended || !s.joined; !s.ended {
		s.end(now, stopped, "")
	}
}

func (s *Session) end(now time.Duration, outcome acks.Message, reason string) {
	if !s.ended {
		s.ended, s.outcome, s.reason = true, outcome, reason
		s.post(now, outcome)
	}
}

// Over reports whether the sender knows the outcome, or will never hear it.
func (s *Session) Over() bool {
	return s.Offer.OneWay || s.Status.Closed || s.ended && s.outbox.Pending() == 0
}

// blockLimit returns a number above all blocks that may be asked for now.
func (s *Session) blockLimit() uint32 {
	limit := s.Offer.BlockLimit()
	if h := s.holdings; h.Window > 0 {
		return min(limit, h.Blocks.Held()+h.Window)
	}
	return limit
}

// PageLimit returns a number above all pages that may be asked for now.
func (s *Session) PageLimit() uint32 {
	if s.Offer.Stream {
		return s.blockLimit()
	}
	return s.Offer.PageLimit()
}

// Missed reports whether a stream has gone past something that is still needed.
func (s *Session) Missed() bool {
	gone := s.Status.Oldest
	if s.Status.Closed {
		gone = s.Offer.BlockLimit()
	}
	gone = min(gone, s.Offer.BlockLimit())
	_, needed := s.holdings.Blocks.Oldest(0, gone)
	return s.Offer.Stream && (needed || s.pages.Settled().Prefix() < gone)
}

// A sizeWatch detects a path that carries only small packets.
type sizeWatch struct {
	// Since the last large packet: how many went missing, and in how many gaps.
	missing, gaps uint64
}

func (z *sizeWatch) observe(large bool, missing uint64) {
	if large {
		*z = sizeWatch{}
	} else if missing > 0 {
		z.missing += missing
		z.gaps++
	}
}

// onlySmall asks for several gaps before it blames the size, since an outage leaves just one.
func (z *sizeWatch) onlySmall() bool { return z.missing >= 8 && z.gaps >= 3 }
