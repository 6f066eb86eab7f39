package sendcore

import "time"

// Gathering is how long a group of unknown size is given to answer, from its first join.
const Gathering = 200 * time.Millisecond

const (
	// spreadPerReceiver lets joins and done messages arrive at 10,000 a second.
	spreadPerReceiver = 100 * time.Microsecond

	// A group of unknown size is told to spread its joins over blindSpread, which
	// lets 10,000 of them through a socket. The first censusTime shows how many there are.
	blindSpread = 300 * time.Millisecond
	censusTime  = 50 * time.Millisecond
	// waveSpread is kept until the start, for hosts that are started together later.
	waveSpread = 30 * time.Millisecond
)

// A census guesses the size of a group from its first joins.
type census struct {
	endsAt time.Duration // Never unless it is under way
	guess  int           // 0 until it has ended
}

// conclude ends the census if it is time, and reports whether it did.
func (c *census) conclude(now time.Duration, members int) bool {
	if now < c.endsAt {
		return false
	}
	c.endsAt, c.guess = Never, members*int(blindSpread/censusTime)
	return true
}

// spread returns the time over which all members that have something to say at once should say it.
func (r *Run) spread() time.Duration {
	of := func(receivers int) time.Duration { return time.Duration(receivers) * spreadPerReceiver }
	active, unheard := r.count[Receiving], r.census.guess-len(r.members)
	switch {
	case r.started:
		return of(max(active, unheard))
	case r.expected > 0:
		// Some of those that were heard missed their ack, and will join again.
		return of(max(active/4, r.expected-len(r.members), 1))
	case r.census.guess == 0:
		return blindSpread
	default:
		return max(of(max(active, unheard)), waveSpread)
	}
}
