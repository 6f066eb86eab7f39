package recvcore

import (
	"fmt"
	"time"

	"downpour/internal/protocol/awake"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/internal/protocol/recvcore/report"
)

// Never is the deadline when only a packet or a job can change anything.
const Never = report.Never

// Output is what the core asks of its driver.
type Output struct {
	// Jobs are to be started, Packets sent and Events passed on, each in order.
	Jobs    []Job
	Packets []Outgoing
	Events  []Event
	// Deadline is when to call Advance again, if nothing else happens first.
	Deadline time.Duration
}

// An Outgoing is a sealed packet and where it goes.
type Outgoing struct {
	Data []byte
	To   Peer
}

// shared is what all transfers of a core use.
type shared struct {
	config Config
	clock  awake.Clock
	out    Output
	pool   *blocks.Pool
	counts Counts
	// working is how many blocks have a worker.
	working int
	// anonymousID stands in for the lasting id of a transfer that has no state.
	anonymousID uint64
}

func (s *shared) emit(e Event) { s.out.Events = append(s.out.Events, e) }

func (s *shared) notice(format string, args ...any) { s.emit(Notice{fmt.Sprintf(format, args...)}) }
