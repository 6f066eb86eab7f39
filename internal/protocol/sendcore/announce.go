package sendcore

import (
	"time"

	"downpour/codec/adaptive"
	"downpour/internal/protocol/wire"
)

const (
	// ackDelay lets one announcement acknowledge many receivers. A crowd gets crowdAckDelay, which fills it.
	ackDelay      = 2 * time.Millisecond
	crowdAckDelay = 6 * time.Millisecond
	crowd         = 500

	// After any news the next announcement follows within firstGap, in case that one
	// was lost. The gap then doubles, up to one of the other three.
	firstGap   = 20 * time.Millisecond
	sendingGap = 100 * time.Millisecond
	waitingGap = 200 * time.Millisecond
	longestGap = 500 * time.Millisecond
	// packetsPerAnnouncement stretches sendingGap on a slow link.
	packetsPerAnnouncement = 32

	// closings is how often the last announcement is sent.
	closings = 4

	// The receivers that do not set the pace share feedbackShare of the rate, with
	// reports of about reportSize, and report no more often than every minRarely.
	feedbackShare = 0.003
	reportSize    = 100
	minRarely     = 100 * time.Millisecond
)

// An announcer decides when a Run announces itself, and whom it acknowledges.
type announcer struct {
	announceAt        time.Duration
	gap               time.Duration
	announcedLimiting uint64
	announcedOften    time.Duration
	idle              bool
	closed            bool
	reason            string
	closingsSent      int

	waiting []*voice // for an ack, the oldest first
	acks    []wire.Ack
}

// queueAck puts a voice in the next announcement, which leaves by due at the latest.
func (a *announcer) queueAck(v *voice, due time.Duration) {
	if !v.queued {
		v.queued, a.waiting = true, append(a.waiting, v)
	}
	a.announceAt = min(a.announceAt, due)
}

// ackDue returns when a message that arrives now is acknowledged.
func (r *Run) ackDue(now time.Duration) time.Duration {
	if len(r.members) >= crowd {
		return now + crowdAckDelay
	}
	return now + ackDelay
}

// setIdle announces a pause in the data at once: that tells receivers what the last packets were.
func (a *announcer) setIdle(now time.Duration, idle bool) {
	if idle && !a.idle {
		a.announceAt, a.gap = now, 0
	}
	a.idle = idle
}

// Close ends the run. The reason is empty if it ran its course. Go on calling Next until Over.
func (r *Run) Close(now time.Duration, reason string) {
	if !r.closed {
		r.closed, r.reason, r.announceAt = true, reason, now
	}
}

// Over reports whether the run has said its last.
func (r *Run) Over() bool { return r.closingsSent >= closings }

// Announce returns an announcement out of turn, to answer a request.
func (r *Run) Announce(now time.Duration) Burst { return r.nextAnnouncement(now) }

func (r *Run) nextAnnouncement(now time.Duration) Burst {
	if r.census.conclude(now, len(r.members)) {
		r.gap = 0
	}
	a := r.announcement(r.status())
	r.body = a.Append(r.body[:0])
	a.Acks = r.takeAcks(now, r.Offer.SymbolSize-len(r.body))

	if a.Limiting != r.announcedLimiting {
		r.announcedLimiting, r.gap = a.Limiting, 0
	}
	r.announcedOften = a.Often
	r.gap = min(max(2*r.gap, firstGap), r.maxGap())
	r.announceAt = min(now+r.gap, r.census.endsAt)
	switch {
	case len(r.waiting) > 0 && len(a.Acks) > 0:
		r.announceAt = now + max(r.timeOf(float64(r.packetSize())), ackDelay/4)
	case r.closed:
		r.announceAt = now + ackDelay
		if r.closingsSent++; r.Over() {
			r.announceAt = Never
		}
	}
	return r.announce(now, &a)
}

func (r *Run) maxGap() time.Duration {
	switch {
	case !r.started:
		return waitingGap
	case r.idle:
		return longestGap
	default:
		return min(max(r.timeOf(float64(packetsPerAnnouncement*r.packetSize())), sendingGap), longestGap)
	}
}

// limiting returns the speaker that sets the pace, or 0.
func (r *Run) limiting() uint64 {
	if m := r.byPeer[r.pace.Limiting()]; m != nil {
		return m.voice.speaker
	}
	return 0
}

func (r *Run) status() wire.Status {
	return wire.Status{
		Idle: r.idle, Closed: r.closed, Reason: r.reason, Oldest: r.oldest,
		Limiting: r.limiting(), Often: r.pace.ReportEvery(), Rarely: r.rarely(), Spread: r.spread(),
		RTT: r.pace.Status().RTT, Receivers: r.count[Receiving],
	}
}

// rarely returns the time between the reports of a member that does not set the pace.
func (r *Run) rarely() time.Duration {
	budget := r.timeOf(float64(r.count[Receiving]) * reportSize / feedbackShare)
	switch {
	case r.idle && r.Offer.Stream:
		// It may be waiting for a report that was lost, with nothing else for the link to do.
		return max(min(budget, 4*r.spread()), longestGap)
	case r.idle || !r.started:
		return max(budget, longestGap)
	default:
		return max(budget, minRarely)
	}
}

// takeAcks returns acks for the waiting voices, in at most room bytes.
func (r *Run) takeAcks(now time.Duration, room int) []wire.Ack {
	r.acks = r.acks[:0]
	for _, v := range r.waiting {
		ack := wire.Ack{Speaker: v.speaker, Ack: v.inbox.Ack(), Held: now - v.heardAt, Poll: v.poll}
		if v.reader != nil {
			ack.ModelRequest = v.reader.Request()
		} else if v.stopModel {
			ack.ModelRequest = adaptive.StopRequest()
		}
		if room -= ack.MaxSize(); room < 0 && len(r.acks) > 0 {
			break
		}
		v.queued, v.poll, v.stopModel = false, false, false
		r.acks = append(r.acks, ack)
	}
	r.waiting = r.waiting[len(r.acks):]
	return r.acks
}
