package carousel

import (
	"math"
	"slices"
	"strconv"
	"testing"

	"downpour/codec/redundancy"
)

// passes are transfers that between them take every path of the planner.
func passes() map[string]Config {
	return map[string]Config{
		"index alone":     content(0, 0),
		"one packet":      content(1, 1),
		"one block":       content(1, fullBlock),
		"lossless":        content(5, 40).with(func(c *Config) { c.Loss = 0 }),
		"no outage":       content(5, 40).with(func(c *Config) { c.Burst = 0 }),
		"lab":             content(128, fullBlock),
		"windows":         content(100, fullBlock).with(func(c *Config) { c.Resident = 40 }),
		"small blocks":    content(2000, 3),
		"little memory":   content(60, fullBlock).with(func(c *Config) { c.Resident = 4 }),
		"long outage":     content(40, 200).with(func(c *Config) { c.Resident, c.Burst = 16, 50_000 }),
		"heavy loss":      content(40, 200).with(func(c *Config) { c.Resident, c.Loss = 8, 0.6 }),
		"small priority":  content(40, fullBlock).with(prioritise(2, 0.25)),
		"large priority":  content(40, 300).with(prioritise(20, 0.25)).with(func(c *Config) { c.Resident = 12 }),
		"three fractions": content(30, 100).with(prioritise(20, 0.9)).with(prioritise(10, 0.1)).with(func(c *Config) { c.Resident = 4 }),
		"large listing":   content(200, 50).with(func(c *Config) { c.Pages = slices.Clone(content(30, 300).Blocks) }),
	}
}

// randomPass returns a small transfer of mixed sizes and priorities.
func randomPass(seed int) Config {
	r := seeded(seed)
	upTo := func(n float64) int { return int(math.Pow(n, r.Float64())) }
	c := content(upTo(80), 1)
	c.Loss, c.Burst, c.Resident, c.Seed = []float64{0, 0.01, 0.1, 0.4}[r.IntN(4)], upTo(20_000)-1, 3+upTo(100), r.Uint64()
	c.Pages[0].Symbols = int32(upTo(300))
	largest, fractions := float64(upTo(fullBlock)), []float32{0, 0, 0.5, 0.2}[:1+r.IntN(4)]
	for i := range c.Blocks {
		c.Blocks[i].Symbols, c.Blocks[i].Fraction = int32(upTo(largest)), fractions[r.IntN(len(fractions))]
	}
	return c
}

func eachPass(t *testing.T, test func(*testing.T, Config, recording)) {
	t.Helper()
	for name, c := range passes() {
		t.Run(name, func(t *testing.T) { test(t, c, record(c, 1)) })
	}
	t.Run("random", func(t *testing.T) {
		for seed := range 100 {
			c := randomPass(seed)
			t.Run(strconv.Itoa(seed), func(t *testing.T) { test(t, c, record(c, 1)) })
		}
	})
}

func TestPassIsAsLongAsPromised(t *testing.T) {
	eachPass(t, func(t *testing.T, c Config, r recording) {
		s := New(c)
		small, full := s.Packets()
		slots := float64(small)*announcementSlots + float64(full+s.Pauses())
		if int64(len(r.packets)) != small+full || math.Abs(r.slots-slots) > 0.01 {
			t.Errorf("sent %d packets in %.2f slots, promised %d in %.2f", len(r.packets), r.slots, small+full, slots)
		}
	})
}

// The worst outage is found exactly, for each object by itself. What it leaves
// must still meet the failure target at the planned loss.
func TestWorstOutageLeavesEnough(t *testing.T) {
	eachPass(t, func(t *testing.T, c Config, r recording) {
		sent, inOutage, worst := make([]int, len(r.objects)), make([]int, len(r.objects)), make([]int, len(r.objects))
		oldest := 0
		for _, p := range r.packets {
			if p.id == announced {
				continue
			}
			sent[p.id]++
			inOutage[p.id]++
			for ; oldest < len(r.packets) && r.packets[oldest].at <= p.at-float64(c.Burst); oldest++ {
				if id := r.packets[oldest].id; id != announced {
					inOutage[id]--
				}
			}
			worst[p.id] = max(worst[p.id], inOutage[p.id])
		}
		for id, o := range r.objects {
			need := redundancy.Symbols(int(o.Symbols), c.Loss, c.Failure/float64(len(r.objects)))
			if left := sent[id] - worst[id]; left < need {
				t.Errorf("object %d of %d symbols: an outage leaves %d of %d, want %d", id, o.Symbols, left, sent[id], need)
			}
		}
	})
}

func TestPassSurvivesLossAndAnOutage(t *testing.T) {
	eachPass(t, func(t *testing.T, c Config, r recording) {
		random, burst := seeded(1), float64(c.Burst)
		starts := []float64{0, 1, 5, r.slots - burst}
		for range 8 {
			starts = append(starts, random.Float64()*r.slots)
		}
		for _, from := range starts {
			if !r.listener(random).hear(r.packets, independent(random, c.Loss).andOutage(from, burst)) {
				t.Errorf("an outage at slot %.0f of %.0f was not survived", from, r.slots)
			}
		}
	})
}

func TestPassSurvivesPeriodicLoss(t *testing.T) {
	eachPass(t, func(t *testing.T, c Config, r recording) {
		random := seeded(2)
		periods := []float64{2, 10, announcementGap, float64(len(c.Blocks) + 1), float64(c.Resident / 2)}
		for period := 100.0; period < r.slots; period *= 2 {
			periods = append(periods, period)
		}
		for _, period := range periods {
			// Whole packets are lost, so a short period must lose whole slots.
			loss := math.Floor(min(period*c.Loss, float64(c.Burst))) / period
			for _, phase := range []float64{0, random.Float64()} {
				if !r.listener(random).hear(r.packets, periodic(period, loss, phase)) {
					t.Errorf("losing %.3f of every %.0f slots was not survived", loss, period)
				}
			}
		}
	})
}

// With a target lax enough to measure, passes fail no more often than it says.
func TestFailureRateMeetsTheTarget(t *testing.T) {
	const trials, target = 2000, 0.05
	c := content(8, 100).with(func(c *Config) { c.Burst, c.Failure = 100, target })
	r, random, failures := record(c, 1), seeded(3), 0
	for range trials {
		lost := independent(random, c.Loss).andOutage(random.Float64()*r.slots, float64(c.Burst))
		if !r.listener(random).hear(r.packets, lost) {
			failures++
		}
	}
	if failures == 0 || failures > target*trials {
		t.Errorf("%d of %d passes failed, want a few and at most %v", failures, trials, target*trials)
	}
}

func TestPassCost(t *testing.T) {
	lab := content(128, fullBlock)
	tests := []struct {
		name string
		c    Config
		most float64 // symbols, over K/(1-loss)
	}{
		{"lab", lab, 1.095},
		{"no outage", lab.with(func(c *Config) { c.Burst = 0 }), 1.08},
		{"4,096 blocks", content(4096, fullBlock), 1.115},
		{"4,096 blocks, outage of 10 s", content(4096, fullBlock).with(func(c *Config) { c.Burst *= 100 }), 1.65},
		{"4 resident", lab.with(func(c *Config) { c.Resident = 4 }), 1.65},
		{"one block", content(1, fullBlock), 1.55},
		{"all at 0.25", lab.with(prioritise(128, 0.25)), 4.5},
		{"all at 0.25, 4,096 blocks", content(4096, fullBlock).with(prioritise(4096, 0.25)), 4.75},
		{"index alone", content(0, 0).with(func(c *Config) { c.Pages = content(100, 300).Blocks }), 1.2},
	}
	for _, tt := range tests {
		s := New(tt.c)
		small, full := s.Packets()
		cost := float64(full) * (1 - tt.c.Loss) / float64(sum(tt.c.Blocks)+sum(tt.c.Pages))
		t.Logf("%s: %.4f x, %d symbols, %d announcements, %d empty slots", tt.name, cost, full, small, s.Pauses())
		if cost > tt.most {
			t.Errorf("%s: costs %.4f x the limit, want at most %v", tt.name, cost, tt.most)
		}
	}
}

func TestTinyPassIsStretchedWithPauses(t *testing.T) {
	c := content(1, 1).with(func(c *Config) { c.Burst = 1_000_000 })
	s := New(c)
	small, full := s.Packets()
	t.Logf("%d symbols, %d announcements", full, small)
	if small > 500 || full > 120 || s.Pauses() > outagesPerPass*int64(c.Burst) {
		t.Errorf("one packet takes %d announcements, %d symbols and %d empty slots", small, full, s.Pauses())
	}
}

func TestTwoLossyPassesAddUp(t *testing.T) {
	for _, c := range []Config{content(1, 1), content(1, fullBlock), content(300, 20), content(160, fullBlock)} {
		c.Loss = 0.05
		first := record(c, 1)
		c.Seed++
		second := record(c, 1)
		for seed := range 10 {
			random := seeded(seed)
			l := first.listener(random)
			l.hear(first.packets, independent(random, 0.45))
			if !l.hear(second.packets, independent(random, 0.45)) {
				t.Errorf("%d blocks, seed %d: %d objects are missing", len(c.Blocks), seed, l.missing)
			}
		}
	}
}

// hearFraction calls check with listeners that heard a fraction of the pass: at
// random, and unbroken but for the planned loss.
func hearFraction(c Config, r recording, fraction float64, check func(how string, l *listener)) {
	random := seeded(4)
	hear := func(how string, lost channel) {
		l := r.listener(random)
		l.hear(r.packets, lost)
		check(how, l)
	}
	for _, start := range []float64{0, 0.001, random.Float64(), random.Float64(), random.Float64(), 1} {
		hear("a random", independent(random, 1-fraction))
		hear("an unbroken", independent(random, c.Loss).onlyDuring(start*(1-fraction)*r.slots, fraction*r.slots))
	}
}

func TestAFractionOfAPassRecoversItsPriority(t *testing.T) {
	eachPass(t, func(t *testing.T, c Config, r recording) {
		tried := map[float32]bool{0: true}
		for _, block := range c.Blocks {
			fraction := block.Fraction
			if tried[fraction] {
				continue
			}
			tried[fraction] = true
			hearFraction(c, r, float64(fraction), func(how string, l *listener) {
				for id, o := range r.objects {
					if promised := id >= r.blocks || o.Fraction > 0 && o.Fraction <= fraction; promised && l.needs[id] > 0 {
						t.Errorf("%s %v of the pass leaves object %d short by %d", how, fraction, id, l.needs[id])
					}
				}
			})
		}
	})
}

func TestAQuarterOfAPassRecoversTheIndex(t *testing.T) {
	for _, name := range []string{"index alone", "one packet", "one block", "lab", "windows", "little memory"} {
		c := passes()[name]
		r := record(c, 1)
		hearFraction(c, r, indexFraction, func(how string, l *listener) {
			if !l.has(r.blocks, len(r.objects)) {
				t.Errorf("%s: %s quarter does not recover the index", name, how)
			}
		})
	}
}

// A receiver holds a block's symbols until it has the listing and the block's
// record page, so with a large content those must not lag behind.
func TestIndexArrivesWithItsBlocks(t *testing.T) {
	c := content(3000, 100).with(func(c *Config) { c.Resident, c.Burst, c.Pages = 40, 200, content(10, 200).Blocks })
	r := record(c, 1)
	window := r.slots * float64(c.Resident/2) / float64(len(c.Blocks))
	for seed := range 10 {
		random := seeded(seed)
		l := r.listener(random)
		if !l.hear(r.packets, independent(random, c.Loss).andOutage(float64(seed*c.Burst), float64(c.Burst))) {
			t.Fatalf("seed %d: the pass failed", seed)
		}
		listingAt := slices.Max(l.wholeAt[r.blocks:][:len(c.Pages)])
		for block := range c.Blocks {
			recordAt := l.wholeAt[r.blocks+len(c.Pages)+block/blocksPerRecord]
			if wait := max(listingAt, recordAt) - l.wholeAt[block]; wait > window/2 {
				t.Fatalf("seed %d: block %d waits %.0f slots for the index; a window is %.0f", seed, block, wait, window)
			}
		}
	}
}

func TestATinyPassStaysSmall(t *testing.T) {
	for batch, most := range map[bool]int64{false: 400, true: 80} {
		small, full := New(Config{
			Records: []Record{{Object: Object{Symbols: 1}}}, Blocks: []Object{{Symbols: 1}},
			Loss: 0.05, Burst: 100, Failure: 1e-9, Resident: 100, Batch: batch,
		}).Packets()
		if small+full > most {
			t.Errorf("batch %v: one symbol takes %d announcements and %d symbols", batch, small, full)
		}
	}
}
