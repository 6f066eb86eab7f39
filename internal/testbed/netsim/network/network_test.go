package network

import (
	"math"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

func TestClockKeepsOrder(t *testing.T) {
	var c Clock
	var got []int
	for i, at := range []time.Duration{3, 1, 9, 1, 2} {
		c.At(at, func() { got = append(got, i) })
	}
	c.Run(5)
	if !slices.Equal(got, []int{1, 3, 4, 0}) || c.Now() != 5 {
		t.Errorf("ran %v by %v", got, c.Now())
	}
}

func TestBottleneck(t *testing.T) {
	for name, c := range map[string]struct {
		link Link
		want []time.Duration // arrivals of a burst of packets that take 1 ms each
	}{
		"queue":   {Link{Rate: 8e6, Queue: 2 * ms, Delay: 10 * ms}, []time.Duration{11 * ms, 12 * ms, 13 * ms}},
		"bucket":  {Link{Rate: 8e6, Queue: ms, Bucket: 2000}, []time.Duration{0, 0, ms, 2 * ms}},
		"policer": {Link{Rate: 8e6, Bucket: 3000, Police: true}, []time.Duration{0, 0, 0}},
		"down":    {Link{Down: true}, nil},
	} {
		var got []time.Duration
		for range 10 {
			if at, ok := c.link.Pass(0, 1000); ok {
				got = append(got, at)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: arrivals at %v, want %v", name, got, c.want)
		}
	}
}

func TestLossModels(t *testing.T) {
	for run, wantRun := range map[float64]float64{0: 1.25, 5: 5} {
		link := Link{Loss: 0.2, LossRun: run}
		runs, passed := 0, true
		for range 200_000 {
			_, ok := link.Pass(0, 1)
			if passed && !ok {
				runs++
			}
			passed = ok
		}
		loss, meanRun := float64(link.Lost)/float64(link.Offered), float64(link.Lost)/float64(runs)
		if math.Abs(loss-0.2) > 0.01 || math.Abs(meanRun/wantRun-1) > 0.05 {
			t.Errorf("loss %.3f in runs of %.2f, want 0.2 and %g", loss, meanRun, wantRun)
		}
	}
}

func TestOrderAndRepeats(t *testing.T) {
	deliveries := func(link Link) (got []int) {
		var c Clock
		for i := range 1000 {
			link.Send(&c, 1, func() { got = append(got, i) })
		}
		c.Run(time.Second)
		return got
	}
	if got := deliveries(Link{Jitter: ms}); len(got) != 1000 || !slices.IsSorted(got) {
		t.Error("jitter lost or reordered packets")
	}
	if got := deliveries(Link{Reorder: 0.1, Holdback: ms}); len(got) != 1000 || slices.IsSorted(got) {
		t.Error("packets were lost, or not reordered")
	}
	if n := len(deliveries(Link{Repeat: 0.1})); n < 1060 || n > 1140 {
		t.Errorf("%d deliveries, want about 1100", n)
	}
}

func TestCubicFillsOnlyACleanLink(t *testing.T) {
	for loss, want := range map[float64][2]float64{0: {0.95, 1}, 0.02: {0.05, 0.2}} {
		var c Clock
		link := &Link{Rate: 20e6, Queue: 50 * ms, Delay: 25 * ms, Loss: loss}
		flow := &Cubic{Clock: &c, Link: link, Return: 25 * ms}
		flow.Start()
		c.Run(time.Minute)
		if used := float64(flow.Delivered) * 8 / 60 / link.Rate; used < want[0] || used > want[1] {
			t.Errorf("used %.2f of the link at loss %g, want %v", used, loss, want)
		}
	}
}
