package wire

import (
	"crypto/ed25519"
	"encoding/binary"
	"math"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/index"
	"downpour/rate"
)

// Limits on an announcement's and a report's fields.
const (
	MaxReceivers = 100_000
	MaxReason    = 240
	MaxLabel     = 64
	MaxInterval  = time.Hour

	maxOfferSize    = 2048
	maxModelRequest = 64
	maxLink         = 1e15 // bits a second
)

// extensionForms is the type of the extension that carries Status.Forms and Status.Link.
const extensionForms = 2

// Status is the part of an announcement that tells receivers how the run stands and how to report.
type Status struct {
	// Idle says that the sender has sent all that it knows to be needed.
	Idle bool
	// Closed says that the run is over. Reason says why, if it ended early.
	Closed bool
	Reason string
	// Oldest is the first block of a stream that the sender can still send.
	Oldest uint32

	// Limiting is the speaker that sets the pace, and reports every Often.
	Limiting uint64
	Often    time.Duration
	// Rarely is the feedback budget: every other receiver reports about so often.
	Rarely time.Duration
	// Spread is the time over which the group spreads its joins and its done messages.
	Spread time.Duration
	// RTT and Receivers describe the group, and scale the back-off before a report of needs.
	RTT       time.Duration
	Receivers int

	// Forms says that the run may send blocks in other forms than plain, and takes needs for
	// them. Link is then the rate that it expects the path to carry.
	Forms bool
	Link  rate.Rate
}

// An Ack acknowledges one receiver's reports.
type Ack struct {
	Speaker uint64
	acks.Ack
	// Held is how long the sender had the latest report before this left.
	Held time.Duration
	// Poll asks for a report now.
	Poll bool
	// ModelRequest is for the receiver's adaptive writer.
	ModelRequest []byte
}

// MaxSize returns a bound on the bytes that the ack takes.
func (a *Ack) MaxSize() int { return 8 + 2 + 4 + 1 + 5 + 1 + len(a.ModelRequest) }

// An Announcement is the body of a KindAnnouncement packet.
type Announcement struct {
	Offer SignedOffer
	Status
	Acks []Ack
}

func micros(d time.Duration) uint64 { return uint64(min(max(d, 0), MaxInterval) / time.Microsecond) }

func readMicros(in *field.Reader) time.Duration {
	return time.Duration(in.Uvarint(micros(MaxInterval))) * time.Microsecond
}

// clip cuts text to at most limit bytes. It cuts from the middle, because the end of an error message
// gives its cause.
func clip(text string, limit int) string {
	const gap = "..."
	if len(text) <= limit {
		return text
	}
	head := (limit - len(gap)) / 2
	return text[:head] + gap + text[len(text)-(limit-len(gap)-head):]
}

// Append appends the body to b.
func (a *Announcement) Append(b []byte) []byte {
	b = field.AppendPrefixed(b, a.Offer.Encoded)
	b = field.AppendPrefixed(b, a.Offer.Signature)
	b = append(b, packFlags(a.Idle, a.Closed))
	b = field.AppendPrefixed(b, clip(a.Reason, MaxReason))
	b = binary.BigEndian.AppendUint64(b, a.Limiting)
	b = appendUvarints(b, micros(a.Often), micros(a.Rarely), micros(a.Spread), micros(a.RTT),
		uint64(a.Receivers), uint64(a.Oldest), uint64(len(a.Acks)))
	for i := range a.Acks {
		ack := &a.Acks[i]
		b = binary.BigEndian.AppendUint64(b, ack.Speaker)
		b = binary.BigEndian.AppendUint16(b, ack.Latest)
		b = binary.BigEndian.AppendUint32(b, ack.Bits)
		b = append(b, packFlags(ack.Poll))
		b = binary.AppendUvarint(b, micros(ack.Held))
		b = field.AppendPrefixed(b, ack.ModelRequest)
	}
	if a.Forms {
		var value [binary.MaxVarintLen64]byte
		b = field.AppendExtension(b, extensionForms, binary.AppendUvarint(value[:0], uint64(min(a.Link, maxLink)/1000)))
	}
	return b
}

// Parse reads the body of a KindAnnouncement packet into a, reusing its Acks.
func (a *Announcement) Parse(body []byte) error {
	in := field.NewReader(body)
	a.Offer = SignedOffer{Encoded: in.Prefixed(maxOfferSize), Signature: in.Prefixed(ed25519.SignatureSize)}
	readFlags(&in, &a.Idle, &a.Closed)
	a.Reason = string(in.Prefixed(MaxReason))
	a.Limiting = in.Uint(8)
	a.Often, a.Rarely, a.Spread, a.RTT = readMicros(&in), readMicros(&in), readMicros(&in), readMicros(&in)
	a.Receivers = int(in.Uvarint(math.MaxInt32))
	a.Oldest = uint32(in.Uvarint(index.MaxBlocks))
	a.Acks = a.Acks[:0]
	for n := in.Uvarint(math.MaxUint16); n > 0 && in.Err() == nil; n-- {
		ack := Ack{Speaker: in.Uint(8), Ack: acks.Ack{Latest: uint16(in.Uint(2)), Bits: uint32(in.Uint(4))}}
		readFlags(&in, &ack.Poll)
		ack.Held = readMicros(&in)
		ack.ModelRequest = in.Prefixed(maxModelRequest)
		a.Acks = append(a.Acks, ack)
	}
	a.Forms, a.Link = false, 0
	if err := field.ReadExtensions(in.Rest(), func(kind uint32, value []byte) bool {
		if kind == extensionForms {
			link := field.NewReader(value)
			a.Forms, a.Link = true, rate.Rate(link.Uvarint(maxLink/1000))*1000
			if link.Err() != nil {
				in.Fail()
			}
		}
		return kind == extensionForms
	}); err != nil {
		return err
	}
	return in.Err()
}
