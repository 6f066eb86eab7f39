// Package acks is the control link from a receiver to the sender, after Glenn
// Fiedler's acknowledgement scheme for UDP.
//
// A receiver numbers its packets and tells its [Outbox]. The sender notes them
// in that receiver's [Inbox], and its own packets carry an [Ack] for each of
// many receivers. Nothing is resent as it was: what must arrive rides in every
// new packet until one of them is acknowledged.
//
// The package does no I/O and reads no clock. Zero values are ready to use, and
// no type is safe for concurrent use.
package acks

const (
	// ackBits is how many packets before the latest an Ack covers.
	ackBits = 32
	// halfRange is the furthest that one sequence number can be ahead of another.
	halfRange = 1 << 15
)

// An Ack says which packets arrived.
type Ack struct {
	Latest uint16 // the newest sequence number seen
	Bits   uint32 // bit i is set if Latest-1-i was seen too
}

// Has reports whether the Ack says that packet seq arrived.
func (a Ack) Has(seq uint16) bool {
	age := a.Latest - seq
	return age == 0 || a.Bits>>(age-1)&1 != 0
}

// An Inbox is the sender's end of one receiver's link. A receiver that restarts
// numbers its packets afresh, and needs a new Inbox.
type Inbox struct {
	ack   Ack
	heard bool
}

// Accept records the arrival of packet seq. The packet is fresh unless it is a duplicate
// or too old to check. It is newest if no packet with a later number has arrived.
func (in *Inbox) Accept(seq uint16) (fresh, newest bool) {
	if !in.heard {
		*in = Inbox{ack: Ack{Latest: seq}, heard: true}
		return true, true
	}
	if ahead := seq - in.ack.Latest; ahead != 0 && ahead <= halfRange {
		in.ack = Ack{Latest: seq, Bits: (in.ack.Bits<<1 | 1) << (ahead - 1)}
		return true, true
	}
	age := in.ack.Latest - seq
	if age > ackBits || in.ack.Has(seq) {
		return false, false
	}
	in.ack.Bits |= 1 << (age - 1)
	return true, false
}

// Ack returns what to tell the receiver. It means nothing before the first
// Accept.
func (in *Inbox) Ack() Ack { return in.ack }
