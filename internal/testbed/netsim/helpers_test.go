package netsim

import (
	"fmt"
	"testing"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/testbed/netsim/network"
	"downpour/rate"
)

const (
	ms   = time.Millisecond
	mib  = 1 << 20
	mbit = rate.Rate(1e6)
)

// over returns a scenario with a drop-tail bottleneck, queued as in the lab, and content that takes about so long.
func over(link rate.Rate, rtt, lasting time.Duration, receivers []Receiver) Scenario {
	return Scenario{
		Seed: 1, Bytes: int64(float64(link) / 8 * lasting.Seconds()), Expect: len(receivers), Receivers: receivers,
		Path:  network.Link{Rate: float64(link), Queue: max(20*ms, rtt/2), Delay: rtt / 2},
		Back:  network.Link{Delay: rtt / 2},
		Limit: 20*lasting + 3*time.Minute,
	}
}

// finish runs a scenario in which every receiver must finish, and the sender must know.
func finish(t *testing.T, s Scenario) *Result {
	t.Helper()
	r := Run(s)
	for i := range r.Receivers {
		wantDone(t, r, i)
	}
	if r.Ended == 0 {
		t.Fatal("the sender never ended")
	}
	return r
}

func wantDone(t *testing.T, r *Result, i int) {
	t.Helper()
	if o := &r.Receivers[i]; !o.Is(sendcore.Done) || o.Finished == 0 || o.Changed < o.Finished {
		t.Fatalf("receiver %d finished at %v with %d blocks; the sender had it in states %v, the last at %v",
			i, o.Finished, len(o.Prefix), o.States, o.Changed)
	}
}

// atMost logs a figure, so that -v shows the margins, and checks it.
func atMost[T float64 | int | time.Duration](t *testing.T, what string, got, limit T) {
	t.Helper()
	text := fmt.Sprintf("%s: %v, at most %v", what, got, limit)
	if _, ok := any(got).(float64); ok {
		text = fmt.Sprintf("%s: %.4g, at most %.4g", what, float64(got), float64(limit))
	}
	if got > limit {
		t.Error(text)
	} else {
		t.Log(text)
	}
}

func ratio[T int64 | int | time.Duration](a, b T) float64 { return float64(a) / float64(b) }

// slowdown returns a time as a multiple of the limit of the scenario's path, at some loss.
func slowdown(s *Scenario, took time.Duration, loss float64) float64 {
	return ratio(took, Shortest(s.Bytes, rate.Rate(s.Path.Rate), loss))
}

func feedbackPercent(r *Result) float64 { return 100 * ratio(r.Feedback, r.Sent) }

// long skips a test under -short, and otherwise runs it beside the others.
func long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("not part of the short set")
	}
	t.Parallel()
}

func kill(at time.Duration, i int) Event  { return Event{at, func(w *World) { w.KillReceiver(i) }} }
func start(at time.Duration, i int) Event { return Event{at, func(w *World) { w.StartReceiver(i) }} }
