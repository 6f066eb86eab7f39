package carousel

import (
	"slices"
	"testing"
)

func looping(c *Config) { c.Loop = true }

// join returns how much a listener that joins at a random moment hears before it has
// everything, as a multiple of the content's size.
func join(t *testing.T, c Config, r recording, seed int, lost channel) float64 {
	t.Helper()
	random := seeded(seed)
	_, full := New(c).Packets()
	l := r.listener(random)
	if !l.hear(r.packets[random.Int64N(full/2):], lost) {
		t.Fatalf("%d blocks, seed %d: %d objects are still missing", len(c.Blocks), seed, l.missing)
	}
	return l.heard / float64(sum(c.Blocks))
}

func TestLoopIsWholeSoonAfterItsContentIsHeard(t *testing.T) {
	const most = 1.16 // headers take the rest of 1.2
	tests := []struct{ blocks, resident, joins int }{
		{1, 150, 200},
		{8, 150, 100},
		{128, 150, 10},
		{128, 4, 10},
		{1024, 150, 5},
		{4096, 150, 2},
	}
	for _, tt := range tests {
		c := content(tt.blocks, fullBlock).with(looping)
		c.Resident = tt.resident
		r := record(c, 2.7)
		for _, loss := range []float64{0, 0.1, 0.3, 0.5} {
			var costs []float64
			for seed := range tt.joins {
				costs = append(costs, join(t, c, r, seed, independent(seeded(-seed), loss)))
			}
			slices.Sort(costs)
			worst := slices.Max(costs)
			t.Logf("%d blocks, %d resident, loss %v: median %.3f, worst %.3f", tt.blocks, tt.resident, loss, costs[tt.joins/2], worst)
			if worst > most {
				t.Errorf("%d blocks at loss %v: heard %.3f x the content, want at most %v", tt.blocks, loss, worst, most)
			}
		}
	}
}

func TestLossInStepWithALoopStarvesNothing(t *testing.T) {
	for _, resident := range []int{4, 16, 150} {
		c := content(32, 240).with(looping)
		c.Resident = resident
		r := record(c, 8)
		pass := r.slots / 8
		round := pass / contentRounds
		for seed, period := range []float64{2, 32, announcementGap, round / 16, round / 4, round / 2, round, 2 * round, pass} {
			if cost := join(t, c, r, seed, periodic(period, 0.5, 0)); cost > 2 {
				t.Errorf("%d resident, period %.0f: heard %.2f x the content", resident, period, cost)
			}
		}
	}
}

func TestLoopDeliversPrioritiesFirst(t *testing.T) {
	const urgent, fraction = 20, 0.25
	for _, resident := range []int{8, 150} {
		c := content(100, 300).with(prioritise(urgent, fraction)).with(looping)
		c.Resident = resident
		r := record(c, 2)
		pass := r.slots / 2
		for seed := range 10 {
			random := seeded(seed)
			l := r.listener(random)
			l.hear(r.packets, independent(random, 0).onlyDuring(random.Float64()*pass, fraction*pass))
			if !l.has(0, urgent) || !l.has(r.blocks, len(r.objects)) {
				t.Errorf("%d resident, seed %d: a quarter does not recover the priority and the index", resident, seed)
			}
		}
	}
}

// A receiver drops what it cannot hold, so the index must not keep it waiting.
func TestLateJoinerOfALoopHoldsLittleForTheIndex(t *testing.T) {
	c := content(1024, fullBlock).with(looping)
	r, random := record(c, 0.5), seeded(1)
	l, packets := r.listener(random), r.packets[len(r.packets)/3:]
	l.hear(packets, independent(random, 0.5))
	if !l.has(r.blocks, len(r.objects)) {
		t.Fatal("the index is not whole")
	}
	held := 0
	for _, p := range packets {
		if p.id != announced && p.id < r.blocks && p.at < max(l.wholeAt[r.blocks], l.wholeAt[r.blocks+1+p.id/blocksPerRecord]) {
			held++
		}
	}
	if most := c.Resident / 2 * fullBlock; held > most {
		t.Errorf("%d symbols were sent before their part of the index arrived, want at most %d", held, most)
	}
}
