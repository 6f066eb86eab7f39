// Package wake has the ways in which goroutines here wake each other.
package wake

// A Signal wakes the goroutine that receives from it. Raising it twice is the same as once.
type Signal chan struct{}

// New returns a signal that is not raised.
func New() Signal { return make(Signal, 1) }

// Raise never blocks. On a nil Signal it does nothing.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
