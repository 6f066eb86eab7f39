package rate

import (
	"fmt"
	"testing"
	"time"
)

func TestPacketsGatherOnlyWhereTheQueueHoldsThem(t *testing.T) {
	for _, c := range []struct {
		rate        Rate
		depth, want time.Duration // want is the time from one wake-up to the next
	}{
		{50e6, 0, Rate(50e6).timeFor(packetSize)},
		{50e6, 2 * ms, ms / 2},
		{50e6, 20 * ms, 5 * ms},
		{10e6, 200 * ms, maxGather},
		{200e6, 200 * ms, Rate(200e6).timeFor(maxGatherBytes)},
	} {
		control := NewController(Config{Algorithm: Fixed, Rate: c.rate})
		control.limiting = control.Join(0)
		control.limiting.delays.depth = c.depth
		var now time.Duration
		var seq, wakeUps uint64
		for now < time.Second {
			packets, next := control.Allow(now)
			control.Sent(now, seq, packets, packets*packetSize)
			if seq += uint64(packets); packets == 0 {
				now, wakeUps = next, wakeUps+1
			}
		}
		name := fmt.Sprint(c.rate, " with a queue of ", c.depth)
		within(t, name+": the time between wake-ups", float64(now)/float64(wakeUps)/float64(c.want), 0.95, 1.1)
		within(t, name+": the rate", float64(rateOf(float64(seq*packetSize), now)/c.rate), 0.98, 1.01)
	}
}
