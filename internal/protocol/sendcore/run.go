package sendcore

import (
	"time"

	"downpour/internal/protocol/wire"
)

// reviewEvery is how often a Run checks all of its members and transmissions for timeouts.
const reviewEvery = 100 * time.Millisecond

// RunConfig sets up a Run.
type RunConfig struct {
	Config
	// Expected is how many receivers will answer, or 0 if that is unknown.
	Expected int
	// Timeout is how long a receiver may be silent, or take to restart after it was stopped.
	Timeout time.Duration
	// Pulled says that the run serves one puller, which gets another run if it restarts.
	Pulled bool
	// Changed is called whenever a member joins or its State changes.
	Changed func(*Member)
}

// A Run is a two-way transfer to one destination. It announces itself at once,
// and after Start it sends what the reports say is needed.
//
// It only connects its parts, none of which refers to it. Reports come in through
// report.go, packets go out through this file, and status.go describes the run.
type Run struct {
	// Feedback is the IP bytes of all reports. ReportsRaw and ReportsCompressed are their messages' sizes.
	Feedback, ReportsRaw, ReportsCompressed int64

	out         *emitter
	group       *group
	scheduler   *scheduler
	announcer   announcer
	decoder     reportDecoder
	size        sizeEstimate
	symbolLimit symbolLimit

	reportOverhead int  // the IP bytes around a report's compressed message
	resumable      bool // a member that was stopped can go on with this run
	started        bool
	idle           bool // all that is needed has been sent
	reviewAt       time.Duration
	sendAt         time.Duration // when the rate next allows data
	gathering      bool          // nothing but a short wait for the pace holds data back
}

// NewRun returns a run with no members.
func NewRun(c RunConfig) *Run {
	if c.Offer.Stream && c.Rate.Min == 0 {
		// A stream cannot be sent again for a slow receiver, so none may count as slow.
		c.Rate.Min = 1
	}
	r := &Run{
		out: newEmitter(c.Config), size: sizeEstimate{expected: c.Expected, sampleEnd: Never},
		reportOverhead: c.Envelope + len(wire.AppendReportBody(nil, c.ID)), sendAt: Never,
		resumable: !c.Pulled && !c.Offer.Stream,
	}
	r.group = newGroup(r.out.pace, c.Timeout, func(m *Member) {
		if r.group.count[Receiving] == 0 {
			r.scheduler.dropAll() // nobody is left to send it to
		}
		c.Changed(m)
	})
	r.scheduler = newScheduler(r.out, r.group)
	r.scheduler.allowForms(true)
	return r
}

// Offer returns the run's own copy of the offer, which Grow and Shrink change. The
// caller must not change it.
func (r *Run) Offer() *wire.Offer { return &r.out.offer }

// Grow tells the run that a stream has got longer, or that the end record is known.
func (r *Run) Grow(o wire.Offer) { r.out.grow(o) }

// Forget says that a stream no longer has the blocks below oldest.
func (r *Run) Forget(oldest uint32) { r.scheduler.forget(oldest) }

// Start lets data flow.
func (r *Run) Start() {
	if !r.started {
		r.started = true
		r.announcer.announceNews(0)
	}
}

// Close ends the run. The reason is empty if it ended normally. Go on calling Next until Over.
func (r *Run) Close(now time.Duration, reason string) { r.announcer.close(now, reason) }

// Over reports whether the run has sent its last announcement.
func (r *Run) Over() bool { return r.announcer.over() }

// TooBig says that the kernel refused a packet for its size. The argument fits is the
// symbol size that the kernel's path MTU allows. The next call to Shrink acts on it.
func (r *Run) TooBig(fits int) { r.symbolLimit.refusedLocally(r.out.offer.SymbolSize, fits) }

// Shrink switches to smaller symbols if the kernel or a report has shown that the path
// cannot carry the present ones, and reports whether it did. Receivers keep their
// finished blocks, and ask for the rest again. Call it before Next, when no earlier
// burst is still being filled.
func (r *Run) Shrink(now time.Duration) bool {
	size := r.symbolLimit.take(r.out.offer.SymbolSize)
	if size == r.out.offer.SymbolSize {
		return false
	}
	r.out.resize(size)
	r.scheduler.restart()
	r.group.replacePace(r.out.pace)
	for _, m := range r.group.members {
		m.blackHole = blackHoleDetector{}
	}
	r.announcer.dueAt = now
	return true
}

// Next returns the next burst to send now. When there is none, call it again at
// Deadline, or when more content is ready.
func (r *Run) Next(now time.Duration) (Burst, bool) {
	r.sendAt, r.gathering = Never, false
	if r.out.seq > wire.MaxSeq-wire.SymbolIDs {
		return Burst{}, false
	}
	if now >= r.reviewAt {
		r.review(now)
	}
	if now < r.announcer.dueAt && r.started && !r.announcer.closed {
		if b, ok := r.nextData(now); ok {
			return b, true
		}
	}
	if now >= r.announcer.dueAt {
		return r.Announce(now), true
	}
	return Burst{}, false
}

// Deadline returns when to call Next again, after it returned nothing. A Report may bring it forward.
func (r *Run) Deadline() time.Duration { return min(r.sendAt, r.announcer.dueAt, r.reviewAt) }

func (r *Run) review(now time.Duration) {
	r.reviewAt = now + reviewEvery
	r.group.review(now, r.reportInterval(), r.started, r.idle, func(p *process) {
		p.poll = true
		r.announcer.queueAck(p, now)
	})
	r.group.clock.Expect(r.reviewAt)
	r.scheduler.expire(now)
	r.negotiate()
	r.scheduler.reviewPatches(now)
	if r.started {
		r.out.config.Content.SetLink(r.out.link())
	} else {
		r.scheduler.gate.began = now
	}
}

// nextData returns a burst of symbols, if any are needed and ready and the rate allows them.
func (r *Run) nextData(now time.Duration) (Burst, bool) {
	s := r.scheduler
	allowed, next := r.out.pace.Allow(now)
	b, tx, layout := s.choose()
	if tx == nil && !r.idle && s.drained() && s.coverTail(now) {
		b, tx, layout = s.choose()
	}
	if tx == nil {
		if allowed > 0 {
			r.out.pace.Idle(now)
		}
		wasIdle := r.idle
		if r.idle = s.drained(); r.idle && !wasIdle {
			// Announce the pause at once, so that receivers notice if they lost the last packets.
			r.announcer.announceNews(now)
		}
		return Burst{}, false
	}
	r.idle = false
	if allowed == 0 {
		r.sendAt, r.gathering = next, r.out.pace.Gathering()
		return Burst{}, false
	}
	return s.send(now, b, tx, layout, allowed), true
}

// Announce returns an announcement even if none is due. A server answers a request with it.
func (r *Run) Announce(now time.Duration) Burst {
	if r.size.conclude(now, len(r.group.members)) {
		r.announcer.announceNews(now)
	}
	a := r.out.announcement(r.status())
	a.Acks = r.announcer.takeAcks(now, r.out.roomForAcks(&a))
	r.announcer.scheduleNext(now, &a, announcementLimits{
		maxGap: r.maxAnnouncementGap(), latest: r.size.sampleEnd, packetTime: r.out.timeOf(float64(r.out.packetSize())),
	})
	return r.out.announce(now, &a)
}

func (r *Run) maxAnnouncementGap() time.Duration {
	switch {
	case !r.started:
		return waitingGap
	case r.idle:
		return longestGap
	default:
		return min(max(r.out.timeOf(float64(packetsPerAnnouncement*r.out.packetSize())), sendingGap), longestGap)
	}
}
