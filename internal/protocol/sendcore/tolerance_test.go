package sendcore

import (
	"testing"
	"time"
)

func TestTolerance(t *testing.T) {
	// The outage is worth 1,000 bytes.
	tolerance := Tolerance{Loss: 0.125, Outage: time.Second, Rate: 8000}
	for _, tt := range []struct {
		name          string
		written, most int64
	}{
		{"nothing was written", 0, 0},
		{"the loss and the outage add up", 80_000, 10_000 + 1000},
		{"an outage explains only a quarter of a short pass", 800, 100 + 200},
	} {
		if tolerance.Exceeded(tt.written, tt.most) || !tolerance.Exceeded(tt.written, tt.most+1) {
			t.Errorf("%s: want up to %d of %d bytes to be tolerated", tt.name, tt.most, tt.written)
		}
	}
}
