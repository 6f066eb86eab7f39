package recvcore

import (
	"net/netip"
	"time"

	"downpour/internal/protocol/index"
)

// An Event is a Started, Progress, Finished or Notice.
type Event interface{ event() }

// Started comes when a transfer's state has been opened.
type Started struct{ Status }

// Progress comes several times a second for each transfer, and with a zero ID once a second while there is none.
type Progress struct{ Status }

// Finished comes when a transfer ends: with Err nil, once all of it is published.
type Finished struct {
	Status
	Err error
	// Receipt is what the Commit job left, if it made one.
	Receipt any
}

// Notice is something that a person should read.
type Notice struct{ Message string }

func (Started) event()  {}
func (Progress) event() {}
func (Finished) event() {}
func (Notice) event()   {}

// A Phase is what a transfer is busy with.
type Phase uint8

// The phases.
const (
	Waiting Phase = iota
	Checking
	Searching
	Receiving
	Publishing
)

// Status is how a transfer stands.
type Status struct {
	Name   string
	ID     index.Digest
	Files  int
	Bytes  int64 // -1 for a stream that has not ended
	Sender netip.AddrPort
	Signer []byte
	// Partial says that the sender left files out.
	Partial bool
	// Paths are its top-level names, once they are known.
	Paths []string

	Phase Phase
	// Kept is the bytes that an earlier try left, Done those that are here, and Received the IP bytes that were heard.
	Kept, Done, Received int64
	// Reused is the bytes of Done that were found on disk.
	Reused int64
	// While Searching, Searched of ToSearch bytes of old files have been read.
	Searched, ToSearch int64
	Loss               float64
	Duration           time.Duration
	Counts
	// Index and Reports are the metadata's sizes.
	Index, Reports Compression

	// Digest is set on success. Repeat says that it was the last to be applied, and that nothing has changed now.
	Digest index.Digest
	Repeat bool
}

// Counts are the packets since the start that were damaged or foreign, and those that this host had no room for.
type Counts struct{ Rejected, Dropped int64 }

// Compression is a size in bytes before and after compression.
type Compression struct{ Raw, Compressed int64 }
