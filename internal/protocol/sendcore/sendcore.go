// Package sendcore is the sender's protocol, as state machines: reports and the
// time go in, bursts of packets and a deadline come out. It does no I/O, reads no
// clock and never sees a symbol's bytes, so the simulator runs the same code as
// the sockets do.
//
// A Run sends two ways and a Pass one way, each to one destination. Both choose
// what to send, and package rate says when. A Supervisor decides when the runs of a
// transfer start and end, and gives the verdict. For one-way sending, a Batcher cuts
// a stream into passes and a Tolerance gives the verdict. No type here is safe for
// concurrent use.
package sendcore

import (
	"crypto/ed25519"
	"math"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// Never is the deadline when only a report or new content can change anything.
const Never = time.Duration(math.MaxInt64)

// Content tells a core what can be sent. Its methods never block. If a page or block is
// not ready, they start preparing it, and the driver calls Next again when it is. The
// last page or block that was reported ready stays ready until the next call.
type Content interface {
	// Page returns a page's length.
	Page(number uint32) (length int, ready bool)
	// Block returns a block's length, or 0 if it is all zeros, and the form that a recipe gives.
	// It is ready once it can give that form's source symbols or, if asked, repair symbols.
	// A recipe with AnyLevel gives a whole block in the same form each time.
	Block(number uint32, recipe Recipe, repair bool) (length int, form wire.Form, ready bool)
	// Prefetch says which blocks come next. Ahead returns how many of them are worth naming.
	Prefetch(numbers []uint32, recipe Recipe, repair bool)
	Ahead() int
	// SetLink tells the rate that the path is expected to carry, several times a second.
	SetLink(link rate.Rate)
}

// Config sets up a Run or a Pass.
type Config struct {
	// ID is the run's random id, and seeds its random choices.
	ID      uint64
	Offer   wire.Offer
	Signer  ed25519.PrivateKey
	Content Content
	// Envelope is the bytes around a packet's body, from the IP header to the trailer.
	Envelope int
	// Rate configures the rate controller. The core fills in its PacketSize and Seed.
	Rate rate.Config
}

// A Burst is Count packets to send back to back, numbered from Seq.
type Burst struct {
	Kind  wire.Kind
	Seq   uint64
	Count int
	// Number is the page or block. Its symbols' ids run up from ID.
	Number, ID uint32
	Form       wire.Form
	// Body is set only for an announcement, and is valid until the next call to Next.
	Body []byte
}
