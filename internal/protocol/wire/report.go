package wire

import (
	"encoding/binary"
	"math"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/rate"
)

// MaxReportSize bounds a report before compression.
const MaxReportSize = 1200

// extensionStopped is the type of the extension that carries Report.Stopped. It is even,
// so a sender that does not know it sees an ordinary report.
const extensionStopped = 2

// A Need asks for blocks or pages: for all of [First, End) if Symbols is 0, and
// otherwise for that many more symbols of First alone.
type Need struct {
	First, End uint32
	Symbols    int
}

// A Hello introduces a receiver.
type Hello struct {
	// ID lasts across the receiver's restarts.
	ID    uint64
	Label string
	// MTU is that of the interface on which it hears the sender.
	MTU int
}

// A Report is the message in a KindReport packet. Each stands alone, and replaces those before it.
type Report struct {
	// Joining says that Hello is there. Done and Failed are final; Reason comes with Failed.
	Joining, Done, Failed bool
	// OnlySmall says that many packets went missing since the last Large one, while small ones arrived.
	OnlySmall bool
	// Stopped says that this process was told to end, and that another may go on with what it kept.
	Stopped bool

	Feedback rate.Feedback
	// Held counts the blocks that are verified. For a stream they are its first ones.
	Held uint32
	// Checking counts the blocks that may be here already, and are yet to be compared.
	Checking uint32
	// Pages and Blocks are the oldest needs, in order.
	Pages, Blocks []Need

	Hello  Hello
	Reason string
}

// Append appends the message to b.
func (r *Report) Append(b []byte) []byte {
	b = append(b, packFlags(r.Joining, r.Done, r.Failed, r.OnlySmall))
	b = r.Feedback.Append(b)
	b = appendUvarints(b, uint64(r.Held), uint64(r.Checking))
	b = appendNeeds(appendNeeds(b, r.Pages), r.Blocks)
	if r.Joining {
		b = binary.BigEndian.AppendUint64(b, r.Hello.ID)
		b = binary.AppendUvarint(b, uint64(min(r.Hello.MTU, MaxMTU)))
		b = field.AppendPrefixed(b, clip(r.Hello.Label, MaxLabel))
	}
	if r.Failed {
		b = field.AppendPrefixed(b, clip(r.Reason, MaxReason))
	}
	if r.Stopped {
		b = field.AppendExtension(b, extensionStopped, nil)
	}
	return b
}

// Parse reads a message into r, reusing its needs.
func (r *Report) Parse(message []byte) error {
	*r = Report{Pages: r.Pages[:0], Blocks: r.Blocks[:0]}
	in := field.NewReader(message)
	readFlags(&in, &r.Joining, &r.Done, &r.Failed, &r.OnlySmall)
	feedback, rest, err := rate.ParseFeedback(in.Rest())
	if err != nil {
		return field.ErrMalformed
	}
	r.Feedback, in = feedback, field.NewReader(rest)
	r.Held = uint32(in.Uvarint(index.MaxBlocks))
	r.Checking = uint32(in.Uvarint(index.MaxBlocks))
	r.Pages = readNeeds(&in, r.Pages)
	r.Blocks = readNeeds(&in, r.Blocks)
	if r.Joining {
		r.Hello = Hello{ID: in.Uint(8), MTU: int(in.Uvarint(math.MaxUint16)), Label: string(in.Prefixed(MaxLabel))}
	}
	if r.Failed {
		r.Reason = string(in.Prefixed(MaxReason))
	}
	if err := field.ReadExtensions(in.Rest(), r.takeExtension); err != nil {
		return err
	}
	return in.Err()
}

func (r *Report) takeExtension(kind uint32, _ []byte) (known bool) {
	r.Stopped = r.Stopped || kind == extensionStopped
	return kind == extensionStopped
}

func appendNeeds(b []byte, needs []Need) []byte {
	b = binary.AppendUvarint(b, uint64(len(needs)))
	var at uint32
	for _, need := range needs {
		b = appendUvarints(b, uint64(need.First-at), uint64(need.Symbols))
		if need.Symbols == 0 {
			b = binary.AppendUvarint(b, uint64(need.End-need.First-1))
		}
		at = need.End
	}
	return b
}

func readNeeds(in *field.Reader, needs []Need) []Need {
	var at uint32
	for n := in.Uvarint(MaxReportSize); n > 0 && in.Err() == nil; n-- {
		need := Need{First: at + uint32(in.Uvarint(index.MaxBlocks)), Symbols: int(in.Uvarint(math.MaxUint16))}
		need.End = need.First + 1
		if need.Symbols == 0 {
			need.End += uint32(in.Uvarint(index.MaxBlocks))
		}
		if at = need.End; at > index.MaxBlocks {
			in.Fail()
		}
		needs = append(needs, need)
	}
	return needs
}

// AppendReportBody starts the body of a KindReport packet. The compressed message follows.
func AppendReportBody(b []byte, run uint64) []byte { return binary.BigEndian.AppendUint64(b, run) }

// ParseReportBody returns the run that a report is about, and its compressed message.
func ParseReportBody(body []byte) (run uint64, compressed []byte, err error) {
	in := field.NewReader(body)
	return in.Uint(8), in.Rest(), in.Err()
}
