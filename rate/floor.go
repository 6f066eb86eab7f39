package rate

import "math"

// A rateFloor is the least rate that auto sends at, however long the queue is. Without it, TCP would
// fill the queue and auto would back off to nothing. It moves by additive increase and multiplicative
// decrease.
type rateFloor struct {
	rate      Rate
	changedAt uint64
	sawLoss   bool // loss has lowered it before
	queued    bool // the last round trip had a standing queue too
}

// fairShare is the most of the capacity that the floor can reach. It is a little under half, so that
// two Downpour flows at their floors leave the queue empty.
const fairShare = 0.45

// update takes a sample, and the pace that auto would keep without the floor.
func (f *rateFloor) update(sender *senderState, p *Peer, s *sample, shared bool, capacity, pace Rate) {
	fair := capacity * fairShare
	queued := s.standing || p.delays.queue > p.delays.noise()
	switch {
	case s.overrun || s.excess > 0 && !queued:
		f.rate = min(f.rate, pace)
	case !s.after(f.changedAt):
	case s.excess > 0:
		// Allow twice TCP Reno's rate at this loss, because paced packets meet a full queue more often
		// than packets that are clocked by acknowledgements.
		reno := 2 * rateOf(sender.packet*math.Sqrt(1.5/s.excess), p.RTT()+minBurst)
		f.rate = min(max(f.rate*decrease, reno), 2*s.through)
		f.changedAt, f.sawLoss = sender.next, f.rate > 0
	case !s.standing && !shared:
		f.queued = false
	case !f.queued:
		// A queue that lasts one round trip may be our own, or noise, so wait for another.
		f.rate, f.queued, f.changedAt = max(f.rate, s.through/2), true, sender.next
	default:
		increase := max(fair/32, rateOf(sender.packet, p.RTT()))
		if !f.sawLoss {
			increase = fair
		}
		f.rate = min(max(f.rate, pace)+increase, max(f.rate, 2*s.through))
		f.changedAt = sender.next
	}
	f.rate = min(f.rate, fair)
}
