// Package awake tells the time in which a process was running from the time in which
// it was frozen: stopped by a signal, on a suspended laptop, or in a paused machine.
// A frozen process neither asks nor listens, so that time says nothing about its peers.
package awake

import "time"

// Tolerance is how late a process can be called and still count as merely busy.
const Tolerance = 250 * time.Millisecond

// A Clock runs with the host's clock, except while the process is frozen. It notices
// that when it is read long after it expected to be. It cannot see the part of a freeze
// that lies before that deadline, so its owner must keep its deadlines short.
//
// The zero value shows the host's time. A Clock is not safe for concurrent use.
type Clock struct {
	frozen    time.Duration
	due       time.Duration
	expecting bool
}

// Read takes the host's time, and returns that time less all that was spent frozen.
func (c *Clock) Read(host time.Duration) time.Duration {
	if late := host - c.due; c.expecting && late > 0 {
		if c.due = host; late > Tolerance {
			c.frozen += late
		}
	}
	return host - c.frozen
}

// Expect says that a running process calls Read again by this time on the host's clock.
func (c *Clock) Expect(host time.Duration) { c.due, c.expecting = host, true }

// Frozen returns how far the clock is behind the host's.
func (c *Clock) Frozen() time.Duration { return c.frozen }
