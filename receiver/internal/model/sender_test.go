package model

import (
	"fmt"
	"slices"
	"time"

	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A mode is how a sender sends.
type mode string

const (
	twoWay       mode = "two-way"
	twoWayUnread mode = "two-way, still reading" // its offer has no end digest at first
	pass         mode = "pass"
	loop         mode = "loop"
	twoWayStream mode = "two-way stream"
	oneWayStream mode = "one-way stream"
)

// A piece is a page or a block.
type piece struct {
	kind   wire.Kind
	number uint32
}

func (p piece) String() string {
	if p.kind == wire.KindPage {
		return fmt.Sprint("page", p.number)
	}
	return fmt.Sprint("block", p.number)
}

// A sender is one scripted run. At each of its turns it announces itself and sends a few pieces.
type sender struct {
	w      *world
	number int
	mode   mode
	// content is what it sends, and announced what its offer describes. For a liar that is other content, or nil.
	content, announced *content
	// offer is what it announces once it has read all of its content, which is at readAt.
	offer             wire.Offer
	startedAt, readAt time.Duration
	speaker           speaker

	gap      time.Duration
	perTurn  int
	queue    []piece
	made     uint32 // the blocks that it has, which for a stream grow
	resumeAt time.Duration
	closing  bool
	dead     bool
	// blocked are the pieces that do not get through before unblockAt.
	blocked   map[piece]bool
	unblockAt time.Duration
	// recording has the packets of each turn, for a replay.
	recording [][]burst

	// inbox has the reports of receiver, which is the last to have joined.
	receiver uint64
	inbox    acks.Inbox

	runFacts
}

func (s *sender) String() string { return fmt.Sprint("sender ", s.number) }

func (w *world) startSender(c *content, m mode) *sender {
	const epoch = 1_800_000_000e9
	s := &sender{
		w: w, number: len(w.senders) + 1, content: c, announced: c, mode: m, offer: c.offer, startedAt: w.now,
		gap: pick(w.dice, 20*time.Millisecond, 150*time.Millisecond, 300*time.Millisecond), perTurn: pick(w.dice, 1, 2, 4, 20),
	}
	o := &s.offer
	o.Start, o.SymbolSize = epoch+int64(w.now)+int64(s.number), pick(w.dice, w.scenario.symbolSizes...)
	o.OneWay, o.Loop = m == pass || m == loop || m == oneWayStream, m == loop
	if o.Signed = w.scenario.policy.Trust != nil; o.Signed {
		copy(o.Signer[:], w.scenario.policy.Trust[0])
	}
	if m == twoWayUnread {
		s.readAt = w.now + w.upTo(pick(w.dice, time.Second, 20*time.Second, 20*time.Second))
	}
	if !o.Stream {
		s.made = o.Blocks
	}
	if w.scenario.rivals {
		s.perTurn = max(s.perTurn, 4)
	}
	s.speaker = newSpeaker(w.Uint64(), c, o, w.dice)
	if o.OneWay || w.chance(0.3) { // a two-way sender may be serving other receivers already
		s.queue = s.everything()
	}
	w.senders = append(w.senders, s)
	w.log("%v starts: %v, %s", s, c, m)
	w.after(time.Microsecond, s.turn)
	return s
}

// lie has the sender announce the name, the id or the digest of other content.
func (s *sender) lie(other *content, about choice) {
	switch truth := s.offer; {
	case about == byName && !truth.Stream:
		s.offer.Name = other.offer.Name
	case about == byID && !truth.Stream && truth.Bytes != other.offer.Bytes: // or it would be one more version with that id
		s.offer.ID = other.offer.ID
	default:
		s.offer.End, s.readAt = other.offer.End, 0
	}
	describes := func(c *content) bool {
		return s.offer.Name == c.offer.Name && s.offer.ID == c.offer.ID && s.offer.End == c.offer.End
	}
	if describes(s.content) {
		return
	}
	s.w.log("%v claims to have %v", s, other)
	if s.announced = nil; describes(other) {
		s.announced = other
	}
}

// stall keeps some pieces from getting through, for a while or for good: a block, a
// record page with its blocks, or all but the listing.
func (s *sender) stall() {
	w, o := s.w, &s.offer
	s.blocked, s.unblockAt = map[piece]bool{}, w.now+w.upTo(pick(w.dice, 5*time.Second, time.Hour))
	block := w.Uint32N(o.Blocks)
	pages := []uint32{o.ListingPages + w.Uint32N(o.PageLimit()-o.ListingPages)}
	switch w.IntN(5) {
	case 0:
		s.blocked[piece{wire.KindBlock, block}], pages = true, nil
	case 1:
		pages = []uint32{o.ListingPages, o.PageLimit() - 1}
	}
	for _, page := range pages {
		s.blocked[piece{wire.KindPage, page}] = true
		for block, end := o.BlocksOf(page); block < end; block++ {
			s.blocked[piece{wire.KindBlock, block}] = true
		}
	}
}

// everything returns one pass. As in a real one, the index comes more than once.
func (s *sender) everything() []piece {
	var pages, blocks []piece
	for number := range uint32(len(s.content.pages)) {
		pages = append(pages, piece{wire.KindPage, number})
	}
	for number := range s.offer.Blocks {
		if blocks = append(blocks, piece{wire.KindBlock, number}); s.offer.Stream {
			blocks = append(blocks, pages[number])
		}
	}
	if s.offer.Stream {
		return blocks
	}
	return slices.Concat(pages, blocks, pages)
}

func (s *sender) kill() {
	if !s.dead {
		s.w.log("%v is killed", s)
		s.dead = true
	}
}

func (s *sender) suspend(d time.Duration) {
	if !s.dead {
		s.w.log("%v is suspended for %v", s, d)
		s.resumeAt = s.w.now + d
	}
}

// replay sends again all packets that the sender has sent so far, whether it is still running or not.
func (s *sender) replay() {
	s.w.log("%v is replayed", s)
	for i, bursts := range s.recording {
		s.w.after(time.Duration(i)*s.gap, func() {
			if s.w.noise.on {
				s.w.transmit(s, bursts)
			}
		})
	}
}

func (s *sender) turn() {
	w := s.w
	if s.dead {
		return
	} else if w.now < s.resumeAt {
		w.after(s.resumeAt-w.now, s.turn)
		return
	}
	s.made = min(s.made+1, s.offer.Blocks)
	if len(s.queue) == 0 && s.mode == loop {
		s.queue, s.gap = s.everything(), max(s.gap, 150*time.Millisecond)
	}
	s.closing = s.closing || len(s.queue) == 0 && s.offer.OneWay
	bursts := []burst{s.announcement()}
	for n := 0; n < s.perTurn && len(s.queue) > 0 && !s.closing && (!s.offer.Stream || s.queue[0].number < s.made); n++ {
		if p := s.queue[0]; !s.blocked[p] || w.now >= s.unblockAt {
			bursts = append(bursts, s.speaker.symbols(p))
		}
		s.queue = s.queue[1:]
	}
	s.recording = append(s.recording, bursts)
	if s.dead = s.closing; s.dead {
		w.log("%v closes", s)
	}
	w.after(s.gap, s.turn)
	w.transmit(s, bursts)
	if len(s.queue) == 0 && !s.offer.OneWay {
		s.gap = max(s.gap, 150*time.Millisecond)
	}
}

func (s *sender) announcement() burst {
	o := s.offer
	if s.made < o.Blocks || s.w.now < s.readAt {
		o.Ended, o.End = false, index.Digest{}
	}
	if s.made < o.Blocks {
		o.Blocks, o.Bytes = s.made, s.content.records[s.made].Offset
	}
	a := wire.Announcement{Status: wire.Status{
		Idle: len(s.queue) == 0, Closed: s.closing, Often: 100 * time.Millisecond, Rarely: 400 * time.Millisecond, Receivers: 1,
	}}
	if s.receiver != 0 {
		a.Acks = []wire.Ack{{Speaker: s.receiver, Ack: s.inbox.Ack()}}
	}
	return s.speaker.announce(&o, &a)
}

// hear takes a report: the sender queues what is needed, and closes on an outcome.
func (s *sender) hear(h wire.Header, r *wire.Report) {
	if s.dead || s.w.now < s.resumeAt || h.Speaker != s.receiver && !r.Joining {
		return
	}
	if h.Speaker != s.receiver {
		s.receiver, s.inbox = h.Speaker, acks.Inbox{}
	}
	s.inbox.Accept(uint16(h.Seq))
	s.closing = s.closing || r.Done || r.Failed
	s.queueNeeds(wire.KindPage, r.Pages, uint32(len(s.content.pages)))
	s.queueNeeds(wire.KindBlock, r.Blocks, s.offer.Blocks)
}

func (s *sender) queueNeeds(kind wire.Kind, needs []wire.Need, limit uint32) {
	for _, need := range needs {
		for number := need.First; number < min(need.End, limit); number++ {
			if p := (piece{kind, number}); !slices.Contains(s.queue, p) && (!s.offer.Stream || number < s.made) {
				s.queue = append(s.queue, p)
			}
		}
	}
}
