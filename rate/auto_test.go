package rate

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"downpour/internal/testbed/netsim/network"
)

func within(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if !(got >= low && got <= high) {
		t.Errorf("%s is %.4g, want %g to %g", what, got, low, high)
	}
}

// each runs a test on every path, with a seed of its own. With -short it takes
// only the path that is quickest to simulate.
func each(t *testing.T, paths []path, test func(*testing.T, *world)) {
	slowest := slices.MinFunc(paths, func(a, b path) int { return cmp.Compare(a.mbit, b.mbit) })
	for i, p := range paths {
		if testing.Short() && p != slowest {
			continue
		}
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			test(t, newWorld(p, uint64(i)))
		})
	}
}

// long skips a test with -short.
func long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("simulates a million packets or more")
	}
}

// timeFor returns how long the path takes to carry so many packets.
func (p path) timeFor(packets float64) time.Duration {
	return Rate(p.mbit * 1e6).timeFor(packets * packetSize)
}

// steady lets the start pass, and returns the share of the link that f then uses
// and the share of its packets that overflow.
func (w *world) steady(f *flow) (used, overflow float64) {
	p := w.path
	w.Run(w.Now() + 10*p.rtt + 2*p.queue + 500*ms + p.timeFor(1000))
	got := w.during(max(2*time.Second, 15*p.rtt, p.timeFor(10_000)), &f.passed, &f.overflowed)
	return got[0], got[1] / (got[0] + got[1])
}

// sweep draws paths from the whole range that auto is meant for.
func sweep(n int) []path {
	random := rand.New(rand.NewPCG(1, 2))
	spread := func(low, high float64) float64 { return math.Round(low * math.Pow(high/low, random.Float64())) }
	paths := make([]path, n)
	for i := range paths {
		p := path{mbit: spread(1, 1000), rtt: time.Duration(spread(1, 601)-1) * ms, queue: time.Duration(spread(2, 1000)) * ms}
		p.queue = max(p.queue, p.timeFor(3).Round(ms))
		p.loss = []float64{0, 0.01, 0.05, 0.1, 0.3}[i%5]
		if i%10 > 5 {
			p.run = 4
		}
		paths[i] = p
	}
	return paths
}

func TestFillsTheLink(t *testing.T) {
	each(t, sweep(50), func(t *testing.T, w *world) {
		used, overflow := w.steady(w.start(Config{}, 1))
		least := 0.96
		if w.path.loss > 0.1 {
			least = 0.93 // a third of the reports are lost too
		}
		within(t, "use of the link", used, least, 1.02)
		within(t, "own loss", overflow, 0, 0.01)
	})
}

func TestStartsInAFewRoundTrips(t *testing.T) {
	each(t, []path{
		{mbit: 1000, queue: 200 * ms},
		{mbit: 100, rtt: 100 * ms, queue: 20 * ms},
		{mbit: 100, rtt: 100 * ms, queue: 20 * ms, loss: 0.02},
		{mbit: 30, rtt: 600 * ms, queue: 20 * ms, loss: 0.03},
	}, func(t *testing.T, w *world) {
		f := w.start(Config{}, 1)
		w.Run(f.dataFrom)
		round := w.path.rtt + 5*ms
		used := w.during(20*round, &f.passed)[0]
		within(t, "round trips lost", 20*(1-used), -20, 3)
		loss, known := f.Limiting().Loss()
		if known {
			within(t, "expected loss", loss, w.path.loss-0.01, w.path.loss+0.01)
		} else {
			t.Error("the loss is still unknown")
		}
	})
}

// Each host and the hop before the bottleneck stand still for 6% of the time.
func TestStallsCostLittle(t *testing.T) {
	const often = 200 * ms
	each(t, []path{
		{mbit: 20, rtt: 100 * ms, queue: 50 * ms, loss: 0.3, stalls: often},
		{mbit: 50, queue: 200 * ms, loss: 0.2, stalls: often},
		{mbit: 100, rtt: 100 * ms, queue: 50 * ms, stalls: often},
		{mbit: 200, queue: 200 * ms, loss: 0.05, stalls: often},
		{mbit: 50, rtt: 40 * ms, queue: 4 * ms, loss: 0.02, stalls: 5 * often},
	}, func(t *testing.T, w *world) {
		f := w.start(Config{}, 4)
		w.Run(time.Second)
		within(t, "use of the link", w.during(5*time.Second, &f.passed)[0], 0.92, 1.02)
		within(t, "slow receivers", float64(len(f.slow)), 0, 0)
	})
}

// The hosts stand still for most of the first second, as when many processes start at once.
func TestRecoversFromStarvation(t *testing.T) {
	const seeds = 20
	var used float64
	for seed := range uint64(seeds) {
		w := newWorld(path{mbit: 50, queue: 200 * ms, loss: 0.2, stalls: 10 * ms}, seed)
		f := w.start(Config{}, 1)
		w.Run(time.Second)
		w.path.stalls = 0
		used += w.during(500*ms, &f.passed)[0] / seeds
	}
	within(t, "use of the link in the next half second", used, 0.9, 1.1)
}

func TestReorderedAndMergedPackets(t *testing.T) {
	var paths []path
	for _, p := range changing {
		reordered, merged := p, p
		reordered.reorder, reordered.holdback, merged.merge = 0.1, 3*ms, ms/10
		paths = append(paths, reordered, merged)
	}
	each(t, paths, func(t *testing.T, w *world) {
		f := w.start(Config{}, 1)
		used, overflow := w.steady(f)
		within(t, "use of the link", used, 0.95, 1.02)
		within(t, "own loss", overflow, 0, 0.01)
		within(t, "expected loss", f.Status().Loss, w.path.loss-0.01, w.path.loss+0.01)
	})
}

func TestPolicer(t *testing.T) {
	each(t, []path{
		{mbit: 5, rtt: 200 * ms, queue: 50 * ms, policed: true},
		{mbit: 20, rtt: 50 * ms, queue: 10 * ms, policed: true},
		{mbit: 100, queue: 50 * ms, policed: true},
		{mbit: 100, rtt: 100 * ms, queue: 20 * ms, policed: true},
		{mbit: 100, rtt: 20 * ms, queue: 20 * ms, policed: true, loss: 0.03},
	}, func(t *testing.T, w *world) {
		f := w.start(Config{}, 1)
		w.Run(5 * time.Second)
		got := w.during(20*time.Second, &f.passed, &f.overflowed)
		within(t, "use of the link", got[0], 0.96, 1.02)
		within(t, "own loss", got[1], 0, 0.01)
	})
}

// changing are the paths on which conditions change in mid-transfer.
var changing = []path{
	{mbit: 200, queue: 200 * ms, loss: 0.05},
	{mbit: 100, rtt: 100 * ms, queue: 20 * ms},
	{mbit: 50, rtt: 40 * ms, queue: 4 * ms, loss: 0.02},
	{mbit: 20, rtt: 300 * ms, queue: time.Second, loss: 0.1},
}

func TestCapacityHalvesAndReturns(t *testing.T) {
	each(t, changing, func(t *testing.T, w *world) {
		f := w.start(Config{}, 1)
		for _, factor := range []float64{1, 0.5, 2} {
			w.neck.Rate *= factor
			used, overflow := w.steady(f)
			within(t, "use of the link", used, 0.96, 1.02)
			within(t, "own loss", overflow, 0, 0.01)
		}
	})
}

func TestAmbientLossComesAndGoes(t *testing.T) {
	each(t, changing, func(t *testing.T, w *world) {
		f := w.start(Config{}, 1)
		for _, loss := range []float64{0, 0.2, 0} {
			f.receivers[0].last.Loss = loss
			used, _ := w.steady(f)
			within(t, "use of the link", used, 0.95, 1.02)
			within(t, "expected loss", f.Status().Loss, loss-0.02, loss+0.02)
		}
	})
}

func TestSilenceLowersTheRate(t *testing.T) {
	each(t, changing, func(t *testing.T, w *world) {
		f := w.start(Config{}, 1)
		for _, link := range []*network.Link{&f.receivers[0].back, &f.receivers[0].last} {
			w.steady(f)
			link.Down = true
			w.Run(w.Now() + 2*time.Second + 30*w.path.rtt)
			within(t, "use in the silence", w.during(time.Second, &f.sent)[0], 1e-6, 0.02)
			link.Down = false
			w.Run(w.Now() + time.Second + 2*w.path.rtt)
			within(t, "use after it", w.during(time.Second, &f.passed)[0], 0.9, 1.1)
		}
	})
}

func TestThinWayBack(t *testing.T) {
	w := newWorld(path{mbit: 50, rtt: 60 * ms, queue: 20 * ms, loss: 0.05}, 1)
	f := w.start(Config{}, 1)
	back := &f.receivers[0].back
	back.Rate, back.Queue = 64e3, time.Second
	within(t, "use of the link", w.during(10*time.Second, &f.passed)[0], 0.9, 1)
	within(t, "round trip in seconds", f.Status().RTT.Seconds(), 0.06, 0.2)
}

func TestClockIsSet(t *testing.T) {
	w := newWorld(changing[1], 1)
	f := w.start(Config{}, 1)
	for _, drift := range []float64{0, 0.0004, -0.0004} { // each change also steps the clock
		f.receivers[0].drift = drift
		used, _ := w.steady(f)
		within(t, "use of the link", used, 0.96, 1.02)
	}
}

// shared are paths whose queue lets CUBIC fill them when it is alone.
var shared = []path{
	{mbit: 5, rtt: 40 * ms, queue: 50 * ms},
	{mbit: 20, rtt: 2 * ms, queue: 20 * ms},
	{mbit: 20, rtt: 20 * ms, queue: 500 * ms},
	{mbit: 20, rtt: 300 * ms, queue: 100 * ms},
	{mbit: 50, rtt: 100 * ms, queue: 20 * ms},
	{mbit: 50, rtt: 100 * ms, queue: 100 * ms},
	{mbit: 100, rtt: 20 * ms, queue: 5 * ms},
}

func TestSharesWithCubic(t *testing.T) {
	for name, cubicStart := range map[string]time.Duration{"cubic first": 0, "cubic second": 10 * time.Second} {
		t.Run(name, func(t *testing.T) {
			each(t, shared, func(t *testing.T, w *world) {
				cubic := &network.Cubic{Clock: &w.Clock, Link: w.neck, Return: w.path.rtt / 2}
				w.At(cubicStart, cubic.Start)
				w.Run(5 * time.Second)
				f := w.start(Config{}, 1)
				w.Run(15 * time.Second)
				const span = 20 * time.Second
				before := cubic.Delivered
				within(t, "our share", w.during(span, &f.passed)[0], 0.3, 0.7)
				within(t, "CUBIC's share", float64(cubic.Delivered-before)/Rate(w.neck.Rate).bytesIn(span), 0.3, 0.7)

				cubic.Stopped = true
				w.Run(w.Now() + 10*w.path.rtt + time.Second)
				if w.path.queue <= w.path.rtt/3 {
					w.Run(w.Now() + maxYield)
				}
				used, _ := w.steady(f)
				within(t, "use of the link afterwards", used, 0.95, 1.02)
			})
		})
	}
}

func TestTwoFlowsAreFair(t *testing.T) {
	each(t, append(changing[1:len(changing):len(changing)], shared...), func(t *testing.T, w *world) {
		first := w.start(Config{}, 1)
		w.Run(5 * time.Second)
		second := w.start(Config{}, 1)
		w.Run(10 * time.Second)
		got := w.during(15*time.Second, &first.passed, &second.passed)
		sum := got[0] + got[1]
		within(t, "Jain's index", sum*sum/2/(got[0]*got[0]+got[1]*got[1]), 0.95, 1)
		within(t, "use of the link", sum, 2*fairShare-margin, 1.02) // on a shallow path each yields to the other
	})
}

func TestReceiverStopsReading(t *testing.T) {
	w := newWorld(path{mbit: 5000, queue: 10 * ms}, 1)
	f := w.start(Config{}, 1)
	w.Run(200 * ms)
	f.receivers[0].reader = staller{w.Now(), w.Now() + 100*ms}
	before := f.sent
	w.Run(w.Now() + 95*ms)
	within(t, "MiB sent meanwhile", (f.sent-before)/(1<<20), 1, 24)
	w.Run(w.Now() + 20*ms)
	within(t, "use of the link afterwards", w.during(100*ms, &f.passed)[0], 0.9, 1.1)
}

func TestReceiverIsTheBottleneck(t *testing.T) {
	long(t)
	w := newWorld(path{mbit: 40_000, queue: 10 * ms}, 1)
	f := w.start(Config{}, 1)
	r := f.receivers[0]
	r.host.Rate, r.host.Queue = 12e9, 3*ms
	w.Run(f.dataFrom + 100*ms)
	got := w.during(500*ms, &r.got, &f.sent)
	within(t, "Gbit/s received", got[0]*40, 10, 12.1)
	within(t, "sent for each byte received", got[1]/got[0], 1, 1.05)
}
