// Package carousel decides what a one-way sender puts in each packet. It deals
// in counts, never in bytes, does no I/O and reads no clock.
//
// Time is counted in slots, the time of one full packet. A pass is a mix of
// flows: one for the index, one for each priority and one for the other blocks.
// Each flow is spread evenly over the whole pass, and so are the announcements.
// A flow whose blocks do not fit in memory goes through them a group at a time.
// docs/design/redundancy.md has the method and its figures.
package carousel

import "math/rand/v2"

// Kind says what a Slice holds.
type Kind uint8

// The kinds of Slice.
const (
	Announcement Kind = iota
	Page              // fresh repair symbols of a page of the index
	Block             // fresh repair symbols of a block
	Pause             // slots to leave empty
)

// A Slice says to send this many packets of this object now.
type Slice struct {
	Kind    Kind
	Number  uint32 // of the page or block
	Symbols int    // packets, or for a Pause, slots
}

// An Object is a page or a block.
type Object struct {
	Number  uint32
	Symbols int32 // K
	// Fraction is the object's priority: the part of a pass that is enough to
	// recover it. 0 means none. Every page gets the best priority of any object.
	Fraction float32
}

// A Record is a page of block records. It describes the blocks from FirstBlock
// up to the next Record's.
type Record struct {
	Object
	FirstBlock uint32
}

// Config describes the content and the link.
type Config struct {
	// Pages are the pages that every block needs: the listing.
	Pages []Object
	// Records are the pages that only some blocks need, by rising FirstBlock.
	// They are not in Pages. Each is sent throughout the pass and, where the
	// content exceeds Resident, with its blocks as well, so that a receiver
	// need not hold their symbols for long.
	Records []Record
	// Blocks are the blocks to send, by rising Number.
	Blocks []Object

	Loss     float64 // the share of packets lost
	Burst    int     // the longest outage, in slots
	Failure  float64 // the accepted chance that one pass is not enough
	Resident int     // how many solved blocks the sender can keep at once
	Loop     bool    // go on for ever, for receivers that join at any time
	Batch    bool    // the content is a piece of a stream, which is useless in part, so plan nothing for late receivers
	Seed     uint64
}

// A Schedule is the order of a sender's packets. It is not safe for concurrent
// use.
type Schedule struct {
	plan     plan
	loop     bool
	resident int

	turns   interleaver // chooses between the flows and the announcements
	listing interleaver // the listing symbols that the current preamble has yet to send
	begun   int         // how many preambles have begun
	slots   int64       // how many slots the flows and pauses have taken
	paused  int64       // how many of them were pauses

	wanted     []uint32 // the blocks that Ahead names
	wantedAt   int      // how many visits the flows had begun when wanted was made
	nextWanted int
}

// New plans a pass. It takes time in proportion to the number of blocks, and
// keeps c.Records but no other slice of c.
func New(c Config) *Schedule {
	c = c.clamped()
	random := rand.New(rand.NewPCG(c.Seed, 0))
	s := &Schedule{plan: newPlan(c), loop: c.Loop, resident: c.Resident}
	s.turns = newInterleaver(len(s.plan.flows)+1, random)
	s.listing = newInterleaver(len(s.plan.preamble.listing), random)
	for _, f := range s.plan.flows {
		f.start(random)
	}
	s.beginPass()
	return s
}

// Packets returns how many announcements (small) and symbols (full) one pass
// has. A pass of a loop is one content's worth.
func (s *Schedule) Packets() (small, full int64) {
	return s.plan.announcements + s.plan.preambles*int64(s.plan.preamble.announcements),
		symbolsIn(s.plan.flows) + s.plan.preambles*s.plan.preamble.symbols()
}

// Pauses returns how many slots of a pass stay empty. A pass takes that long on
// top of the time of its Packets.
func (s *Schedule) Pauses() int64 { return s.plan.pauses }

// Next returns what to send now, or false once the pass is over. A loop never
// ends. Next does not allocate.
func (s *Schedule) Next() (Slice, bool) {
	if !s.listing.empty() {
		return s.listing.take().slice(), true
	}
	if s.preambleIsDue() {
		return s.beginPreamble(), true
	}
	if due := int64(s.turns.now()*float64(s.plan.pauses)) - s.paused; due > 0 {
		s.paused += due
		s.slots += due
		return Slice{Kind: Pause, Symbols: int(due)}, true
	}
	if s.turns.empty() {
		if !s.loop {
			return Slice{}, false
		}
		s.beginPass()
	}
	turn := s.turns.take()
	if turn.kind == Announcement {
		return turn.slice(), true
	}
	s.slots++
	return s.plan.flows[turn.number].next().slice(), true
}

// Ahead appends to dst up to n distinct blocks that the caller should have solved
// or be loading now, and returns it. They are the blocks being sent, then those
// that follow them: at most Resident in all. If n is too few for all, successive
// calls name them in turn.
//
// A caller that keeps the Resident blocks most recently sent or named, and calls
// Ahead every few dozen packets, waits for a block only at the very start.
func (s *Schedule) Ahead(dst []uint32, n int) []uint32 {
	visits := 0
	for _, f := range s.plan.flows {
		visits += f.visits
	}
	if visits != s.wantedAt {
		s.wanted, s.wantedAt, s.nextWanted = s.appendWanted(s.wanted[:0]), visits, 0
	}
	for range min(n, len(s.wanted)) {
		dst = append(dst, s.wanted[s.nextWanted])
		s.nextWanted = (s.nextWanted + 1) % len(s.wanted)
	}
	return dst
}

func (s *Schedule) appendWanted(dst []uint32) []uint32 {
	for _, f := range s.plan.flows {
		dst = f.appendBlocks(dst, f.current)
	}
	for _, f := range s.plan.flows {
		if f.following.group != f.current.group {
			dst = f.appendBlocks(dst, f.following)
		}
	}
	return dst[:min(len(dst), s.resident)]
}

func (s *Schedule) beginPass() {
	s.turns.add(item{kind: Announcement}, s.plan.announcements)
	for i, f := range s.plan.flows {
		s.turns.add(item{kind: f.kind, number: uint32(i)}, f.symbols)
	}
}

// preambleIsDue spaces the preambles a whole outage apart, so that one outage cannot take
// both.
func (s *Schedule) preambleIsDue() bool {
	return int64(s.begun) < s.plan.preambles && s.slots >= int64(s.begun)*s.plan.preamble.gap
}

func (s *Schedule) beginPreamble() Slice {
	s.begun++
	for _, page := range s.plan.preamble.listing {
		s.listing.add(item{Page, page.Number}, int64(page.Symbols))
	}
	return Slice{Kind: Announcement, Symbols: s.plan.preamble.announcements}
}
