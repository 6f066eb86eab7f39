package wake

import (
	"sync"
	"time"
)

const (
	// Naps that end more than lateNap late on average show that the process has no idle thread. One
	// nap counts for at most stalledNap, since a stall of the whole host says nothing about that.
	lateNap    = time.Millisecond
	stalledNap = 4 * lateNap
	// backOff is how long the runtime's timer is then used.
	backOff = 500 * time.Millisecond
)

// A Sleeper parks a goroutine that sleeps briefly and often. One goroutine at a time may
// call Wait, Nap and Close, and any may call Interrupt.
//
// Setting a timer of the runtime wakes a second thread, and so does its expiry. A kernel timer in the
// runtime's poller wakes only the thread that then runs the goroutine, at a third of the cost. But
// only an idle thread watches the poller, so a busy process is better served by the runtime's timer.
type Sleeper struct {
	signal Signal
	timer  *time.Timer
	// napFrom is when naps may use the kernel's timer again.
	napFrom  time.Time
	lateness time.Duration // a moving average

	mu      sync.Mutex
	kernel  *kernelTimer // nil before the first nap, and where there is none
	napping bool
}

// NewSleeper returns a Sleeper whose waits end when the signal is raised.
func NewSleeper(signal Signal) *Sleeper { return &Sleeper{signal: signal} }

// Wait returns after d, or when the signal is raised or Interrupt is called.
func (s *Sleeper) Wait(d time.Duration) {
	if s.timer == nil {
		s.timer = time.NewTimer(d)
	} else {
		s.timer.Reset(d)
	}
	select {
	case <-s.timer.C:
	case <-s.signal:
		s.timer.Stop()
	}
}

// Nap is a cheaper Wait, which may sleep through the signal but not through Interrupt.
// It may return early.
func (s *Sleeper) Nap(d time.Duration) {
	began := time.Now()
	if began.Before(s.napFrom) || !s.open(began) {
		s.Wait(d)
		return
	}
	s.kernel.wait(d)
	s.mu.Lock()
	s.napping = false
	s.mu.Unlock()
	s.takeSignal()
	s.noteLateness(began.Add(d), time.Now())
}

func (s *Sleeper) noteLateness(due, now time.Time) {
	if late := now.Sub(due); late >= 0 {
		if s.lateness += (min(late, stalledNap) - s.lateness) / 8; s.lateness > lateNap {
			s.napFrom = now.Add(backOff)
		}
	}
}

// open reports whether there is a kernel timer, and makes it if need be.
func (s *Sleeper) open(now time.Time) bool {
	if s.kernel == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.kernel = newKernelTimer(s.arm); s.kernel == nil {
			s.napFrom = now.Add(backOff)
		}
	}
	return s.kernel != nil
}

// arm sets the kernel's timer and returns true, unless the nap was interrupted before it began.
func (s *Sleeper) arm(d time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.napping = !s.takeSignal() && s.kernel.set(d)
	return s.napping
}

func (s *Sleeper) takeSignal() bool {
	select {
	case <-s.signal:
		return true
	default:
		return false
	}
}

// Interrupt ends the present Wait or Nap, or else the next.
func (s *Sleeper) Interrupt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.signal.Raise()
	if s.napping {
		s.napping = false
		s.kernel.set(0)
	}
}

// Close releases the kernel's timer.
func (s *Sleeper) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kernel != nil {
		s.kernel.close()
		s.kernel = nil
	}
}
