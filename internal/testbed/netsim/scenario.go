// Package netsim runs the real protocol cores, sendcore and recvcore, over a
// simulated network in virtual time. Announcements, pages and reports travel
// encoded. The symbols of blocks have no bytes, and decode at RaptorQ's failure rates. Everything follows
// from the seed, so any run replays exactly. docs/design/simulator.md has the model.
//
// A World is for one goroutine at a time. Different worlds share nothing.
package netsim

import (
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/testbed/netsim/network"
	"downpour/rate"
)

// A Scenario is a transfer and the network that it has to cross. Rates count IP
// bytes, and a zero value is no limit, no fault or the program's default.
type Scenario struct {
	Seed uint64

	Bytes int64
	// Listing is the size of the compressed listing, up to 1 MiB, and Zeros are the blocks that hold nothing else.
	Listing int
	Zeros   spans.Set
	// Stream sends from a pipe, which yields at the rate of Source.
	Stream bool
	Source rate.Rate
	// Packed is the share of the content that compression leaves, or 0 if it is random.
	// Packing is how fast the sender compresses at its fastest level, and MaxLevel is its highest.
	Packed   float64
	Packing  rate.Rate
	MaxLevel uint8
	// Encoder tells senders apart whose compressed bytes differ at the same level.
	Encoder int

	Rate    rate.Config
	Expect  int
	Timeout time.Duration
	// OneWay sends a pass at Rate.Rate, planned for this loss and outage.
	OneWay *Plan

	// Card is the rate of the sender's interface, which pushes back on its socket.
	Card rate.Rate
	// Path leads to all receivers, so its losses are shared. Back leads from all of them.
	Path, Back network.Link
	Receivers  []Receiver

	Events []Event
	// Limit ends a run that goes on for too long. The default is an hour.
	Limit time.Duration
}

// A Plan is what a one-way sender is told about the link.
type Plan struct {
	Loss  float64
	Burst time.Duration
	Loop  bool
}

// A Receiver is one host, and its own part of the network.
type Receiver struct {
	// In follows Path, and Out comes before Back.
	In, Out network.Link
	// BlackHole is the IP size above which packets vanish on the way to it.
	BlackHole int
	// Start is when its program starts.
	Start time.Duration
	// Old is set if it has an older version, in which these blocks are the same.
	Old spans.Set
	// Lacks is set if its older version has some chunks of the other blocks, and says which it does not have.
	Lacks func(block uint32, chunk int) bool
	// FalseMatches are blocks for which it finds wrong bytes in its older version. BadForms
	// are blocks whose forms decode to wrong bytes.
	FalseMatches, BadForms spans.Set
	// Released makes it a receiver from before forms, which drops their packets.
	Released bool
	// Deaf are blocks whose symbols it hears but never keeps.
	Deaf spans.Set
	// Disk is how fast it writes, compares or searches blocks, and Flush how long the last sync takes.
	Disk  rate.Rate
	Flush time.Duration
}

// An Event changes the world at some time.
type Event struct {
	At time.Duration
	Do func(*World)
}

// Group returns n receivers that each lose this share of packets, and of their reports that share.
func Group(n int, loss, backLoss float64) []Receiver {
	group := make([]Receiver, n)
	for i := range group {
		group[i].In.Loss, group[i].Out.Loss = loss, backLoss
	}
	return group
}

// Shortest returns the least time in which a link of this rate and loss delivers
// the bytes, in full packets with no header above UDP. It is "the link's limit".
func Shortest(bytes int64, link rate.Rate, loss float64) time.Duration {
	return timeFor(float64(bytes)*mtu/(mtu-udpHeaders)/(1-loss), link)
}

func timeFor(bytes float64, r rate.Rate) time.Duration {
	if r == 0 {
		return 0
	}
	return time.Duration(bytes * 8 / float64(r) * float64(time.Second))
}

// A Result is what came of a scenario, summed over the sender's runs.
type Result struct {
	// Started is when data began to flow. Ended is when the sender had said its last, or 0 if it never did.
	Started, Ended time.Duration
	// Sent is the IP bytes that left the sender, and Feedback those that left the receivers.
	Sent, Feedback int64
	// Symbols counts the symbols of blocks that were sent, and Source those that the content has.
	Symbols, Source int64
	// Forms counts those of the symbols that were not plain, by their class.
	Forms [wire.Classes]int64
	// SymbolSize is the one that the sender ended with.
	SymbolSize int
	Reports    int
	// SocketPeak is the most reports that waited in the sender's socket. SocketDrops found it full.
	SocketPeak, SocketDrops int
	Receivers               []Outcome
}

// Overhead returns the symbols sent, as a multiple of the content's.
func (r *Result) Overhead() float64 { return float64(r.Symbols) / float64(r.Source) }

// An Outcome is how one receiver fared.
type Outcome struct {
	// Finished is when every byte was on its disk, or 0 if that never was.
	Finished time.Duration
	// States are those that the sender gave it, in order. Changed is the time of the last.
	States  []sendcore.State
	Changed time.Duration
	// Reused is the bytes that it told the sender it had found on its disk.
	Reused int64
	// Unknown counts the packets of forms that it dropped because it is Released.
	Unknown int
	// Prefix is when it had the first 1, 2, ... blocks. Ideal is when it had heard
	// as many symbols as they have: no choice of symbols could have been sooner.
	Prefix, Ideal []time.Duration
}

// Is reports whether the sender last saw the receiver in this state.
func (o *Outcome) Is(s sendcore.State) bool {
	return len(o.States) > 0 && o.States[len(o.States)-1] == s
}
