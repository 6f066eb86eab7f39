package recvcore

import (
	"slices"
	"time"
)

const (
	// A wait is explained after firstHint, and again every hintEvery.
	firstHint = 3 * time.Second
	hintEvery = 30 * time.Second
	// maxRefusals bounds the reasons for refusing senders that are remembered and said.
	maxRefusals = 8
	// refusalsLast is how long they are remembered, and so how soon one is said again.
	refusalsLast = 10 * time.Minute
)

// A wait is what a transfer can be held up by.
type wait uint8

const (
	forData         wait = iota // its sender sends nothing
	forSilentSender             // its sender is not heard
	forOutput                   // its output takes nothing
)

// waits spaces out what a transfer says about being held up.
type waits struct {
	// fedAt is when it last got a symbol or had work to do, and workedAt when a worker last took one of its blocks.
	fedAt, workedAt time.Duration
	explainedAt     time.Duration
	explained       wait
	toldOfQueue     bool
}

// mayExplain reports whether it is time to explain a wait, and notes that it was.
func (w *waits) mayExplain(now time.Duration, what wait) bool {
	if w.explained == what && w.explainedAt > w.fedAt && now-w.explainedAt < hintEvery {
		return false
	}
	w.explained, w.explainedAt = what, now
	return true
}

// refusals are the reasons why senders that are heard are not listened to.
type refusals struct {
	causes []string
	since  time.Duration
}

// add reports whether a cause is new, and so is worth saying.
func (r *refusals) add(now time.Duration, cause string) bool {
	if now-r.since > refusalsLast {
		r.causes, r.since = nil, now
	}
	if len(r.causes) == maxRefusals || slices.Contains(r.causes, cause) {
		return false
	}
	r.causes = append(r.causes, cause)
	return true
}
