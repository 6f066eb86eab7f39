package sender

import (
	"errors"
	"net/netip"
	"time"

	"downpour/rate"
)

// ErrOptions is wrapped by the errors for Options that are wrong or contradict each other.
var ErrOptions = errors.New("wrong options")

// ErrIncomplete is wrapped by the error for a transfer in which some receivers
// did not finish, or fewer came than were expected. The Summary names them.
var ErrIncomplete = errors.New("not every receiver finished")

// ErrNoReceiver is wrapped by the error for a transfer that no receiver answered in time.
var ErrNoReceiver = errors.New("no receiver answered")

// ErrLeftOut is wrapped by the error for a transfer that lacks files, because they could
// not be read or kept changing. LeftOut events name them.
var ErrLeftOut = errors.New("some files were left out")

// An Event is a Started, Planned, Progress, Receiver, LeftOut or Notice. Later releases may add kinds.
// Text that came from the network is passed on as it is: escape it before printing.
type Event interface{ event() }

// Started says what is about to be sent and where. It comes again whenever the files are listed anew.
type Started struct {
	Name string
	// ID is the listing's digest in hexadecimal, or a stream's random id.
	ID string
	// Files counts files, folders and links. Bytes is -1 for a stream.
	Files int
	Bytes int64
	// Addresses are the destinations, or the address that is served.
	Addresses []netip.AddrPort
	// Destinations are the same in the caller's words: a host keeps the name that it has in Options.To.
	Destinations []string
	// Interfaces are those that were chosen, each with its address.
	Interfaces []string
}

// Planned comes before a one-way pass over files.
type Planned struct {
	// Overhead is the IP bytes sent for each byte of content, less one.
	Overhead float64
	Duration time.Duration
	// Compressed is the content's size as it travels, before repair and headers. It is 0 without CompressAlways.
	Compressed int64
}

// Phase is what the sender is busy with.
type Phase string

// The phases.
const (
	Scanning Phase = "scanning" // listing the files
	Hashing  Phase = "hashing"  // reading the content before a one-way pass
	Waiting  Phase = "waiting"  // for receivers to come, or to come back
	Checking Phase = "checking" // receivers are comparing what they have with the index, or searching old files
	Sending  Phase = "sending"
)

// Progress comes several times a second.
type Progress struct {
	Phase Phase
	// Files counts files, folders and links: while scanning, those found so far.
	Files int
	// Done and Total are bytes of content: hashed, checked or held by the slowest
	// receiver, or in proportion to how much of a one-way pass has been sent.
	// Total is -1 if unknown.
	Done, Total int64
	// Sent is the IP bytes put on the wire.
	Sent           int64
	Rate, Capacity rate.Rate
	Loss           float64
	RTT            time.Duration
	// Limit is "network", "receiver", "source", "rate" or "max-rate", and
	// LimitedBy names the receiver that sets the pace.
	Limit, LimitedBy string
	// Receivers counts all that were heard of, the Finished and the Failed included.
	Receivers, Finished, Failed int
	// Stopped counts those of them that are Stopped. Expected is how many should come, or 0 if that is unknown.
	Stopped, Expected int
	// WaitingFor names the hosts in Options.To that have yet to answer: the first few, and how many more.
	WaitingFor string
	// WorstLoss is the highest loss among those that are receiving. Loss is that of the one that sets the pace.
	WorstLoss float64
}

// Outcome is a receiver's state, as far as the sender knows.
type Outcome string

// The outcomes.
const (
	Receiving Outcome = "receiving"
	Done      Outcome = "done"    // it said that every byte is verified and synced
	Failed    Outcome = "failed"  // it said why it cannot finish
	Lost      Outcome = "lost"    // it was silent for the timeout, or was stopped and did not come back
	Stopped   Outcome = "stopped" // it said that it was interrupted, and is waited for until the timeout
)

// Receiver describes one receiver. As an event, it comes whenever the Outcome changes,
// and once more at the end if the receiver is Outdated.
type Receiver struct {
	ID      string
	Label   string
	Address netip.AddrPort
	Outcome Outcome
	// Reason is the receiver's own account of a failure, or what is known of why it is Lost.
	Reason string
	// Host is the entry in Options.To that it was reached at, unless that is a group.
	Host string
	// Loss is the share of packets that it lost when that was last measured, or 0.
	Loss float64
	// Reused is the bytes of content that it found on its own disk. It is known once the receiver is Done.
	// If it came with old files and was restarted, this includes what it had fetched by then.
	Reused int64
	// Outdated says that it was Done before the files changed, and so holds an earlier version than Summary.Digest.
	Outdated bool
}

// Cause is why a file is left out.
type Cause string

// The causes.
const (
	Unreadable Cause = "unreadable" // it cannot be read
	Changing   Cause = "changing"   // it was rewritten each time that it was tried
	Vanished   Cause = "vanished"   // it was deleted while it was being sent, which is no error
	Settling   Cause = "settling"   // a loop or a server holds it back until it has rested
)

// LeftOut names a file or a folder that is not being sent. A Notice says the same in words.
type LeftOut struct {
	// Path is where it lies on this host.
	Path  string
	Cause Cause
}

// Notice is something that a person should read: a skipped file, or what is being waited for.
type Notice struct {
	Message string
	// Detail marks what matters only to someone who is looking into a problem.
	Detail bool
}

func (Started) event()  {}
func (Planned) event()  {}
func (Progress) event() {}
func (Receiver) event() {}
func (LeftOut) event()  {}
func (Notice) event()   {}

// Summary describes a transfer. It comes with an error too, filled in as far as the transfer got.
type Summary struct {
	Name, ID string
	// Digest identifies the whole content, once all of it has been read.
	Digest   string
	Files    int
	Bytes    int64
	Duration time.Duration
	// Sent is the IP bytes put on the wire, and Feedback those that came back.
	Sent, Feedback int64
	// Reused is the bytes of content that were already there: the least that any finished receiver found on its disk.
	Reused int64
	// Rate is the mean rate on the wire, with waits left out. It is 0 if too little was sent to tell.
	Rate rate.Rate
	// Index and Reports are the metadata's sizes.
	Index, Reports Compression
	// Receivers is empty after one-way sending. A server keeps only the latest ones.
	Receivers []Receiver
}

// Compression is a size in bytes before and after compression.
type Compression struct{ Raw, Compressed int64 }
