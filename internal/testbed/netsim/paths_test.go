package netsim

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/internal/testbed/netsim/network"
	"downpour/rate"
)

// The round trips that no transfer can use: the join, the ramp of the rate, the tail and the done message.
const unusedTrips = 10

// fills checks that a transfer ends within slack times its path's limit, and unusedTrips.
func fills(t *testing.T, s Scenario, loss, slack float64) {
	t.Helper()
	r := finish(t, s)
	t.Logf("took %v, symbols %.3f, feedback %.2f%%", r.Ended, r.Overhead(), feedbackPercent(r))
	atMost(t, "times the limit", slowdown(&s, r.Ended-unusedTrips*2*s.Path.Delay, loss), slack)
}

func TestSameSeedSameRun(t *testing.T) {
	s := over(20*mbit, 30*ms, 2*time.Second, Group(5, 0.1, 0.1))
	first, again := Run(s), Run(s)
	s.Seed++
	if !reflect.DeepEqual(first, again) || reflect.DeepEqual(first, Run(s)) {
		t.Error("a run must follow from its seed, and from nothing else")
	}
}

func TestRatesDelaysAndLosses(t *testing.T) {
	long(t)
	lasting := map[rate.Rate]time.Duration{mbit: time.Minute, 30 * mbit: 20 * time.Second, 1000 * mbit: 2 * time.Second}
	for link, lasting := range lasting {
		for _, rtt := range []time.Duration{0, 60 * ms, 600 * ms} {
			for _, loss := range [][2]float64{{0, 0}, {0.05, 0}, {0, 0.3}, {0.3, 0.3}} {
				t.Run(fmt.Sprintf("%v,%v,loss %v", link, rtt, loss), func(t *testing.T) {
					t.Parallel()
					fills(t, over(link, rtt, lasting, Group(1, loss[0], loss[1])), loss[0], 1.25)
				})
			}
		}
	}
}

func TestAwkwardPaths(t *testing.T) {
	long(t)
	const loss = 0.03
	for name, change := range map[string]func(*Scenario){
		"bursty loss":  func(s *Scenario) { s.Receivers[0].In.LossRun, s.Receivers[1].In.LossRun = 10, 2 },
		"shared loss":  func(s *Scenario) { s.Receivers, s.Path.Loss = Group(3, 0, 0), loss },
		"short queue":  func(s *Scenario) { s.Path.Queue = 2 * ms },
		"long queue":   func(s *Scenario) { s.Path.Queue = time.Second },
		"policer":      func(s *Scenario) { s.Path.Police, s.Path.Bucket = true, 64<<10 },
		"own card":     func(s *Scenario) { s.Card = rate.Rate(s.Path.Rate) },
		"jitter":       func(s *Scenario) { s.Path.Jitter, s.Back.Jitter = ms, ms },
		"far receiver": func(s *Scenario) { s.Receivers[1].In.Delay, s.Receivers[1].Out.Delay = 100*ms, 100*ms },
		"reordering": func(s *Scenario) {
			s.Path.Reorder, s.Path.Holdback, s.Back.Reorder, s.Back.Holdback = 0.05, 5*ms, 0.1, 30*ms
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := over(50*mbit, 40*ms, 15*time.Second, Group(3, loss, loss))
			change(&s)
			fills(t, s, loss, 1.2)
		})
	}
}

func TestCapacityHalvesAndComesBack(t *testing.T) {
	long(t)
	s := over(50*mbit, 40*ms, 12*time.Second, Group(2, 0.02, 0))
	s.Events = []Event{
		{4 * time.Second, func(w *World) { w.Path.Rate /= 2 }},
		{8 * time.Second, func(w *World) { w.Path.Rate *= 2 }},
	}
	atMost(t, "times the limit", slowdown(&s, finish(t, s).Ended-2*time.Second, 0.02), 1.2)
}

func TestOutageCostsLittleMoreThanItself(t *testing.T) {
	long(t)
	for name, link := range map[string]func(*World) *network.Link{
		"forward": func(w *World) *network.Link { return &w.Path },
		"back":    func(w *World) *network.Link { return &w.Back },
	} {
		s := over(50*mbit, 40*ms, 8*time.Second, Group(2, 0, 0))
		s.Events = []Event{
			{3 * time.Second, func(w *World) { link(w).Down = true }},
			{13 * time.Second, func(w *World) { link(w).Down = false }},
		}
		r := finish(t, s)
		atMost(t, name+": times the limit", slowdown(&s, r.Ended-10*time.Second, 0), 1.35)
		atMost(t, name+": symbols", r.Overhead(), 1.1)
	}
}

func TestThinWayBack(t *testing.T) {
	long(t)
	for _, receivers := range []int{1, 4} {
		for _, queue := range []time.Duration{30 * ms, time.Second} {
			s := over(50*mbit, 60*ms, 15*time.Second, Group(receivers, 0.05, 0))
			s.Back.Rate, s.Back.Queue = 64e3, queue
			atMost(t, fmt.Sprintf("%d receivers, queue %v: times the limit", receivers, queue), slowdown(&s, finish(t, s).Ended, 0.05), 1.3)
		}
	}
}

func TestPathThatDropsLargePackets(t *testing.T) {
	t.Parallel()
	for hole, want := range map[int]int{0: 1440, 1400: 1312, 1280: 1192, 576: wire.MinSymbolSize} {
		s := over(20*mbit, 30*ms, 2*time.Second, Group(3, 0.1, 0.1))
		s.Receivers[1].BlackHole = hole
		r := finish(t, s)
		if r.SymbolSize != want {
			t.Errorf("a limit of %d bytes gave symbols of %d, want %d", hole, r.SymbolSize, want)
		}
		atMost(t, fmt.Sprintf("limit of %d bytes: time", hole), r.Ended, 15*time.Second)
	}
}

func TestHeavyLossIsNoBlackHole(t *testing.T) {
	long(t)
	for seed := range uint64(8) {
		s := over(10*mbit, 30*ms, 3*time.Second, Group(8, 0.3, 0.1))
		for i := range s.Receivers {
			s.Receivers[i].In.LossRun = float64(seed)
		}
		s.Seed = seed
		if r := finish(t, s); r.SymbolSize != wire.SymbolSize(mtu, envelope) {
			t.Errorf("seed %d: fell back to symbols of %d bytes", seed, r.SymbolSize)
		}
	}
}

func TestRepeatsActOnce(t *testing.T) {
	t.Parallel()
	s := over(20*mbit, 30*ms, 4*time.Second, Group(4, 0.05, 0))
	plain := finish(t, s)
	// Every report comes twice, up to a second late, and so do a third of the sender's packets.
	s.Back.Repeat, s.Back.Holdback, s.Path.Repeat, s.Path.Holdback = 1, time.Second, 0.3, 50*ms
	s.Receivers[0].Flush = 2 * time.Second
	r := finish(t, s)
	atMost(t, "symbols, against a run with no repeats", ratio(r.Symbols, plain.Symbols), 1.02)
	for i, o := range r.Receivers {
		if len(o.States) != 2 {
			t.Errorf("receiver %d went through states %v, want one join and one end", i, o.States)
		}
	}
}

func TestPrefixStaysNearTheIdeal(t *testing.T) {
	long(t)
	for _, c := range []struct {
		receivers int
		rtt       time.Duration
	}{{1, 0}, {1, 100 * ms}, {8, 20 * ms}, {4, 600 * ms}} {
		s := over(50*mbit, c.rtt, 15*time.Second, Group(c.receivers, 0.1, 0.1))
		var worst time.Duration
		for _, o := range finish(t, s).Receivers {
			for n, ideal := range o.Ideal {
				// What a group's unluckiest need beyond the others is of no use to those.
				worst = max(worst, o.Prefix[n]-ideal-ideal/25)
			}
		}
		atMost(t, fmt.Sprintf("%d receivers at %v: worst lag", c.receivers, c.rtt), worst, 200*ms+4*c.rtt)
	}
}

func TestOneWayPass(t *testing.T) {
	t.Parallel()
	s := over(20*mbit, 20*ms, 4*time.Second, Group(6, 0.1, 0))
	s.OneWay, s.Rate.Rate = &Plan{Loss: 0.1, Burst: 100 * ms}, 19*mbit
	s.Events = []Event{{time.Second, func(w *World) { w.Path.Down = true }}, {1100 * ms, func(w *World) { w.Path.Down = false }}}
	r := Run(s)
	for i, o := range r.Receivers {
		if o.Finished == 0 {
			t.Errorf("receiver %d has only %d blocks", i, len(o.Prefix))
		}
	}
	atMost(t, "reports", r.Reports, 0)
	atMost(t, "symbols", r.Overhead(), 1.3)
	atMost(t, "rate, against the one that was set", ratio(timeFor(float64(r.Sent), s.Rate.Rate), r.Ended), 1.02)
}

func TestLoopServesAnyJoinAndAnyLoss(t *testing.T) {
	t.Parallel()
	s := over(20*mbit, 20*ms, 2*time.Second, Group(3, 0.5, 0))
	s.OneWay, s.Rate.Rate, s.Limit = &Plan{Loop: true}, 19*mbit, 12*time.Second
	s.Receivers[1].Start, s.Receivers[2].Start = 1234*ms, 5*time.Second
	for i, o := range Run(s).Receivers {
		if o.Finished == 0 {
			t.Fatalf("receiver %d never finished", i)
		}
		atMost(t, "times the limit", slowdown(&s, o.Finished-s.Receivers[i].Start, 0.5), 1.4)
	}
}
