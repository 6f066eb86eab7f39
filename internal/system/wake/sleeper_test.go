package wake

import (
	"testing"
	"time"
)

// A sleep of an hour that is not cut short makes these tests time out.

func TestSleeperWakes(t *testing.T) {
	signal := New()
	s := NewSleeper(signal)
	defer s.Close()
	for name, sleep := range map[string]func(time.Duration){"Wait": s.Wait, "Nap": s.Nap} {
		// Some interruptions come before the sleep, some while it begins, and some during it.
		for i := range 200 {
			s.napFrom = time.Time{}
			interrupted := make(chan struct{})
			time.AfterFunc(time.Duration(i%20)*10*time.Microsecond, func() {
				close(interrupted)
				s.Interrupt()
			})
			for early := true; early; {
				sleep(time.Hour)
				select {
				case <-interrupted:
					early = false
				default:
				}
			}
		}
		s.Interrupt()
		sleep(time.Hour)

		const pause = 5 * time.Millisecond
		sleeps := 0
		for end := time.Now().Add(pause); time.Now().Before(end); sleeps++ {
			sleep(pause)
		}
		if sleeps > 10 {
			t.Errorf("%s returned %d times in %v", name, sleeps, pause)
		}
	}
	signal.Raise()
	s.Wait(time.Hour)
}

func TestLateNapsGiveWayToTheRuntimesTimer(t *testing.T) {
	signal, now := New(), time.Now()
	s := NewSleeper(signal)
	defer s.Close()
	for range 10 {
		s.noteLateness(now.Add(-time.Second), now)
		for range 20 {
			s.noteLateness(now, now)
		}
	}
	if !s.napFrom.IsZero() {
		t.Error("rare stalls have stopped the naps")
	}
	for range 3 {
		s.noteLateness(now.Add(-10*time.Millisecond), now)
	}
	if got := s.napFrom.Sub(now); got != backOff {
		t.Errorf("after three late naps in a row, naps resume in %v", got)
	}
	s.napFrom = now.Add(time.Hour)
	if s.Nap(time.Microsecond); s.kernel != nil {
		t.Error("the kernel's timer was used")
	}
}
