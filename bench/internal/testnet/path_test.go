//go:build linux

package testnet

import (
	"math"
	"testing"
	"time"
)

const ms = time.Millisecond

// A passage is a full frame's way through a path.
type passage struct {
	sent, due time.Duration
	fate      fate
}

// offer sends full frames at a rate in Mbit/s for ten seconds, and counts their fates.
func offer(c Config, mbit float64) (passages []passage, percent map[fate]float64) {
	p, percent := newPath(c, 1), map[fate]float64{}
	for now := time.Duration(0); now < 10*time.Second; now += timeFor(mbit, FrameBytes) {
		due, f := p.admit(now, FrameBytes)
		passages = append(passages, passage{now, due, f})
		percent[f]++
	}
	for f := range percent {
		percent[f] *= 100 / float64(len(passages))
	}
	return passages, percent
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if math.Abs(got-want) > tolerance {
		t.Errorf("%s is %.3f, want %.3f", what, got, want)
	}
}

func longestDelay(passages []passage) (longest time.Duration) {
	for _, p := range passages {
		longest = max(longest, p.due-p.sent)
	}
	return longest
}

func TestBottleneckPassesItsRateAndBoundsItsQueue(t *testing.T) {
	c := Config{Path: 50, Queue: 20 * ms, RTT: 60 * ms}
	passages, percent := offer(c, 100)
	near(t, "the refused share of twice the rate", percent[refused], 50, 0.2)
	near(t, "the longest delay", longestDelay(passages).Seconds(), 0.050, 0.0003)
	_, percent = offer(c, 50)
	near(t, "the refused share of the rate itself", percent[refused], 0, 0)
}

func TestPolicerPassesItsBucketAndDelaysNothing(t *testing.T) {
	c := Config{Policer: 50, Bucket: 20 * ms}
	passages, percent := offer(c, 100)
	near(t, "the refused share", percent[refused], 50, 0.2)
	near(t, "the longest delay", longestDelay(passages).Seconds(), 0, 0)
	p, passed := newPath(c, 1), 0.0
	for range 1000 {
		if _, f := p.admit(time.Hour, FrameBytes); f == inOrder {
			passed += FrameBytes
		}
	}
	near(t, "a burst after a pause", passed, float64(bytesIn(c.Policer, c.Bucket)), FrameBytes)
}

func TestJitterAndClumpsKeepTheOrder(t *testing.T) {
	passages, _ := offer(Config{Jitter: 25 * ms, Clump: 4 * ms}, 10)
	near(t, "the longest delay", longestDelay(passages).Seconds(), 0.028, 0.001)
	for i, p := range passages[1:] {
		if p.fate != inOrder || p.due < max(p.sent, passages[i].due) || p.due%(4*ms) != 0 {
			t.Fatalf("%+v follows %+v", p, passages[i])
		}
	}
}

func TestBurstsHaveTheirShareAndLength(t *testing.T) {
	passages, percent := offer(Config{BurstLoss: 20, BurstLength: 10}, 100)
	bursts := 0.0
	for i, p := range passages[1:] {
		if p.fate == lost && passages[i].fate != lost {
			bursts++
		}
	}
	near(t, "the lost share", percent[lost], 20, 1.5)
	near(t, "the mean burst", percent[lost]/100*float64(len(passages))/bursts, 10, 1)
}

func TestReorderingHoldsBackItsShare(t *testing.T) {
	passages, percent := offer(Config{Reorder: 10, ReorderBy: 5 * ms}, 10)
	near(t, "the overtaken share", percent[overtaken], 10, 1)
	for _, p := range passages {
		if want := map[fate]time.Duration{overtaken: 5 * ms}[p.fate]; p.due-p.sent != want {
			t.Fatalf("%+v is not delayed by %v", p, want)
		}
	}
}
