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

// The types of a report's extensions. All are even, so a sender that does not know them sees an ordinary report.
const (
	extensionStopped = 2 + 2*iota
	extensionTakesForms
	extensionTags
	extensionUpdate
	extensionPlain
	extensionReused
)

// A Need asks for blocks or pages: for all of [First, End) if Symbols is 0, and
// otherwise for that many more symbols of First alone.
type Need struct {
	First, End uint32
	Symbols    int
	// Form is the form that those symbols must be of.
	Form Tag
	// Missing is what a patch must hold.
	Missing Mask
}

// A Hello introduces a receiver.
type Hello struct {
	// ID lasts across the receiver's restarts.
	ID    uint64
	Label string
	// MTU is that of the interface on which it hears the sender.
	MTU int
	// Forms says that it can take blocks in other forms than plain.
	Forms bool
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
	// Plain are ranges of blocks that came in a bad form, and are wanted in no other than plain.
	Plain []Need
	// Updating says that Update is there.
	Updating bool
	Update   Update
	// Reused comes with Done, and is the bytes of content that were found on disk.
	Reused int64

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
	return r.appendExtensions(b)
}

func (r *Report) appendExtensions(b []byte) []byte {
	var scratch [256]byte
	if r.Stopped {
		b = field.AppendExtension(b, extensionStopped, nil)
	}
	if r.Joining && r.Hello.Forms {
		b = field.AppendExtension(b, extensionTakesForms, nil)
	}
	if hasTags(r.Blocks) {
		b = field.AppendExtension(b, extensionTags, appendTags(scratch[:0], r.Blocks))
	}
	if r.Updating {
		b = field.AppendExtension(b, extensionUpdate, r.Update.append(scratch[:0]))
	}
	if len(r.Plain) > 0 {
		b = field.AppendExtension(b, extensionPlain, appendNeeds(scratch[:0], r.Plain))
	}
	if r.Reused > 0 {
		b = field.AppendExtension(b, extensionReused, binary.AppendUvarint(scratch[:0], uint64(r.Reused)))
	}
	return b
}

// Emptied returns a report that says nothing, and reuses the memory of r's needs.
func (r *Report) Emptied() Report {
	return Report{
		Pages: r.Pages[:0], Blocks: r.Blocks[:0], Plain: r.Plain[:0],
		Update: Update{Lists: r.Update.Lists[:0], Patches: r.Update.Patches[:0]},
	}
}

// Parse reads a message into r, reusing its needs.
func (r *Report) Parse(message []byte) error {
	*r = r.Emptied()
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
	if err := field.ReadExtensions(in.Rest(), func(kind uint32, value []byte) bool {
		extension := field.NewReader(value)
		known := r.readExtension(kind, &extension)
		if extension.Err() != nil {
			in.Fail()
		}
		return known
	}); err != nil {
		return err
	}
	return in.Err()
}

func (r *Report) readExtension(kind uint32, in *field.Reader) (known bool) {
	switch kind {
	case extensionStopped:
		r.Stopped = true
	case extensionTakesForms:
		r.Hello.Forms = r.Joining
	case extensionTags:
		readTags(in, r.Blocks)
	case extensionUpdate:
		r.Updating = true
		r.Update.read(in)
	case extensionPlain:
		r.Plain = readNeeds(in, r.Plain[:0])
	case extensionReused:
		r.Reused = int64(in.Uvarint(index.MaxBytes))
	default:
		return false
	}
	return true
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
