package receiver

import (
	"net/netip"
	"time"
)

// An Event is a Listening, Started, Progress, Finished, Receipt or Notice. Later releases may add kinds.
// Text that came from the network is passed on as it is: escape it before printing.
type Event interface{ event() }

// Listening comes first, once the socket is open.
type Listening struct {
	// Address is the group, or the local address.
	Address netip.AddrPort
	// Interfaces are those that were chosen, each with its address.
	Interfaces []string
	// SmallBuffer says that the system granted the socket so small a buffer that it has to be read
	// promptly. It helps if GOMAXPROCS is then raised by one, so that reading never waits for decoding.
	SmallBuffer bool
}

// Transfer identifies what is being received.
type Transfer struct {
	Name string
	// ID is the listing's digest in hexadecimal, or a stream's random id.
	ID string
	// Files counts files, folders and links. Bytes is -1 for a stream that has not ended.
	Files  int
	Bytes  int64
	Sender netip.AddrPort
}

// Started comes when a transfer is taken up.
type Started struct {
	Transfer
	// Kept is the bytes that an earlier try left to resume from.
	Kept int64
}

// Phase is what the receiver is busy with.
type Phase string

// The phases.
const (
	Waiting    Phase = "waiting"   // for a sender; the Transfer is empty if none has been heard
	Checking   Phase = "checking"  // comparing the files that are here with the index
	Searching  Phase = "searching" // reading old files, to find parts of the new ones there
	Receiving  Phase = "receiving"
	Publishing Phase = "publishing" // syncing and renaming
)

// Progress comes several times a second for each transfer, and once a second while there is none.
type Progress struct {
	Transfer
	Phase Phase
	// Done is the bytes of content that are here, as blocks or as symbols.
	Done int64
	// Received is the IP bytes that were heard of this transfer.
	Received int64
	// Reused is the bytes of Done that were here already: unchanged, kept by an earlier try, or found in old files.
	Reused int64
	// While Searching, Searched of about ToSearch bytes of old files have been read. Both are 0 while those are being listed.
	Searched, ToSearch int64
	Loss               float64
	// Rejected counts the damaged and foreign packets heard since the start, and
	// Dropped those that this host had no room for.
	Rejected, Dropped int64
}

// Finished comes when a transfer ends: with Err nil, once all of it is published.
type Finished struct {
	Summary
	Err error
}

// Notice is something that a person should read, such as what is being waited for.
type Notice struct {
	Message string
	// Detail marks what matters only to someone who is looking into a problem.
	Detail bool
}

func (Listening) event() {}
func (Started) event()   {}
func (Progress) event()  {}
func (Finished) event()  {}
func (Receipt) event()   {}
func (Notice) event()    {}

// Summary is the account of a transfer. It is filled in as far as it goes, also beside an error.
type Summary struct {
	Transfer
	// Digest identifies the whole content.
	Digest string
	// Paths are the transfer's top-level names in the output folder.
	Paths []string
	// Signer is the public key that signed the index, if signers are trusted.
	Signer []byte
	// Repeat is set by Subscribe if it had applied this content before and changed nothing now.
	Repeat bool
	// Partial is set if the sender left files out, such as those that it could not read.
	Partial  bool
	Duration time.Duration
	// Done, Received, Reused, Loss, Rejected and Dropped are as in Progress.
	Done, Received, Reused int64
	Loss                   float64
	Rejected, Dropped      int64
	// Index and Reports are the metadata's sizes.
	Index, Reports Compression
}

// Compression is a size in bytes before and after compression.
type Compression struct{ Raw, Compressed int64 }
