package sendcore

import "time"

const (
	// spreadPerReceiver lets joins and done messages arrive at 10,000 a second.
	spreadPerReceiver = 100 * time.Microsecond

	// A group of unknown size is told to spread its joins over unknownSpread, which lets
	// 10,000 of them through a socket. The joins of the first sampleTime show its size.
	unknownSpread = 300 * time.Millisecond
	sampleTime    = 50 * time.Millisecond
	// minWaitingSpread is the least spread for such a group until the start, because
	// many more hosts may yet be started at the same moment.
	minWaitingSpread = 30 * time.Millisecond
)

// A sizeEstimate says how large a group is, so that its members can be told to spread
// their messages over enough time not to overflow the sender's socket.
type sizeEstimate struct {
	expected  int           // the size that was configured, or 0
	sampleEnd time.Duration // Never unless joins are being counted
	estimated int           // 0 until the count has ended
}

// firstJoin begins to count joins, unless the size is known.
func (e *sizeEstimate) firstJoin(now time.Duration) {
	if e.expected == 0 {
		e.sampleEnd = now + sampleTime
	}
}

// conclude makes the estimate if the count has lasted long enough, and reports whether it did.
func (e *sizeEstimate) conclude(now time.Duration, members int) bool {
	if now < e.sampleEnd {
		return false
	}
	e.sampleEnd, e.estimated = Never, members*int(unknownSpread/sampleTime)
	return true
}

// spread returns the time over which members should spread the messages that they would
// all send at once. Of the members that have been heard, active are still receiving.
func (e *sizeEstimate) spread(started bool, heard, active int) time.Duration {
	of := func(receivers int) time.Duration { return time.Duration(receivers) * spreadPerReceiver }
	unheard := e.estimated - heard
	switch {
	case started:
		return of(max(active, unheard))
	case e.expected > 0:
		// Some of those that were heard missed their ack, and will join again.
		return of(max(active/4, e.expected-heard, 1))
	case e.estimated == 0:
		return unknownSpread
	default:
		return max(of(max(active, unheard)), minWaitingSpread)
	}
}
