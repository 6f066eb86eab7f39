package rate

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"time"
)

// Feedback is what a receiver tells the sender about its arrivals. Its counters
// are cumulative, so a lost report loses nothing. A [Meter] makes it, and it
// survives Append and [ParseFeedback] unchanged.
type Feedback struct {
	// Highest is the highest sequence number seen.
	Highest uint64

	arrivedAt uint32  // when Highest arrived, in microseconds, wrapping
	hold      compact // microseconds from then until this report, plus 1; 0 if nothing has arrived
	window    compact // packets the receiver has room for
	arrivals  compact // UDT's arrival rate AS, in packets a second
	capacity  uint8   // UDT's pair estimate b, in packets a second, on a log scale; 0 if unknown
	lost      uint24  // sequence numbers missing between the first seen and Highest
	runs      uint24  // how many unbroken runs they came in
	overruns  uint16  // packets the host dropped itself
	pairs     uint16  // packet pairs that arrived whole
	pairTime  uint24  // the sum of their gaps, in pairTicks
}

const (
	// feedbackFixed is the length of the wire form before Highest.
	feedbackFixed = 24
	// pairTick is the unit of Feedback.pairTime. The counter wraps after 17 s of
	// gaps, which is over four minutes of traffic.
	pairTick = 1024 * time.Nanosecond
	// capacitySteps is how many steps of Feedback.capacity double the rate.
	capacitySteps = 10
)

var errFeedback = errors.New("rate: feedback is cut short or damaged")

// Append appends the wire form of f to b.
func (f Feedback) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, f.arrivedAt)
	b = binary.BigEndian.AppendUint16(b, uint16(f.hold))
	b = binary.BigEndian.AppendUint16(b, uint16(f.window))
	b = binary.BigEndian.AppendUint16(b, uint16(f.arrivals))
	b = append(b, f.capacity)
	b = f.lost.append(b)
	b = f.runs.append(b)
	b = binary.BigEndian.AppendUint16(b, f.overruns)
	b = binary.BigEndian.AppendUint16(b, f.pairs)
	b = f.pairTime.append(b)
	return binary.AppendUvarint(b, f.Highest)
}

// ParseFeedback reads a Feedback from the start of b and returns what follows it.
func ParseFeedback(b []byte) (f Feedback, rest []byte, err error) {
	if len(b) <= feedbackFixed {
		return Feedback{}, nil, errFeedback
	}
	highest, n := binary.Uvarint(b[feedbackFixed:])
	if n <= 0 {
		return Feedback{}, nil, errFeedback
	}
	return Feedback{
		Highest:   highest,
		arrivedAt: binary.BigEndian.Uint32(b),
		hold:      compact(binary.BigEndian.Uint16(b[4:])),
		window:    compact(binary.BigEndian.Uint16(b[6:])),
		arrivals:  compact(binary.BigEndian.Uint16(b[8:])),
		capacity:  b[10],
		lost:      parseUint24(b[11:]),
		runs:      parseUint24(b[14:]),
		overruns:  binary.BigEndian.Uint16(b[17:]),
		pairs:     binary.BigEndian.Uint16(b[19:]),
		pairTime:  parseUint24(b[21:]),
	}, b[feedbackFixed+n:], nil
}

// empty reports whether the receiver had seen no packet yet.
func (f Feedback) empty() bool { return f.hold == 0 }

// held returns how long the receiver had Highest before it reported.
func (f Feedback) held() time.Duration {
	return time.Duration(f.hold.value()-1) * time.Microsecond
}

// pairRate returns UDT's b in packets a second, or 0 if it is unknown.
func (f Feedback) pairRate() float64 {
	if f.capacity == 0 {
		return 0
	}
	return math.Exp2(float64(f.capacity-1) / capacitySteps)
}

// capacityCode is the inverse of Feedback.pairRate.
func capacityCode(packetsPerSecond float64) uint8 {
	if packetsPerSecond <= 0 {
		return 0
	}
	return uint8(min(max(math.Round(math.Log2(packetsPerSecond)*capacitySteps), 0)+1, math.MaxUint8))
}

// compact is a whole number as a 16-bit float: 5 bits of exponent, then 11 of
// mantissa. It is exact below 4096 and within 0.05% above.
type compact uint16

const mantissaBits = 11

// compactOf rounds v down to a compact, keeping at most so many leading bits.
func compactOf(v int64, precision int) compact {
	u := uint64(min(max(v, 0), 1<<42-1))
	dropped := max(bits.Len64(u)-precision, 0)
	u = u >> dropped << dropped
	shift := max(bits.Len64(u)-mantissaBits-1, 0)
	return compact(uint64(shift)<<mantissaBits + u>>shift)
}

func (c compact) value() int64 {
	shift := max(int64(c>>mantissaBits)-1, 0)
	return (int64(c) - shift<<mantissaBits) << shift
}

// uint24 is a counter that wraps at 2^24.
type uint24 uint32

func uint24Of(v uint64) uint24 { return uint24(v & (1<<24 - 1)) }

func parseUint24(b []byte) uint24 { return uint24(b[0])<<16 | uint24(b[1])<<8 | uint24(b[2]) }

func (u uint24) append(b []byte) []byte { return append(b, byte(u>>16), byte(u>>8), byte(u)) }

// since returns how far u is ahead of earlier; it is negative if u is behind.
func (u uint24) since(earlier uint24) int { return int(int32(u-earlier) << 8 >> 8) }
