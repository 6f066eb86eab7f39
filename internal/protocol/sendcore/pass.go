package sendcore

import (
	"time"

	"downpour/internal/protocol/carousel"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// prefetchEvery is how many packets leave between looks at what a schedule needs next.
const prefetchEvery = 48

// A Pass is a one-way transfer to one destination. It plays schedules at a fixed
// rate: one for files, and one for each batch of a stream.
type Pass struct {
	// Played is called when a schedule has ended.
	Played func()

	out      *emitter
	schedule *carousel.Schedule
	slice    carousel.Slice // what is left of the slice being sent
	status   wire.Status

	deadline     time.Duration
	resumeAt     time.Duration // the end of a pause, or with no schedule the next announcement
	prefetchAt   uint64
	upcoming     []uint32
	symbols      int64
	closingsSent int
}

// NewPass returns a pass that only announces itself until it is given a schedule.
func NewPass(c Config) *Pass {
	c.Rate.Algorithm = rate.Fixed
	return &Pass{out: newEmitter(c), Played: func() {}}
}

// Offer returns the pass's own copy of the offer, which Grow changes. The caller must not change it.
func (p *Pass) Offer() *wire.Offer { return &p.out.offer }

// Grow tells the pass that a stream has got longer, or that the end record is known.
func (p *Pass) Grow(o wire.Offer) { p.out.grow(o) }

// Sent returns the IP bytes of all bursts so far.
func (p *Pass) Sent() int64 { return p.out.sent }

// Slots returns how many full packets fit into d.
func (p *Pass) Slots(d time.Duration) int {
	return int(min(d.Seconds()*float64(p.out.config.Rate.Rate)/8/float64(p.out.packetSize())+1, 1<<30))
}

// Cost returns the IP bytes and the time that a schedule takes.
func (p *Pass) Cost(s *carousel.Schedule) (bytes int64, d time.Duration) {
	a := p.out.announcement(p.status)
	small, full := s.Packets()
	bytes = small*int64(p.out.config.Envelope+len(a.Append(nil))) + full*int64(p.out.packetSize())
	seconds := float64(bytes+s.Pauses()*int64(p.out.packetSize())) * 8 / float64(p.out.config.Rate.Rate)
	return bytes, time.Duration(seconds * float64(time.Second))
}

// Play starts a schedule. A stream's blocks below oldest will not come again.
func (p *Pass) Play(s *carousel.Schedule, oldest uint32) {
	p.schedule, p.status.Oldest, p.prefetchAt, p.resumeAt, p.symbols = s, oldest, 0, 0, 0
}

// Playing reports whether the schedule has more to send.
func (p *Pass) Playing() bool { return p.schedule != nil }

// Share returns how much of the schedule has been sent, from 0 to 1. A loop starts again from 0.
func (p *Pass) Share() float64 {
	if p.schedule == nil {
		return 1
	}
	_, full := p.schedule.Packets()
	return float64(p.symbols%(full+1)) / float64(full+1)
}

// Close ends the pass. The reason is empty if it ended normally. Go on calling Next until Over.
func (p *Pass) Close(reason string) {
	if !p.status.Closed {
		p.schedule, p.resumeAt = nil, 0
		p.status.Closed, p.status.Reason = true, reason
	}
}

// Over reports whether the pass has sent its last announcement.
func (p *Pass) Over() bool { return p.closingsSent >= closingRepeats }

// Deadline returns when to call Next again, after it returned nothing.
func (p *Pass) Deadline() time.Duration { return p.deadline }

// Next returns the next burst to send now. When there is none, call it again at
// Deadline, or when more content is ready.
func (p *Pass) Next(now time.Duration) (Burst, bool) {
	for p.deadline = Never; !p.Over() && p.out.seq <= wire.MaxSeq-wire.SymbolIDs; {
		allowed, next := p.out.pace.Allow(now)
		switch {
		case now < p.resumeAt:
			p.deadline = p.resumeAt
		case allowed == 0:
			p.deadline = next
		case p.schedule == nil:
			p.resumeAt = now + waitingGap
			if p.status.Closed {
				p.resumeAt = now + ackDelay
				p.closingsSent++
			}
			return p.nextAnnouncement(now), true
		case p.slice.Symbols == 0:
			p.nextSlice(now)
			continue
		default:
			return p.send(now, allowed)
		}
		break
	}
	return Burst{}, false
}

func (p *Pass) nextSlice(now time.Duration) {
	var more bool
	if p.slice, more = p.schedule.Next(); !more {
		p.schedule, p.slice, p.resumeAt = nil, carousel.Slice{}, now+waitingGap
		p.Played()
	} else if p.slice.Kind == carousel.Pause {
		p.resumeAt, p.slice.Symbols = now+p.out.timeOf(float64(p.slice.Symbols)*float64(p.out.packetSize())), 0
	}
}

func (p *Pass) nextAnnouncement(now time.Duration) Burst {
	a := p.out.announcement(p.status)
	return p.out.announce(now, &a)
}

// send returns a burst of the present slice, unless its block is not ready.
func (p *Pass) send(now time.Duration, allowed int) (Burst, bool) {
	if p.slice.Kind == carousel.Announcement {
		p.slice.Symbols--
		return p.nextAnnouncement(now), true
	}
	if p.out.seq >= p.prefetchAt {
		p.prefetchAt = p.out.seq + prefetchEvery
		p.upcoming = p.schedule.Ahead(p.upcoming[:0], p.out.config.Content.Ahead())
		p.out.config.Content.Prefetch(p.upcoming, p.recipe(), true)
	}
	kind := wire.KindBlock
	if p.slice.Kind == carousel.Page {
		kind = wire.KindPage
	}
	layout, ready := p.out.prepare(kind, p.slice.Number, p.recipe(), true)
	if !ready {
		return Burst{}, false
	}
	count := min(allowed, p.slice.Symbols)
	p.slice.Symbols -= count
	p.symbols += int64(count)
	b := Burst{Kind: layout.kind, Form: layout.form, Number: p.slice.Number, ID: p.out.repairIDs(count), Count: count}
	return p.out.emit(now, b, layout.body), true
}

// recipe returns that of every block.
func (p *Pass) recipe() Recipe {
	if p.out.offer.Compressed {
		return Recipe{Level: AnyLevel}
	}
	return Recipe{}
}
