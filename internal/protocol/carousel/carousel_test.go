package carousel

import (
	"math"
	"runtime"
	"slices"
	"testing"
)

func TestSeedDecidesTheOrder(t *testing.T) {
	c := content(10, 50)
	first := record(c, 1).packets
	if !slices.Equal(first, record(c, 1).packets) {
		t.Error("one seed gave two orders")
	}
	if c.Seed++; slices.Equal(first, record(c, 1).packets) {
		t.Error("two seeds gave one order")
	}
}

// A cache keeps the blocks most recently sent or named.
type cache struct {
	usedAt      map[uint32]int
	size        int
	now, loaded int
}

// use reports whether the block was there, and loads it if not and if allowed.
func (c *cache) use(block uint32, mayLoad bool) bool {
	_, had := c.usedAt[block]
	if c.now++; had || mayLoad {
		c.usedAt[block] = c.now
	}
	if !had && mayLoad {
		c.loaded++
	}
	if len(c.usedAt) > c.size {
		for b, at := range c.usedAt {
			if at < c.usedAt[block] {
				block = b
			}
		}
		delete(c.usedAt, block)
	}
	return had
}

// play sends one pass, asking for n blocks ahead and loading one of them every
// so often. It returns how often it had to wait, and how many blocks it loaded.
func play(c Config, n int) (waits, loads int) {
	const loadSlots = 16 // 1 ms at 200 Mbit/s
	s, blocks := New(c), cache{usedAt: map[uint32]int{}, size: c.Resident}
	small, full := s.Packets()
	named := s.Ahead(nil, math.MaxInt)
	for _, b := range named {
		blocks.use(b, true)
	}
	for sent := range small + full {
		if sent%loadSlots == 0 {
			named = s.Ahead(named[:0], n)
			idle := true
			for _, b := range named {
				idle = blocks.use(b, idle) && idle
			}
		}
		if slice, _ := s.Next(); slice.Kind == Block && !blocks.use(slice.Number, true) {
			waits++
		}
	}
	return waits, blocks.loaded
}

func TestAheadKeepsTheSenderFromWaiting(t *testing.T) {
	windows := content(60, fullBlock).with(func(c *Config) { c.Resident = 24 })
	tests := map[string]struct {
		c     Config
		loads float64 // the most, for each block
	}{
		"all resident":   {content(20, fullBlock), 1},
		"windows":        {windows, 1},
		"small priority": {windows.with(prioritise(3, 0.25)), 1},
		"large priority": {windows.with(prioritise(20, 0.25)), 35},
		"little memory":  {passes()["little memory"], 24},
		"loop":           {windows.with(looping), contentRounds + 3},
	}
	for name, tt := range tests {
		for _, n := range []int{tt.c.Resident, tt.c.Resident / 3} {
			waits, loads := play(tt.c, max(n, 2))
			if each := float64(loads) / float64(len(tt.c.Blocks)); waits > 0 || each > tt.loads {
				t.Errorf("%s, %d ahead: %d waits and %.1f loads a block, want none and at most %v", name, n, waits, each, tt.loads)
			}
		}
	}
}

func TestAheadNamesDistinctBlocksThatFit(t *testing.T) {
	for seed := range 30 {
		c := randomPass(seed)
		s := New(c)
		for _, more := s.Next(); more; _, more = s.Next() {
			if s.slots%97 != 0 {
				continue
			}
			named := s.Ahead(nil, math.MaxInt)
			if len(named) > c.Resident || len(slices.Compact(slices.Sorted(slices.Values(named)))) != len(named) {
				t.Fatalf("seed %d: Ahead = %v", seed, named)
			}
		}
	}
}

func TestNextDoesNotAllocate(t *testing.T) {
	for _, c := range []Config{passes()["large listing"], passes()["three fractions"], content(300, 20).with(looping)} {
		schedules := []*Schedule{New(c), New(c)} // AllocsPerRun warms up with one
		allocs := testing.AllocsPerRun(1, func() {
			for range 100_000 {
				schedules[0].Next()
			}
			schedules = schedules[1:]
		})
		if allocs != 0 {
			t.Errorf("%d blocks: %v allocations", len(c.Blocks), allocs)
		}
	}
}

func TestStateIsSmall(t *testing.T) {
	const blocks, mostPerBlock = 200_000, 16
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	c := content(blocks, fullBlock).with(func(c *Config) { c.Loop, c.Resident = true, 4 })
	before := heap()
	s := New(c)
	if each := float64(heap()-before) / blocks; each > mostPerBlock {
		t.Errorf("%.1f bytes a block, want at most %d", each, mostPerBlock)
	}
	runtime.KeepAlive(s)
	runtime.KeepAlive(c)
}

func TestOddConfigsStillGiveASchedule(t *testing.T) {
	odd := map[string]func(*Config){
		"zero":          func(c *Config) { *c = Config{} },
		"no index":      func(c *Config) { c.Pages, c.Records = nil, nil },
		"negative":      func(c *Config) { c.Loss, c.Burst, c.Failure, c.Resident = -1, -1, -1, -1 },
		"not a number":  func(c *Config) { c.Loss, c.Failure, c.Blocks[0].Fraction = math.NaN(), math.NaN(), float32(math.NaN()) },
		"too large":     func(c *Config) { c.Loss, c.Burst, c.Failure, c.Resident = 2, math.MaxInt32, 2, math.MaxInt },
		"worst link":    func(c *Config) { c.Loss, c.Burst, c.Resident, c.Blocks[0].Fraction = 1, math.MaxInt32, 1, 1e-9 },
		"odd fractions": func(c *Config) { c.Blocks[0].Fraction, c.Blocks[1].Fraction, c.Blocks[2].Fraction = 1e-30, 7, -1 },
		"empty objects": func(c *Config) { c.Blocks[0].Symbols, c.Blocks[1].Symbols, c.Pages = 0, -1, []Object{{}} },
		"late records":  func(c *Config) { c.Resident, c.Records = 4, c.Records[1:] },
	}
	for name, change := range odd {
		for _, loop := range []bool{false, true} {
			c := content(40, 10).with(change)
			c.Loop = loop
			s := New(c)
			if small, full := s.Packets(); small <= 0 || full < sum(c.Blocks) || s.Pauses() < 0 {
				t.Errorf("%s: %d announcements, %d symbols, %d empty slots", name, small, full, s.Pauses())
			}
			for range 5000 {
				if slice, ok := s.Next(); ok && slice.Symbols <= 0 || loop && !ok {
					t.Fatalf("%s: Next = %+v, %v", name, slice, ok)
				}
			}
		}
	}
}

func BenchmarkNext(b *testing.B) {
	s := New(content(4096, fullBlock).with(looping))
	for b.Loop() {
		s.Next()
	}
}

func BenchmarkNewMillionBlocks(b *testing.B) {
	c := content(1<<20, fullBlock)
	for b.Loop() {
		New(c)
	}
}
