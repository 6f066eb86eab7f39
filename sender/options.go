package sender

import (
	"crypto/ed25519"
	"time"

	"downpour/rate"
)

// Defaults for the Options that are left at zero.
const (
	DefaultTimeout = 60 * time.Second
	DefaultLoss    = 0.05
	DefaultBurst   = 100 * time.Millisecond
	DefaultMemory  = 256 << 20
	DefaultSettle  = 5 * time.Second
)

// Options say where and how to send. The zero value sends to the default group,
// finds the rate by itself, and ends when every receiver it has heard of is done.
type Options struct {
	// To lists the destinations, each GROUP:PORT or HOST:PORT. They share one
	// encoding, and each has its own rate.
	To []string
	// Serve is an address to listen on instead. Receivers pull from it until the context ends.
	Serve string

	// Expect is how many receivers to wait for before starting, over all destinations.
	Expect int
	// Wait is how long to wait for them, before starting with those who came. Without
	// Expect, each host in To is served as soon as it answers, and has this long to do so.
	Wait time.Duration
	// Timeout is how long a receiver may be silent or stopped, and without Wait how long
	// a host in To may come after the others. If it is set, it also bounds the wait for
	// the first receiver, which is otherwise endless.
	Timeout time.Duration

	// Rate fixes the rate. MaxRate caps it instead. A receiver slower than MinRate
	// does not set the pace, and is served after the others.
	Rate, MaxRate, MinRate rate.Rate
	// Congestion is rate.Auto or rate.UDT.
	Congestion rate.Algorithm

	// OneWay sends one pass at Rate and expects no answer.
	OneWay bool
	// Loop sends one way at Rate until the context ends, and follows changes to the files.
	Loop bool
	// Settle is how long a file that is being written must rest before a loop or a server sends
	// it, though none is held for over a minute unless Settle is longer. A negative value means
	// no rest. Zero means DefaultSettle for a loop, and no rest for a server.
	Settle time.Duration
	// Loss is the share of lost packets, under 1, that a pass must survive. Burst is
	// the longest outage that it must survive. Negative values mean none.
	Loss  float64
	Burst time.Duration

	// Compress says when blocks are compressed. The default is CompressAuto.
	Compress CompressMode

	// Priorities put files first. Of several that match a file, the lowest fraction counts.
	Priorities []Priority
	// Exclude leaves out what matches any of these globs.
	Exclude []string
	// Name is what a stream, or a single path, is called at the receivers.
	Name string

	// Key is a 32-byte group key that seals every packet. Signer signs the index.
	Key    []byte
	Signer ed25519.PrivateKey

	// Interface is the name or address of the interface to send from.
	Interface string
	// Bind is the local address that reports come back to.
	Bind string
	// TTL and DSCP go on every packet. MTU caps the size of the IP packets.
	TTL, MTU, DSCP int
	// NoOffload turns UDP segmentation offload off.
	NoOffload bool
	// Memory bounds the bytes held, apart from 300 for each file and 64 for each block.
	// A 32-bit program uses at most 1 GiB of it.
	Memory int64

	// OnEvent is told what happens, one event at a time. It should return quickly.
	OnEvent func(Event)
}

// A CompressMode says when blocks are compressed. In every mode, a block that does not shrink goes as it is,
// and two-way receivers that have old files get only what those lack.
type CompressMode string

// The modes.
const (
	// CompressAuto compresses two-way transfers, as hard as the processors can at the link's rate.
	CompressAuto CompressMode = "auto"
	// CompressAlways tries every block, however fast the link is, and also in one-way sending.
	// A one-way receiver whose release has no compression then refuses the transfer.
	CompressAlways CompressMode = "always"
	CompressNever  CompressMode = "never"
)

// A Priority says that the files matching Glob can be recovered from any Fraction of a
// one-way pass. In two-way sending, lower fractions simply go first.
type Priority struct {
	Glob     string
	Fraction float64
}
