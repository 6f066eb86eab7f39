// Package carousel decides what a one-way sender puts in each packet. It deals
// in counts, never in bytes, does no I/O and reads no clock.
//
// Time is counted in slots, the time of one full packet. A pass is a mix of
// lanes: one for the index, one for each priority and one for the other blocks.
// Each lane is spread evenly over the whole pass, and so are the announcements.
// A lane whose blocks do not fit in memory goes through them a group at a time.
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
	Batch    bool    // a piece of a stream, which is of use only whole: nothing is spent on late receivers
	Seed     uint64
}

// A Schedule is the order of a sender's packets. It is not safe for concurrent
// use.
type Schedule struct {
	plan
	loop     bool
	resident int

	turns   mixer // whose turn it is: a lane's, or an announcement's
	listing mixer // what is left of the opening under way
	opened  int   // how many openings have begun
	slots   int64 // how many slots the lanes and pauses have taken
	paused  int64 // how many of them were pauses

	wanted     []uint32 // the blocks that Ahead names
	wantedAt   int      // the lanes' count of visits when they were listed
	nextWanted int
}

// New plans a pass. It takes time in proportion to the number of blocks, and
// keeps c.Records but no other slice of c.
func New(c Config) *Schedule {
	c = c.clamped()
	random := rand.New(rand.NewPCG(c.Seed, 0))
	s := &Schedule{plan: newPlan(c), loop: c.Loop, resident: c.Resident}
	s.turns = newMixer(len(s.lanes)+1, random)
	s.listing = newMixer(len(s.opening.listing), random)
	for _, l := range s.lanes {
		l.start(random)
	}
	s.beginPass()
	return s
}

// Packets returns how many announcements (small) and symbols (full) one pass
// has. A pass of a loop is one content's worth.
func (s *Schedule) Packets() (small, full int64) {
	return s.announcements + s.openings*int64(s.opening.announcements),
		symbolsIn(s.lanes) + s.openings*s.opening.symbols()
}

// Pauses returns how many slots of a pass stay empty. A pass takes that long on
// top of the time of its Packets.
func (s *Schedule) Pauses() int64 { return s.pauses }

// Next returns what to send now, or false once the pass is over. A loop never
// ends. Next does not allocate.
func (s *Schedule) Next() (Slice, bool) {
	if !s.listing.empty() {
		return s.listing.take().slice(), true
	}
	if s.openingIsDue() {
		return s.beginOpening(), true
	}
	if due := int64(s.turns.now()*float64(s.pauses)) - s.paused; due > 0 {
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
	return s.lanes[turn.number].next().slice(), true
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
	for _, l := range s.lanes {
		visits += l.visits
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
	for _, l := range s.lanes {
		dst = l.appendBlocks(dst, l.current)
	}
	for _, l := range s.lanes {
		if l.following.group != l.current.group {
			dst = l.appendBlocks(dst, l.following)
		}
	}
	return dst[:min(len(dst), s.resident)]
}

func (s *Schedule) beginPass() {
	s.turns.add(item{kind: Announcement}, s.announcements)
	for i, l := range s.lanes {
		s.turns.add(item{kind: l.kind, number: uint32(i)}, l.symbols)
	}
}

// openingIsDue puts the openings a whole outage apart.
func (s *Schedule) openingIsDue() bool {
	return int64(s.opened) < s.openings && s.slots >= int64(s.opened)*s.opening.gap
}

func (s *Schedule) beginOpening() Slice {
	s.opened++
	for _, page := range s.opening.listing {
		s.listing.add(item{Page, page.Number}, int64(page.Symbols))
	}
	return Slice{Kind: Announcement, Symbols: s.opening.announcements}
}
