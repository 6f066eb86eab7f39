package sendcore

import (
	"time"

	"downpour/rate"
)

// maxOutageShare caps the part of a pass that may be put down to an outage. Without
// it, a pass that is shorter than the planned outage could be refused whole and succeed.
const maxOutageShare = 0.25

// A Tolerance is the loss and the outage that a one-way pass was planned to survive.
type Tolerance struct {
	Loss   float64
	Outage time.Duration
	Rate   rate.Rate
}

// Exceeded gives the verdict on a one-way pass. A sender hears nothing from receivers,
// so it knows of a failure only if its own host refused more bytes than the plan allows
// to be lost. The argument written counts all bytes, the refused ones included.
func (t Tolerance) Exceeded(written, refused int64) bool {
	outage := min(t.Outage.Seconds()*float64(t.Rate)/8, maxOutageShare*float64(written))
	return float64(refused) > t.Loss*float64(written)+outage
}
