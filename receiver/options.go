package receiver

import (
	"crypto/ed25519"
	"io"
	"time"
)

// Defaults for the Options that are left at zero.
const (
	DefaultTimeout = 60 * time.Second
	DefaultMemory  = 256 << 20
)

// Options say where to listen and where to put what arrives. The zero value
// listens on the default group and writes to the current folder.
type Options struct {
	// Listen is GROUP:PORT, or :PORT or HOST:PORT for unicast.
	Listen string
	// From is the HOST:PORT of a serving sender to pull from instead.
	From string
	// Interface is the name or address of the interface to listen on.
	Interface string
	// Source is the sender's IP address, for source-specific multicast.
	Source string
	// NoOffload turns UDP receive offload off.
	NoOffload bool

	// Out is the folder to write to, which is created if it is missing, or a block device.
	Out string
	// Writer takes the bytes of a stream or a single file instead, verified and in order.
	// Nothing is stored then, so nothing can be resumed. Subscribe does not take one.
	// If Receive ends early, a call to Write may still be under way.
	Writer io.Writer
	// State is the folder whose .downpour holds the resume state, if not Out.
	State string
	// Overwrite lets Receive replace files that differ. Subscribe always does.
	Overwrite bool
	// Settings are kept with an unfinished transfer, for the caller to resume it with.
	// The store package's List returns them.
	Settings map[string]string

	// Only ignores every transfer but the one with this name, or whose id or digest
	// starts with these eight or more hexadecimal digits. From 32 digits on, it is never taken for a name.
	Only string
	// MaxSize refuses a transfer of more bytes.
	MaxSize int64
	// Key is the 32-byte group key. Trust lists the signers, one of whom must have signed the index.
	Key   []byte
	Trust []ed25519.PublicKey

	// Label names this receiver in the sender's summary. The default is the host's name.
	Label string
	// Timeout is how long a sender may be silent. If it is set, it also bounds
	// Receive's wait for a first sender, which is otherwise endless.
	Timeout time.Duration
	// Memory bounds the bytes held, apart from 300 for each file and 64 for each block.
	// A 32-bit program uses at most 1 GiB of it.
	Memory int64

	// Receipts makes Subscribe keep a Receipt on disk for each transfer that is not
	// a repeat, and pass it to OnEvent. Receive does not take it.
	Receipts bool
	// OnEvent is told what happens, one event at a time. It should return quickly.
	OnEvent func(Event)
}
