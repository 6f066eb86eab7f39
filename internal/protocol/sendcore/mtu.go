package sendcore

import (
	"cmp"

	"downpour/internal/protocol/wire"
)

// A symbolLimit collects the evidence that a run's symbols are too large for its path.
// Each field is a symbol size to fall back to, or 0 for none.
type symbolLimit struct {
	local  int // from the sender's kernel
	remote int // from the receivers' reports
}

// refusedLocally records that the kernel refused a packet of the current symbol size.
// The argument fits is the size that the kernel's path MTU allows. If that is no
// smaller, the kernel does not know the real limit, and the next lower size is tried.
func (l *symbolLimit) refusedLocally(current, fits int) {
	if fits >= current {
		fits = wire.SmallerSymbolSize(current)
	}
	l.local = fits
}

// take returns the symbol size to go on with, and forgets the evidence.
func (l *symbolLimit) take(current int) int {
	size := min(current, cmp.Or(l.local, current), cmp.Or(l.remote, current))
	*l = symbolLimit{}
	return size
}

// blackHoleTrials is how many large packets must vanish after the first suspicion. At
// 30% loss that happens by chance once in two million times.
const blackHoleTrials = 12

// A blackHoleDetector finds a path that drops large packets without an ICMP error.
type blackHoleDetector struct {
	suspected bool
	large     int // how many large packets had been sent when the suspicion arose
	// trialEnd is the sequence number after the last trial, or 0 until all are sent.
	// A receiver that has got that far and still hears only small packets lost them all.
	trialEnd uint64
}

// confirmed takes a report, the count of large packets sent and the next sequence
// number. It reports whether the path is now known to drop large packets.
func (b *blackHoleDetector) confirmed(report *wire.Report, large int, seq uint64) bool {
	switch {
	case !report.OnlySmall:
		*b = blackHoleDetector{}
	case !b.suspected:
		b.suspected, b.large = true, large
	case b.trialEnd == 0 && large-b.large >= blackHoleTrials:
		b.trialEnd = seq
	}
	return b.trialEnd != 0 && report.Feedback.Highest >= b.trialEnd
}
