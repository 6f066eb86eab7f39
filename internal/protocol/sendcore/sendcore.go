// Package sendcore is the sender's protocol, as state machines: reports and the
// time go in, bursts of packets and a deadline come out. It does no I/O, reads no
// clock and never sees a symbol's bytes, so the simulator runs the same code as
// the sockets do.
//
// A Run sends two ways and a Pass one way, each to one destination. Both choose
// what to send, and leave when to package rate. Neither is safe for concurrent use.
package sendcore

import (
	"crypto/ed25519"
	"math"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// Never is the deadline when only a report or new content can change anything.
const Never = time.Duration(math.MaxInt64)

// Content tells a core what can be sent. Its methods never wait: when they say
// no, they start making the thing ready, and the caller of Next tries again once
// it is. The last thing that was ready stays so until the next call.
type Content interface {
	// Page returns a page's length.
	Page(number uint32) (length int, ready bool)
	// Block returns a block's length, or 0 if it is all zeros. It is ready once
	// its page is, and it can give source symbols or, if asked, repair symbols.
	Block(number uint32, repair bool) (length int, ready bool)
	// Prefetch says which blocks come next. Ahead is the most that is worth naming.
	Prefetch(numbers []uint32, repair bool)
	Ahead() int
}

// Config sets up a Run or a Pass.
type Config struct {
	// ID is the run's random id, and seeds its random choices.
	ID      uint64
	Offer   wire.Offer
	Signer  ed25519.PrivateKey
	Content Content
	// Envelope is the bytes around a packet's body, from the IP header to the trailer.
	Envelope int
	// Rate is given its PacketSize and Seed by the core.
	Rate rate.Config
}

// A Burst is Count packets to send back to back, numbered from Seq.
type Burst struct {
	Kind  wire.Kind
	Seq   uint64
	Count int
	// Number is the page or block. Its symbols' ids run up from ID.
	Number, ID uint32
	// Body is an announcement's, and is valid until the next call to Next.
	Body []byte
}

// firstRepairID is above the K of any page or block.
const firstRepairID = 1 << 12

// A speaker numbers, paces and counts the packets of one run.
type speaker struct {
	Config
	pace   *rate.Controller
	signed wire.SignedOffer
	body   []byte
	seq    uint64
	// repairID runs on across blocks, so no block needs a counter of its own. It
	// starts at random, so two runs almost never send the same symbol.
	repairID uint32
	sent     int64
	large    int // packets that would not fit a smaller symbol size
}

func newSpeaker(c Config) speaker {
	s := speaker{Config: c, repairID: firstRepairID + uint32(c.ID%(wire.SymbolIDs-firstRepairID))}
	s.signed = s.Offer.Sign(s.Signer, s.ID)
	s.newPace()
	return s
}

func (s *speaker) newPace() {
	s.Rate.PacketSize, s.Rate.Seed = s.packetSize(), s.ID
	s.pace = rate.NewController(s.Rate)
}

// packetSize returns the IP bytes of a full packet.
func (s *speaker) packetSize() int { return s.Envelope + wire.BlockHeaderSize + s.Offer.SymbolSize }

// timeOf returns how long bytes take at the present pace.
func (s *speaker) timeOf(bytes float64) time.Duration {
	seconds := bytes * 8 / max(float64(s.pace.Status().Rate), 1)
	return time.Duration(min(seconds, wire.MaxInterval.Seconds()) * float64(time.Second))
}

// Sent returns the IP bytes of all bursts so far.
func (s *speaker) Sent() int64 { return s.sent }

// Grow tells the core that a stream has got longer, or that the end record is known.
func (s *speaker) Grow(o wire.Offer) {
	o.SymbolSize = s.Offer.SymbolSize
	if o != s.Offer {
		s.Offer, s.signed = o, wire.SignedOffer{}
	}
}

// announcement returns an announcement of the present offer, with no acks.
func (s *speaker) announcement(status wire.Status) wire.Announcement {
	if s.signed.Encoded == nil {
		s.signed = s.Offer.Sign(s.Signer, s.ID)
	}
	return wire.Announcement{Offer: s.signed, Status: status}
}

func (s *speaker) announce(now time.Duration, a *wire.Announcement) Burst {
	s.body = a.Append(s.body[:0])
	return s.emit(now, Burst{Kind: wire.KindAnnouncement, Count: 1, Body: s.body}, len(s.body))
}

// A shape is how a page or block is cut into packets.
type shape struct {
	symbols int // K
	body    int // bytes in each packet's body
}

// prepare returns the shape of a page or block, if it is ready. A block of zeros has no symbols.
func (s *speaker) prepare(kind wire.Kind, number uint32, repair bool) (shape, bool) {
	if kind == wire.KindBlock {
		length, ready := s.Content.Block(number, repair)
		return shape{wire.Symbols(length, s.Offer.SymbolSize), wire.BlockHeaderSize + s.Offer.SymbolSize}, ready
	}
	length, ready := s.Content.Page(number)
	if !ready {
		return shape{}, false
	}
	size := s.Offer.PageSymbolSize(length)
	return shape{wire.Symbols(length, size), s.Offer.PageHeaderSize() + size}, true
}

// repairIDs reserves count consecutive symbol ids.
func (s *speaker) repairIDs(count int) (first uint32) {
	if s.repairID+uint32(count) > wire.SymbolIDs {
		s.repairID = firstRepairID
	}
	s.repairID += uint32(count)
	return s.repairID - uint32(count)
}

// emit numbers a burst whose packets have bodies of this size, and charges it to the pace.
func (s *speaker) emit(now time.Duration, b Burst, body int) Burst {
	bytes := b.Count * (s.Envelope + body)
	b.Seq = s.seq
	s.seq += uint64(b.Count)
	s.sent += int64(bytes)
	if wire.Large(body, s.Offer.SymbolSize) {
		s.large += b.Count
	}
	s.pace.Sent(now, b.Seq, b.Count, bytes)
	return b
}
