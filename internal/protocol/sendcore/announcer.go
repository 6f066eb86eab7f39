package sendcore

import (
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/wire"
)

const (
	// An ack waits for ackDelay, so that one announcement acknowledges many receivers.
	// From largeGroup members on it waits for largeGroupAckDelay, which fills the packet.
	ackDelay           = 2 * time.Millisecond
	largeGroupAckDelay = 6 * time.Millisecond
	largeGroup         = 500

	// An announcement with news is repeated after firstGap, in case it was lost. The gap
	// then doubles up to a limit: sendingGap while data flows, waitingGap before the
	// start, and longestGap while the run is idle.
	firstGap   = 20 * time.Millisecond
	sendingGap = 100 * time.Millisecond
	waitingGap = 200 * time.Millisecond
	longestGap = 500 * time.Millisecond
	// packetsPerAnnouncement stretches sendingGap on a slow link.
	packetsPerAnnouncement = 32

	// closingRepeats is how many times the closing announcement is sent.
	closingRepeats = 4
)

// An announcer decides when a Run announces itself, and whom it acknowledges.
type announcer struct {
	dueAt time.Duration
	gap   time.Duration
	// limiting and often are the values in the last announcement.
	limiting uint64
	often    time.Duration

	closed       bool
	reason       string
	closingsSent int

	waiting []*process // those that wait for an ack, the oldest first
	acks    []wire.Ack
}

// announceBy makes the next announcement leave by the given time at the latest.
func (a *announcer) announceBy(at time.Duration) { a.dueAt = min(a.dueAt, at) }

// announceNews makes the next announcement leave at the given time, and be repeated soon.
func (a *announcer) announceNews(at time.Duration) { a.dueAt, a.gap = at, 0 }

// notePace announces soon if the limiting member has changed, or if it should now
// report at under half or over twice the interval that it was last told.
func (a *announcer) notePace(now time.Duration, limiting uint64, often time.Duration) {
	if limiting != a.limiting || often > 2*a.often || 2*often < a.often {
		a.announceBy(now + ackDelay)
	}
}

// queueAck puts an ack for a process in the next announcement, which leaves by due at the latest.
func (a *announcer) queueAck(p *process, due time.Duration) {
	if !p.queued {
		p.queued, a.waiting = true, append(a.waiting, p)
	}
	a.announceBy(due)
}

// ackDelayFor returns how long an urgent ack may wait in a group of the given size.
func ackDelayFor(members int) time.Duration {
	if members >= largeGroup {
		return largeGroupAckDelay
	}
	return ackDelay
}

// takeAcks returns acks for the waiting processes, in at most room bytes.
func (a *announcer) takeAcks(now time.Duration, room int) []wire.Ack {
	a.acks = a.acks[:0]
	for _, p := range a.waiting {
		ack := wire.Ack{Speaker: p.speaker, Ack: p.inbox.Ack(), Held: now - p.heardAt, Poll: p.poll}
		if p.reader != nil {
			ack.ModelRequest = p.reader.Request()
		} else if p.stopModel {
			ack.ModelRequest = adaptive.StopRequest()
		}
		if room -= ack.MaxSize(); room < 0 && len(a.acks) > 0 {
			break
		}
		p.queued, p.poll, p.stopModel = false, false, false
		a.acks = append(a.acks, ack)
	}
	a.waiting = a.waiting[len(a.acks):]
	return a.acks
}

// announcementLimits bound the time from one announcement to the next.
type announcementLimits struct {
	maxGap time.Duration
	latest time.Duration // a time at which there will be news, or Never
	// packetTime is how long a full packet takes. It spaces announcements while acks are left over.
	packetTime time.Duration
}

// scheduleNext sets the time of the announcement after the one that is sent now.
func (a *announcer) scheduleNext(now time.Duration, sent *wire.Announcement, limits announcementLimits) {
	if sent.Limiting != a.limiting {
		a.limiting, a.gap = sent.Limiting, 0
	}
	a.often = sent.Often
	a.gap = min(max(2*a.gap, firstGap), limits.maxGap)
	a.dueAt = min(now+a.gap, limits.latest)
	switch {
	case len(a.waiting) > 0 && len(sent.Acks) > 0:
		a.dueAt = now + max(limits.packetTime, ackDelay/4)
	case a.closed:
		a.dueAt = now + ackDelay
		if a.closingsSent++; a.over() {
			a.dueAt = Never
		}
	}
}

func (a *announcer) close(now time.Duration, reason string) {
	if !a.closed {
		a.closed, a.reason, a.dueAt = true, reason, now
	}
}

func (a *announcer) over() bool { return a.closingsSent >= closingRepeats }
