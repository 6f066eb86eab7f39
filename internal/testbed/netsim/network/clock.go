// Package network has the parts of a simulated network in virtual time: an event
// clock, links with queues and faults, and a TCP CUBIC flow to share them with.
// Everything follows from seeds, so a run replays exactly. Nothing here is safe
// for concurrent use.
package network

import (
	"container/heap"
	"time"
)

// A Clock runs events in the order of their virtual times, and those of one time
// in the order they were added. The zero value is ready, at time 0.
type Clock struct {
	now    time.Duration
	events events
	added  uint64
}

// Now returns the virtual time.
func (c *Clock) Now() time.Duration { return c.now }

// At schedules do for time t, or for now if t has passed.
func (c *Clock) At(t time.Duration, do func()) {
	c.added++
	// Append and Fix do the work of heap.Push without allocating.
	c.events = append(c.events, event{max(t, c.now), c.added, do})
	heap.Fix(&c.events, len(c.events)-1)
}

// After schedules do for d from now.
func (c *Clock) After(d time.Duration, do func()) { c.At(c.now+d, do) }

// Step runs the next event, unless there is none by the deadline.
func (c *Clock) Step(deadline time.Duration) bool {
	if len(c.events) == 0 || c.events[0].at > deadline {
		return false
	}
	next := c.events[0]
	heap.Pop(&c.events)
	c.now = next.at
	next.do()
	return true
}

// Run runs every event up to the deadline and leaves the clock there.
func (c *Clock) Run(deadline time.Duration) {
	for c.Step(deadline) {
		continue
	}
	c.now = max(c.now, deadline)
}

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

// events is a heap with the earliest event first.
type events []event

func (e *events) Len() int      { return len(*e) }
func (e *events) Swap(i, j int) { (*e)[i], (*e)[j] = (*e)[j], (*e)[i] }
func (e *events) Push(x any)    { *e = append(*e, x.(event)) }

func (e *events) Less(i, j int) bool {
	a, b := &(*e)[i], &(*e)[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

// Pop drops the last event. It returns nothing, since Step has already read it.
func (e *events) Pop() any {
	last := len(*e) - 1
	(*e)[last] = event{}
	*e = (*e)[:last]
	return nil
}
