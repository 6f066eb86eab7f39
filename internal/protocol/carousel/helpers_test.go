package carousel

import (
	"math"
	"math/rand/v2"
	"slices"
)

const (
	fullBlock       = 730
	blocksPerRecord = 32
	labBurst        = 1633
)

// content returns a Config for the given number of blocks of k symbols, with a listing of one
// symbol and the lab's link.
func content(blocks, k int) Config {
	c := Config{Pages: []Object{{Symbols: 1}}, Loss: 0.1, Burst: labBurst, Failure: 1e-6, Resident: 150, Seed: 1}
	for i := range uint32(blocks) {
		c.Blocks = append(c.Blocks, Object{Number: i, Symbols: int32(k)})
		if i%blocksPerRecord == 0 {
			c.Records = append(c.Records, Record{Object{Number: 1000 + i/blocksPerRecord, Symbols: 1}, i})
		}
	}
	return c
}

// with returns c after change.
func (c Config) with(change func(*Config)) Config {
	c.Blocks = slices.Clone(c.Blocks)
	change(&c)
	return c
}

// prioritise gives the first n blocks a priority.
func prioritise(n int, fraction float32) func(*Config) {
	return func(c *Config) {
		for i := range n {
			c.Blocks[i].Fraction = fraction
		}
	}
}

// A catalogue numbers the objects of a Config: the blocks, then the pages.
type catalogue struct {
	objects []Object
	blocks  int
	pageIDs map[uint32]int // a block's id is its number
}

func catalogueOf(c Config) catalogue {
	cat := catalogue{objects: slices.Concat(c.Blocks, c.Pages), blocks: len(c.Blocks), pageIDs: map[uint32]int{}}
	for _, r := range c.Records {
		cat.objects = append(cat.objects, r.Object)
	}
	for i, page := range cat.objects[cat.blocks:] {
		cat.pageIDs[page.Number] = cat.blocks + i
	}
	return cat
}

// announced is the id of a packet that is an announcement.
const announced = -1

type packet struct {
	at float64 // in slots
	id int
}

// A recording is what a sender sent.
type recording struct {
	catalogue
	packets []packet
	slots   float64
}

// record runs a schedule for one pass, or a loop for the given number of passes.
func record(c Config, passes float64) recording {
	s := New(c)
	small, full := s.Packets()
	limit := int(passes * float64(small+full))
	r := recording{catalogue: catalogueOf(c), packets: make([]packet, 0, limit)}
	for slice, ok := s.Next(); ok && (!c.Loop || len(r.packets) < limit); slice, ok = s.Next() {
		id, takes := int(slice.Number), 1.0
		switch slice.Kind {
		case Pause:
			r.slots += float64(slice.Symbols)
			continue
		case Announcement:
			id, takes = announced, announcementSlots
		case Page:
			id = r.pageIDs[slice.Number]
		}
		for range slice.Symbols {
			r.packets = append(r.packets, packet{r.slots, id})
			r.slots += takes
		}
	}
	return r
}

// A channel says whether a packet sent at some time is lost.
type channel func(at float64) bool

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 7)) }

func independent(random *rand.Rand, loss float64) channel {
	return func(float64) bool { return random.Float64() < loss }
}

func periodic(period, loss, phase float64) channel {
	return func(at float64) bool {
		cycles := at/period + phase
		return cycles-math.Floor(cycles) < loss
	}
}

func (c channel) andOutage(from, length float64) channel {
	return func(at float64) bool { return at >= from && at < from+length || c(at) }
}

func (c channel) onlyDuring(from, length float64) channel {
	return func(at float64) bool { return at < from || at >= from+length || c(at) }
}

// A listener counts symbols as a receiver would.
type listener struct {
	needs   []int // by id
	missing int   // how many objects still need symbols
	heard   float64
	wholeAt []float64 // by id
}

// listener returns a listener that needs K symbols of each object, and extra ones as
// often as RaptorQ does.
func (cat catalogue) listener(random *rand.Rand) *listener {
	l := &listener{missing: len(cat.objects), wholeAt: make([]float64, len(cat.objects))}
	for _, o := range cat.objects {
		k := int(o.Symbols)
		for random.Float64() < 0.01 {
			k++
		}
		l.needs = append(l.needs, k)
	}
	return l
}

// hear listens until everything is whole, and reports whether it is.
func (l *listener) hear(packets []packet, lost channel) bool {
	announcementHeard := false
	for _, p := range packets {
		switch {
		case l.missing == 0:
			return true
		case lost(p.at):
		case p.id == announced:
			announcementHeard = true
			l.heard += announcementSlots
		case !announcementHeard:
			l.heard++
		default:
			l.heard++
			if l.needs[p.id]--; l.needs[p.id] == 0 {
				l.missing--
				l.wholeAt[p.id] = p.at
			}
		}
	}
	return l.missing == 0
}

// has reports whether the objects with ids in [from, to) are whole.
func (l *listener) has(from, to int) bool {
	return !slices.ContainsFunc(l.needs[from:to], func(n int) bool { return n > 0 })
}
