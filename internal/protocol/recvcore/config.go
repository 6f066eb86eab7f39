package recvcore

import (
	"net/netip"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

// A Peer is where a sender is heard from, and so where reports go.
type Peer struct {
	Addr netip.AddrPort
	// Local is our address that it wrote to, and Interface the index of the interface that it is on.
	Local     netip.Addr
	Interface int
}

// Config sets up a Core. Nothing in it has a default.
type Config struct {
	admission.Policy
	// Unfinished are the ids, in hexadecimal, of the transfers that a receiver of one transfer prefers.
	Unfinished []string
	// Receipts asks for each success to be made durable for a hook, and for what Recall needs.
	Receipts bool

	// Timeout is how long a sender may be silent. Patience bounds the wait for a first one, if it is not 0.
	Timeout, Patience time.Duration
	// From is a serving sender to pull from, if it is valid.
	From netip.AddrPort
	// Unwritable is why nothing can be stored, if that is so. The first sender is told.
	Unwritable error

	// Memory bounds the bytes held, and Workers the blocks that are worked on at once.
	Memory  int64
	Workers int
	// SocketBuffer is the bytes that the socket holds.
	SocketBuffer int
	// IDsOnly keeps the ids of symbols and not their bytes, for a simulation.
	IDsOnly bool

	// Label names this receiver to the senders.
	Label string
	// Random returns fresh ids for speakers. All other random choices follow from those.
	Random func() uint64
	// LikelyCauses words why no sender may be heard, given the reasons why some were refused.
	LikelyCauses func(refusals []string) string
}
