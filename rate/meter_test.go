package rate

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"downpour/internal/testbed/netsim/network"
)

// stream passes packets from..to through a link to a meter, one each millisecond
// but for pairs, and returns how many alarms there were.
func stream(m *Meter, link *network.Link, from, to uint64) (alarms float64) {
	for seq := from; seq < to; seq++ {
		sent := time.Duration(seq) * ms
		if seq%pairEvery == 1 {
			sent -= ms
		}
		if at, ok := link.Pass(sent, packetSize); ok {
			m.Observe(Arrival{Seq: seq, Size: packetSize, At: at, Full: true})
		}
		if m.Alarmed() {
			alarms++
			m.Feedback(sent, roomy)
		}
	}
	return alarms
}

func TestMeterMeasuresRates(t *testing.T) {
	var m Meter
	stream(&m, &network.Link{Rate: 120e6, Queue: ms}, 5000, 7000)
	f := m.Feedback(7*time.Second, 1000)
	within(t, "pair estimate", f.pairRate(), 9600, 10400)
	within(t, "arrival rate", float64(f.arrivals.value()), 900, 1000)
	within(t, "window", float64(f.window.value()), 970, 1000)
	within(t, "seconds held", f.held().Seconds(), 0.00089, 0.00091)
}

func TestMeterForgivesReordering(t *testing.T) {
	var m Meter
	for _, seq := range []uint64{10, 9, 12, 11, 15, 13} {
		m.Observe(Arrival{Seq: seq})
	}
	if f := m.Feedback(0, 1); f.Highest != 15 || f.lost != 1 {
		t.Errorf("highest %d and %d lost, want 15 and 1", f.Highest, f.lost)
	}
}

// Once the meter has seen how late packets come, it reports next to none of them as lost. In the end it
// reports exactly those that never came.
func TestMeterWaitsForLatePackets(t *testing.T) {
	const packets = 3000
	for seed := range uint64(20) {
		link := network.Link{Reorder: 0.3, Holdback: time.Duration(seed+2) * 2 * ms, Loss: float64(seed%2) * 0.05, Seed: seed}
		arrivals, lostUpTo := []Arrival{{}}, make([]int, packets)
		for seq := 1; seq < packets; seq++ {
			if at, ok := link.Pass(time.Duration(seq)*ms, packetSize); ok {
				arrivals = append(arrivals, Arrival{Seq: uint64(seq), At: at})
			}
			lostUpTo[seq] = link.Lost
		}
		slices.SortStableFunc(arrivals, func(a, b Arrival) int { return cmp.Compare(a.At, b.At) })
		var m Meter
		var last Feedback
		var mistaken, reports float64
		for i, a := range arrivals {
			if m.Observe(a); i%10 != 0 {
				continue
			}
			f := m.Feedback(a.At, roomy)
			if f.Highest < last.Highest || f.runs > f.lost || int(f.lost) < lostUpTo[f.Highest] {
				t.Fatalf("seed %d: %+v follows %+v, with %d lost", seed, f, last, lostUpTo[f.Highest])
			}
			if last = f; i > packets/10 {
				mistaken, reports = mistaken+float64(int(f.lost)-lostUpTo[f.Highest]), reports+1
			}
		}
		within(t, "late packets in a report", mistaken/reports, 0, 0.1)
		f := m.Feedback(packets*ms+2*maxJitter, roomy)
		if f.Highest != m.latest.seq || int(f.lost) != lostUpTo[f.Highest] {
			t.Errorf("seed %d: %d lost up to %d, want %d up to %d", seed, f.lost, f.Highest, lostUpTo[f.Highest], m.latest.seq)
		}
	}
}

func TestGapFilter(t *testing.T) {
	var g gaps
	within(t, "the rate before any gap", g.rate(), 1, 1)
	for i := range 64 {
		g.add([]time.Duration{ms, 3 * ms, ms, 3 * ms, ms / 10, 30 * ms, ms, 3 * ms}[i%8], false)
	}
	within(t, "the rate without outliers", g.rate(), 500, 500)
	for i := range 640 {
		g.add(10*ms, i%10 != 0)
	}
	within(t, "the rate of merged reads", g.rate(), 1000, 1000)
}

func TestSteadyLossRaisesNoAlarm(t *testing.T) {
	long(t)
	for i := range uint64(1000) {
		var m Meter
		link := &network.Link{Loss: []float64{0.001, 0.05, 0.2, 0.3}[i%4], LossRun: float64(i % 3 * 4), Seed: i}
		if stream(&m, link, 0, 5000) > 0 {
			t.Errorf("alarm at loss %g in runs of %g", link.Loss, link.LossRun)
		}
	}
}

func TestAlarms(t *testing.T) {
	var m Meter
	link := &network.Link{Loss: 0.05}
	stream(&m, link, 0, 5000)
	within(t, "loss", m.Loss(), 0.04, 0.06)
	link.Loss = 0.4
	within(t, "alarms as loss rises", stream(&m, link, 5000, 5600), 1, 3)
	for _, want := range []bool{true, false} {
		if m.Overrun(1); m.Alarmed() != want {
			t.Errorf("Alarmed is %v after an overrun, want %v", !want, want)
		}
		m.Feedback(0, 0)
	}
}

func BenchmarkObserve(b *testing.B) {
	var m Meter
	for seq := uint64(0); b.Loop(); seq++ {
		m.Observe(Arrival{Seq: seq, Size: packetSize, At: time.Duration(seq) * ms, Full: true})
	}
}

func TestPairCountsWithALatePacketBetween(t *testing.T) {
	var m Meter
	for i, seq := range []uint64{pairEvery - 2, pairEvery, pairEvery - 1, pairEvery + 1} {
		m.Observe(Arrival{Seq: seq, Size: packetSize, At: time.Duration(i) * ms, Full: true})
	}
	if m.pairs != 1 || m.pairTime != 2*ms {
		t.Errorf("counted %d pairs in %v, want 1 in 2ms", m.pairs, m.pairTime)
	}
}
