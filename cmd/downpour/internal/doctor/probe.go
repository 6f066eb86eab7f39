package doctor

import (
	"encoding/binary"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/wire"
)

// A probe is the body of a KindProbe packet, and of the KindEcho that answers it.
type probe struct {
	// target is the speaker that is asked to answer. With none the probe is a
	// beacon, sent to the address under examination.
	target uint64
	number uint32        // counts a doctor's beacons
	sent   time.Duration // by the prober's own clock
	label  string        // its host name
}

func (p probe) encode() []byte {
	b := binary.BigEndian.AppendUint64(nil, p.target)
	b = binary.BigEndian.AppendUint32(b, p.number)
	b = binary.BigEndian.AppendUint64(b, uint64(p.sent))
	return field.AppendPrefixed(b, p.label[:min(len(p.label), wire.MaxLabel)])
}

// parseProbe ignores what follows the fields that it knows.
func parseProbe(body []byte) (probe, error) {
	in := field.NewReader(body)
	p := probe{target: in.Uint(8), number: uint32(in.Uint(4)), sent: time.Duration(in.Uint(8))}
	p.label = string(in.Prefixed(wire.MaxLabel))
	return p, in.Err()
}
