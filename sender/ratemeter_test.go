package sender

import (
	"testing"
	"time"
)

func TestTheMeanRateLeavesWaitsOut(t *testing.T) {
	var m rateMeter
	m.wrote(time.Minute, 1000)
	if m.wrote(time.Minute+time.Millisecond, 1000); m.mean() != 0 {
		t.Errorf("one millisecond of sending gave a rate of %v", m.mean())
	}
	for i := range time.Duration(1000) {
		m.wrote(time.Hour+i*time.Millisecond, 1000)
	}
	if got := m.mean(); got != 8e6 {
		t.Errorf("got %v, want 8 Mbit/s", got)
	}
}
