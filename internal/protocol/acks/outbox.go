package acks

import "time"

// A Message is a bit set of up to eight things that must arrive. The caller gives the
// bits their meaning. A message may arrive many times, so the sender treats it as a
// state and not as an event.
type Message uint8

const (
	messageBits = 8
	// timedPackets is how many send times are kept: at one report in 10 ms,
	// enough for two hops by satellite. It divides the range of sequence numbers.
	timedPackets = 128
)

// An Outbox is a receiver's end of the link. Times are measured from any fixed
// origin and never go back.
type Outbox struct {
	sentAt  [timedPackets]uint32 // by sequence number; microseconds, wrapping
	newest  uint16               // the last packet sent
	unacked uint16               // how many were sent after the latest acknowledged
	started bool

	pending Message
	carried [messageBits]uint16 // how many of the last packets carried each message

	rtt  roundTrip
	mode congestionMode
}

// Post adds m to what must arrive. Posting a message again starts it afresh:
// only packets sent from now on can deliver it.
func (o *Outbox) Post(m Message) {
	o.pending |= m
	for i := range o.carried {
		if m>>i&1 != 0 {
			o.carried[i] = 0
		}
	}
}

// Pending returns the messages posted and not yet acknowledged. They go into
// every new packet.
func (o *Outbox) Pending() Message { return o.pending }

// Sent notes that packet seq left, carrying Pending. Sequence numbers rise, and
// may start anywhere. The sender must not acknowledge a number that is skipped.
func (o *Outbox) Sent(now time.Duration, seq uint16) {
	step := seq - o.newest
	if !o.started {
		o.started, step = true, 1
	}
	for age := range min(step, timedPackets) {
		o.sentAt[(seq-age)%timedPackets] = microseconds(now)
	}
	o.newest = seq
	o.unacked = extendStreak(o.unacked, step)
	for i, carried := range o.carried {
		if o.pending>>i&1 != 0 {
			o.carried[i] = extendStreak(carried, step)
		}
	}
}

// extendStreak returns the length of a streak of packets that ends at the newest, after
// one more is sent whose number is step higher. It stops at halfRange, beyond which
// sequence numbers cannot be ordered.
func extendStreak(streak, step uint16) uint16 {
	if streak == 0 {
		return 1
	}
	return uint16(min(int(streak)+int(step), halfRange))
}

// Acked processes an Ack. The argument held is how long the sender kept packet a.Latest
// before it wrote the Ack. An Ack that is not newer than the last, or that names a
// packet never sent, changes nothing.
func (o *Outbox) Acked(now time.Duration, a Ack, held time.Duration) {
	age := o.newest - a.Latest
	if age >= o.unacked {
		return
	}
	o.unacked = age

	// A pending message is in every packet since it was posted, so a.Latest alone shows
	// whether it arrived, and a.Bits is not needed.
	for i, carried := range o.carried {
		if age < carried {
			o.pending &^= 1 << i
			o.carried[i] = 0
		}
	}

	// For a packet whose time is forgotten, the oldest time kept gives a lower
	// bound, which still shows a long queue.
	sentAt := o.sentAt[(o.newest-min(age, timedPackets-1))%timedPackets]
	elapsed := time.Duration(microseconds(now)-sentAt) * time.Microsecond
	if held >= 0 && held <= elapsed {
		o.rtt.add(now, elapsed-held)
		o.mode.update(now, o.rtt.queueing() > queueingLimit)
	}
}

// RTT returns the smoothed round-trip time, or 0 before the first sample.
func (o *Outbox) RTT() time.Duration { return o.rtt.smoothed }

// Interval returns the time to leave between packets: good, or three times that
// while the link is in bad mode.
func (o *Outbox) Interval(good time.Duration) time.Duration {
	if o.mode.bad {
		return badSlowdown * good
	}
	return good
}

func microseconds(t time.Duration) uint32 { return uint32(t / time.Microsecond) }
