package rate

import (
	"fmt"
	"testing"
	"time"

	"downpour/internal/testbed/netsim/network"
)

// rough are paths with each kind of jitter, with clumps, with reordering and with bursts of loss.
var rough = []path{
	{mbit: 5, rtt: 40 * ms, queue: 300 * ms, spread: 50 * ms},
	{mbit: 30, rtt: 70 * ms, queue: 150 * ms, spread: 30 * ms, loss: 0.01, run: 20},
	{mbit: 80, rtt: 20 * ms, queue: 30 * ms, spread: 50 * ms},
	{mbit: 40, rtt: 30 * ms, queue: 10 * ms, spread: 15 * ms, loss: 0.02},
	{mbit: 30, rtt: 40 * ms, queue: 100 * ms, spread: 30 * ms, hold: 20 * ms},
	{mbit: 30, rtt: 40 * ms, queue: 100 * ms, spread: 30 * ms, hold: 200 * ms},
	{mbit: 30, rtt: 40 * ms, queue: 50 * ms, jitter: 3 * ms},
	{mbit: 30, rtt: 20 * ms, queue: 60 * ms, clump: 20 * ms},
	{mbit: 60, rtt: 8 * ms, queue: 40 * ms, spread: 6 * ms, clump: 3 * ms, loss: 0.02, run: 30},
	{mbit: 30, rtt: 40 * ms, queue: 50 * ms, reorder: 0.05, holdback: 50 * ms, loss: 0.01},
	{mbit: 30, rtt: 40 * ms, queue: 50 * ms, reorder: 1, holdback: 20 * ms},
}

// transfers returns the mean use of the link and the mean own loss of a few transfers of ten seconds,
// from their first packets on.
func transfers(p path, start func(*world) *flow) (used, overflow float64) {
	const seeds = 3
	for seed := range uint64(seeds) {
		w := newWorld(p, seed)
		f := start(w)
		w.Run(f.dataFrom)
		got := w.during(10*time.Second, &f.passed, &f.overflowed)
		used, overflow = used+got[0]/seeds, overflow+got[1]/(got[0]+got[1])/seeds
	}
	return used, overflow
}

func alone(w *world) *flow { return w.start(Config{}, 1) }

func TestFillsRoughPaths(t *testing.T) {
	each(t, rough, func(t *testing.T, w *world) {
		used, overflow := transfers(w.path, alone)
		within(t, "use of the link", used, 0.95, 1.02)
		within(t, "own loss", overflow, 0, 0.02)
	})
}

// Each member has jitter of its own, as each has its own radio link.
func TestGroupFillsRoughPaths(t *testing.T) {
	each(t, rough, func(t *testing.T, w *world) {
		used, overflow := transfers(w.path, func(w *world) *flow {
			f := w.start(Config{}, 4)
			w.neck.Spread, w.neck.Clump = 0, 0
			for _, r := range f.receivers {
				r.last.Spread, r.last.Hold, r.last.Clump = w.path.spread, w.path.hold, w.path.clump
			}
			return f
		})
		within(t, "use of the link", used, 0.93, 1.02)
		within(t, "own loss", overflow, 0, 0.03)
	})
}

// Receivers of the first release report an overtaken packet as missing until it comes.
func TestReceiversThatDoNotWaitForLatePackets(t *testing.T) {
	each(t, []path{
		{mbit: 30, rtt: 40 * ms, queue: 50 * ms, reorder: 0.05, holdback: 50 * ms, loss: 0.01},
		{mbit: 30, rtt: 20 * ms, queue: 50 * ms, reorder: 0.2, holdback: 5 * ms, spread: 10 * ms},
	}, func(t *testing.T, w *world) {
		used, overflow := transfers(w.path, func(w *world) *flow {
			f := alone(w)
			f.receivers[0].impatient = true
			return f
		})
		within(t, "use of the link", used, 0.93, 1.02)
		within(t, "own loss", overflow, 0, 0.02)
	})
}

func TestShallowQueuesAndPolicersLoseLittle(t *testing.T) {
	each(t, []path{
		{mbit: 80, rtt: 50 * ms, queue: 2 * ms},
		{mbit: 30, rtt: 80 * ms, queue: 3 * ms, loss: 0.01, run: 10},
		{mbit: 40, rtt: 40 * ms, queue: 3 * ms, spread: 10 * ms},
		{mbit: 40, rtt: 25 * ms, queue: 20 * ms, policed: true},
		{mbit: 80, rtt: 10 * ms, queue: 5 * ms, policed: true},
		{mbit: 50, rtt: 30 * ms, queue: 30 * ms, policed: true, busy: true},
	}, func(t *testing.T, w *world) {
		used, overflow := transfers(w.path, alone)
		within(t, "use of the link", used, 0.95, 1.02)
		within(t, "own loss", overflow, 0, 0.02)
	})
}

// A short queue runs empty whenever the sender is late, which costs this one an eighth of the link. It
// must not lose more by taking that for another flow.
func TestLateSenderKeepsAShallowPath(t *testing.T) {
	used, _ := transfers(path{mbit: 60, rtt: 40 * ms, queue: 2 * ms, busy: true}, alone)
	within(t, "use of the link", used, 0.82, 1)
}

// Heavy loss on a short queue must not pass for another flow's overflow.
func TestLossIsNoReasonToYield(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(path{mbit: 25, rtt: time.Duration(50+10*seed) * ms, queue: 3 * ms, loss: 0.3}, seed)
		a := alone(w).algorithm.(*auto)
		w.Run(12 * w.path.rtt)
		within(t, "the rate of a yield", float64(a.yield.rate), 0, 0)
	}
}

// The delay that is put down to jitter may hide a queue, which must not become part of the base delay.
func TestJitterHidesNoGrowingQueue(t *testing.T) {
	each(t, []path{
		{mbit: 10, rtt: 40 * ms, queue: time.Second, spread: 30 * ms},
		{mbit: 10, rtt: 40 * ms, queue: time.Second, clump: 20 * ms},
	}, func(t *testing.T, w *world) {
		alone(w)
		w.Run(2 * time.Minute)
		const looks = 200
		var queue time.Duration
		for range looks {
			w.Run(w.Now() + 100*ms)
			queue += w.neck.Backlog(w.Now()) / looks
		}
		within(t, "the mean queue in seconds", queue.Seconds(), 0, 0.06)
	})
}

func TestSharesRoughPathsWithCubic(t *testing.T) {
	for _, cubicStart := range []time.Duration{0, 6 * time.Second} {
		t.Run(fmt.Sprint("cubic from ", cubicStart), func(t *testing.T) {
			each(t, []path{
				{mbit: 30, rtt: 60 * ms, queue: 200 * ms, spread: 25 * ms},
				{mbit: 50, rtt: 10 * ms, queue: 50 * ms, spread: 5 * ms, clump: 4 * ms},
				{mbit: 40, rtt: 30 * ms, queue: 30 * ms, spread: 10 * ms},
				{mbit: 30, rtt: 20 * ms, queue: 4 * ms},
				{mbit: 80, rtt: 30 * ms, queue: 2 * ms},
			}, func(t *testing.T, w *world) {
				cubic := &network.Cubic{Clock: &w.Clock, Link: w.neck, Return: w.path.rtt / 2}
				w.At(cubicStart, cubic.Start)
				w.Run(3 * time.Second)
				f := alone(w)
				w.Run(11 * time.Second)
				const span = 15 * time.Second
				before := cubic.Delivered
				within(t, "our share", w.during(span, &f.passed)[0], 0.3, 0.7)
				within(t, "CUBIC's share", float64(cubic.Delivered-before)/Rate(w.neck.Rate).bytesIn(span), 0.3, 0.7)
			})
		})
	}
}

// Startup doubles what was sent on a rough path, so it would not grow while a flush halves that.
func TestNoFlushHoldsBackALaterStartup(t *testing.T) {
	for seed := range uint64(4) {
		w := newWorld(path{mbit: 5, rtt: 40 * ms, queue: 100 * ms, spread: 20 * ms}, seed)
		a := alone(w).algorithm.(*auto)
		w.Run(3 * time.Second)
		w.neck.Rate *= 20
		for !a.startup && w.Now() < 20*time.Second {
			w.Run(w.Now() + 10*ms)
		}
		var fastest Rate
		for range 60 {
			w.Run(w.Now() + 10*ms)
			fastest = max(fastest, a.pace(0))
		}
		within(t, "the highest pace of the new startup in Mbit/s", float64(fastest/1e6), 100, 300)
	}
}
