package rate

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

func TestRateString(t *testing.T) {
	for r, want := range map[Rate]string{0: "0 bit/s", 64e3: "64 kbit/s", 94.31e6: "94.3 Mbit/s", 999.7e6: "1 Gbit/s"} {
		if got := r.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestRatesSetByHandHold(t *testing.T) {
	for _, r := range []Rate{1e6, 30e6, 400e6} {
		for limit, config := range map[string]Config{"rate": {Algorithm: Fixed, Rate: r}, "max-rate": {Max: r}} {
			for _, p := range []path{
				{mbit: 1000, rtt: 20 * ms, queue: 2 * ms, loss: 0.05},
				{mbit: 1000, rtt: 20 * ms, queue: 100 * ms, stalls: 200 * ms},
			} {
				w := newWorld(p, 1)
				f := w.start(config, 1)
				w.Run(time.Second)
				within(t, fmt.Sprint(limit, " ", r, " on ", p), w.during(3*time.Second, &f.sent)[0]*1e9/float64(r), 0.98, 1.02)
				if got := f.Status().Limit; got != limit {
					t.Errorf("the limit is %q, want %q", got, limit)
				}
			}
		}
	}
}

func TestPacer(t *testing.T) {
	for _, late := range []time.Duration{0, ms, 15 * ms} {
		const r = Rate(50e6)
		c := NewController(Config{Algorithm: Fixed, Rate: r})
		var now time.Duration
		var seq uint64
		for now < 10*time.Second {
			packets, next := c.Allow(now)
			if packets == 0 {
				now = next + late
				continue
			}
			c.Sent(now, seq, packets, packets*packetSize)
			if seq += uint64(packets); seq%pairEvery == 1 {
				t.Fatalf("a pair is split at %d", seq)
			}
			if float64(packets-2)*packetSize > r.bytesIn(max(minBurst, 2*late)) {
				t.Fatalf("a burst of %d packets when %v late", packets, late)
			}
		}
		within(t, "the rate when "+late.String()+" late", float64(rateOf(float64(seq*packetSize), now)/r), 0.98, 1.001)
	}
}

// The loop has the processor for 2 ms in every 25, and loses it at any point.
func TestRateHoldsOnACrowdedHost(t *testing.T) {
	const r, span = Rate(20e6), 10 * time.Second
	c := NewController(Config{Algorithm: Fixed, Rate: r})
	var seq uint64
	for now := ms; now < span; now += ms / 10 {
		if now%(25*ms) < 2*ms {
			packets, _ := c.Allow(now)
			c.Sent(now, seq, packets, packets*packetSize)
			seq += uint64(packets)
			within(t, "packets in a burst", float64(packets), 0, r.bytesIn(maxBurst)/packetSize+2)
		}
	}
	within(t, "the rate", float64(rateOf(float64(seq*packetSize), span)/r), 0.98, 1.001)
}

func TestClosedWindowReopens(t *testing.T) {
	w := newWorld(path{mbit: 100, rtt: 20 * ms, queue: 20 * ms, loss: 0.05}, 1)
	f := w.start(Config{}, 1)
	w.Run(time.Second)
	f.receivers[0].window = 0
	w.Run(1200 * ms)
	within(t, "use while it is closed", w.during(5*time.Second, &f.sent)[0], 1e-6, 0.01)
	if got := f.Status().Limit; got != "receiver" {
		t.Errorf("the limit is %q", got)
	}
	f.receivers[0].window = roomy
	within(t, "use once it is open", w.during(time.Second, &f.passed)[0], 0.9, 1.02)
}

func TestPauseKeepsTheRate(t *testing.T) {
	each(t, changing, func(t *testing.T, w *world) {
		f := w.start(Config{}, 2)
		w.steady(f)
		f.dataFrom = w.Now() + 3*time.Second
		w.Run(f.dataFrom)
		if got := f.Status().Limit; got != "source" {
			t.Errorf("the limit is %q", got)
		}
		within(t, "use after the pause", w.during(time.Second, &f.sent)[0], 0.9, 1.1)
	})
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	c := NewController(Config{Max: 100e6})
	p := c.Join(0)
	var m Meter
	var now time.Duration
	var seq uint64
	second := func() {
		for range 1000 {
			now += ms
			packets, _ := c.Allow(now)
			c.Sent(now, seq, packets, packets*packetSize)
			for range packets {
				m.Observe(Arrival{Seq: seq, Size: packetSize, At: now, Full: true})
				seq++
			}
			c.Report(now, p, m.Feedback(now, roomy))
		}
	}
	for now < historySpan+time.Second {
		second()
	}
	within(t, "allocations", testing.AllocsPerRun(2, second), 0, 0)
}

// FuzzReport feeds a controller nonsense. It must stay within its bounds and go on sending.
func FuzzReport(f *testing.F) {
	for seed := range uint64(60) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		random := rand.New(rand.NewPCG(seed, 0))
		c := NewController(Config{Algorithm: Algorithm(seed % 3), Rate: 1e6})
		peers := []*Peer{c.Join(0), c.Join(0), c.Join(0)}
		wire := make([]byte, feedbackFixed+1)
		var now, sentAt time.Duration
		var seq uint64
		for range 2000 {
			now += time.Duration(random.Int64N(int64(20 * ms)))
			if packets, next := c.Allow(now); packets > 0 {
				c.Sent(now, seq, packets, packets*packetSize)
				seq, sentAt = seq+uint64(packets), now
			} else if next <= now || now-sentAt > time.Minute {
				t.Fatalf("wedged at %v: next %v, last sent %v", now, next, sentAt)
			}
			wire[random.IntN(feedbackFixed)] = byte(random.Uint32())
			feedback, _, _ := ParseFeedback(wire)
			feedback.Highest = seq + 5 - random.Uint64N(50)
			i := random.IntN(len(peers))
			c.Report(now, peers[i], feedback)
			if random.IntN(300) == 0 {
				c.Leave(peers[i])
				c.Report(now, peers[i], feedback)
				peers[i] = c.Join(now)
			}
			if s := c.Status(); !(s.Rate > 0 && s.Rate <= maxRate && s.Loss >= 0 && s.Loss < 1) || c.Limiting().Slow() {
				t.Fatalf("status %+v", s)
			}
		}
	})
}

func TestReportsStayCheap(t *testing.T) {
	const reportSize = 90
	for _, limit := range []Rate{0, 2e6, 30e6} {
		w := newWorld(path{mbit: 100, queue: 20 * ms}, 1)
		f := w.start(Config{Max: limit}, 1)
		w.Run(time.Second)
		within(t, "reports for each byte sent", reportSize/f.Status().Rate.bytesIn(f.ReportEvery()), 0, 0.00501)
	}
}

func TestOnlyACalmPathHasFewerReports(t *testing.T) {
	for p, calm := range map[path]bool{
		{mbit: 30, rtt: ms, queue: 50 * ms}:                  true,
		{mbit: 30, rtt: ms, queue: 50 * ms, loss: 0.05}:      false,
		{mbit: 30, rtt: ms, queue: 50 * ms, spread: 10 * ms}: false,
		{mbit: 30, rtt: 40 * ms, queue: 20 * ms}:             false,
	} {
		w := newWorld(p, 1)
		f := w.start(Config{}, 1)
		if w.Run(3 * time.Second); f.ReportEvery() > 2*synInterval != calm {
			t.Errorf("%v has a report every %v", p, f.ReportEvery())
		}
	}
}
