// Package rate decides when packets leave: congestion control for one receiver
// or a group, and the pacer that spreads packets out.
//
// Each receiver passes its arrivals through a [Meter] and sends the resulting
// [Feedback] to the sender, whose [Controller] turns it into a pace. The package
// does no I/O and reads no clock. Times are durations on the caller's own
// monotonic clock, and the clocks of the two sides need not agree.
//
// Every packet of a run takes the next sequence number, from 0. A packet whose
// number is a multiple of 16 and the one after it are a packet pair: they leave
// back to back, and the gap at which they arrive measures the path's capacity.
package rate

import (
	"fmt"
	"time"
)

// Rate is a speed in bits a second, counting IP bytes.
type Rate float64

// String returns the rate to three digits, such as "94.3 Mbit/s".
func (r Rate) String() string {
	value, unit := float64(r), "bit/s"
	for _, larger := range [...]string{"kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"} {
		if value < 999.5 {
			break
		}
		value, unit = value/1000, larger
	}
	return fmt.Sprintf("%.3g %s", value, unit)
}

// rateOf returns the rate that moves so many bytes in d.
func rateOf(bytes float64, d time.Duration) Rate {
	return Rate(8 * bytes / max(d, time.Nanosecond).Seconds())
}

// bytesIn returns how many bytes r moves in d.
func (r Rate) bytesIn(d time.Duration) float64 {
	return float64(r) / 8 * d.Seconds()
}

// timeFor returns how long r takes to move so many bytes, at most an hour.
func (r Rate) timeFor(bytes float64) time.Duration {
	return time.Duration(min(8*bytes/float64(r), time.Hour.Seconds()) * float64(time.Second))
}

// Algorithm names a way to choose the rate.
type Algorithm int

const (
	// Auto fills the path, and takes loss for congestion only when it is.
	Auto Algorithm = iota
	// UDT follows UDT's native rules, which take every loss for congestion.
	UDT
	// Fixed sends at Config.Rate whatever the receivers report.
	Fixed
)

// Config sets up a [Controller].
type Config struct {
	Algorithm  Algorithm
	PacketSize int    // IP bytes of a full packet; 0 means 1500
	Rate       Rate   // the rate of Fixed
	Max        Rate   // never send faster; 0 means no limit
	Min        Rate   // a receiver under this does not set the pace; 0 lets the controller judge
	Seed       uint64 // for the algorithms' random choices
}

// Status is a controller's state, for display and for sizing repair.
type Status struct {
	Rate     Rate          // the present pace
	Capacity Rate          // of the limiting receiver's path; 0 until measured
	RTT      time.Duration // of the farthest receiver that is not slow
	Loss     float64       // of the limiting receiver, from 0 to 1
	Limit    string        // what holds the rate: "network", "receiver", "max-rate", "rate" or "source"
}

const (
	// pairEvery is the distance between the starts of packet pairs.
	pairEvery = 16
	// synInterval is UDT's control interval, and the usual time between the limiting
	// receiver's reports.
	synInterval = 10 * time.Millisecond
)
