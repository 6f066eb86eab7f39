package sender

import (
	"slices"
	"sync"
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/wake"
)

const (
	// cacheShare is the part of the memory that holds blocks. The rest is for the
	// workers, the sockets and the garbage collector.
	cacheShare = 0.6
	// solvedSize is about what a solved block takes.
	solvedSize = index.BlockSize * 9 / 8
	minSlots   = 4
	// warmSlots are enough for a run that loses nothing. Reusing few keeps them in the CPU's cache.
	warmSlots = readAhead + 2
	keepStep  = 50 * time.Millisecond
	// A block that was loaded for someone keeps its slot for this long, or until it is used.
	reservedFor = time.Second
)

// A blockReader is where the content comes from.
type blockReader interface {
	ReadBlock(block uint32, buf []byte) ([]byte, error)
}

// A cache holds the blocks that are being sent, read and solved by its workers,
// and the catalog that they hash into. All destinations share it, each through a view.
type cache struct {
	blocks blockReader
	fail   func(error)
	// repairOnly says that no source symbol is sent, so a solved block's bytes are not kept.
	repairOnly bool
	capacity   int

	mu      sync.Mutex
	catalog *catalog
	slots   map[encoding]*slot
	clock   uint64 // orders the slots' uses
	views   int
	// keepFor is how long a lone destination keeps a block that it has sent, if there
	// is room. It grows by keepStep whenever one has to be loaded again for repair.
	keepFor time.Duration
	// waiting are raised when a block or a page gets ready.
	waiting map[wake.Signal]struct{}
	// listingCoders are kept, since a one-way pass comes back to each listing page all the time.
	listingCoders map[encoding]*raptorq.Encoder

	// The workers' queues, by falling priority: slots to fill, pages to hash, then every block from hashFrom.
	work                 sync.Cond
	demanded, prefetched []*slot
	unhashed             []uint32
	hashAll              bool
	hashFrom             uint32
	reading              map[uint32]int // how many workers are reading each block
}

// An encoding is a block or a page, cut into symbols of one size.
type encoding struct {
	number     uint32
	symbolSize int
}

// A slot holds one block. While it is busy, its buffer and encoder are a worker's to fill.
type slot struct {
	encoding
	buffer  []byte
	encoder *raptorq.Encoder

	busy, loaded, zeros bool
	wantSolved, solved  bool
	pins                int
	used                uint64
	sent                time.Time // when it was last ready for a view
	// reserved is when it stops waiting for its first use; urgent says that someone is held up by it.
	reserved time.Time
	urgent   bool
}

func newCache(blocks blockReader, catalog *catalog, memory int64, fail func(error)) *cache {
	c := &cache{
		blocks: blocks, fail: fail, catalog: catalog, repairOnly: catalog.offer.OneWay,
		slots: map[encoding]*slot{}, waiting: map[wake.Signal]struct{}{},
		listingCoders: map[encoding]*raptorq.Encoder{}, reading: map[uint32]int{},
	}
	c.work.L = &c.mu
	slotSize := solvedSize
	if !c.repairOnly {
		slotSize += index.BlockSize
	}
	c.capacity = max(minSlots, int(float64(memory)*cacheShare/float64(slotSize)))
	return c
}

// offer returns the offer as it stands, with no symbol size.
func (c *cache) offer() wire.Offer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.catalog.offer
}

// edit changes the catalog, and wakes the views that wait.
func (c *cache) edit(change func(*catalog)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(c.catalog)
	c.wakeViews()
}

// hashEverything has the workers hash the whole content whenever they have nothing else to do.
// It returns how far they are, and raises further, which may be nil, when they get further.
func (c *cache) hashEverything(further wake.Signal) (hashed int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting[further] = struct{}{}
	if !c.hashAll && !c.catalog.offer.Stream {
		c.hashAll = true
		c.work.Broadcast()
	}
	return c.catalog.hashed
}

// The methods below are called with the lock held.

func (c *cache) wakeViews() {
	for signal := range c.waiting {
		signal.Raise()
	}
	clear(c.waiting)
}

// wantPage has a page's blocks hashed, and reports whether they are.
func (c *cache) wantPage(page uint32) bool {
	if c.catalog.hasPage(page) {
		return true
	}
	if !c.catalog.offer.Stream && !slices.Contains(c.unhashed, page) {
		c.unhashed = append(c.unhashed, page)
		c.work.Broadcast()
	}
	return false
}

func (c *cache) touch(s *slot) {
	c.clock++
	s.used = c.clock
}

// want has a block loaded, and solved if asked. It returns nil if there is no room for it now.
func (c *cache) want(e encoding, solved, urgent bool) *slot {
	s := c.slots[e]
	if s == nil {
		if s = c.freeSlot(e, urgent); s == nil {
			return nil
		}
		if urgent && solved {
			c.keepFor += keepStep
		}
	}
	c.touch(s)
	s.wantSolved = s.wantSolved || solved
	if s.loaded && (s.solved || !solved) {
		return s
	}
	if i := slices.Index(c.prefetched, s); urgent && i >= 0 {
		c.prefetched, s.busy = slices.Delete(c.prefetched, i, i+1), false
	}
	s.reserved, s.urgent = time.Now().Add(reservedFor), s.urgent || urgent
	if !s.busy {
		c.enqueue(s)
	}
	return s
}

func (c *cache) enqueue(s *slot) {
	if s.busy = true; s.urgent {
		c.demanded = append(c.demanded, s)
	} else {
		c.prefetched = append(c.prefetched, s)
	}
	c.work.Signal()
}

// freeSlot returns a new slot for e, or the least recently used one that nobody is about to use.
func (c *cache) freeSlot(e encoding, urgent bool) *slot {
	now, full := time.Now(), len(c.slots) >= c.capacity
	var s *slot
	switch {
	case full:
		if s = c.oldest(func(s *slot) bool { return now.After(s.reserved) }); s == nil && urgent {
			s = c.oldest(func(s *slot) bool { return !s.urgent })
		}
	case !c.repairOnly && c.views <= 1 && len(c.slots) >= warmSlots:
		s = c.oldest(func(s *slot) bool {
			return s.zeros || !s.sent.IsZero() && now.Sub(s.sent) >= c.keepFor && now.After(s.reserved)
		})
	}
	switch {
	case s != nil:
		delete(c.slots, s.encoding)
	case full:
		return nil
	default:
		s = &slot{}
	}
	if s.symbolSize != e.symbolSize {
		s.encoder = nil
	}
	*s = slot{encoding: e, buffer: s.buffer, encoder: s.encoder}
	c.slots[e] = s
	return s
}

// oldest returns the least recently used slot that is spare and not in use.
func (c *cache) oldest(spare func(*slot) bool) (oldest *slot) {
	for _, s := range c.slots {
		if !s.busy && s.pins == 0 && spare(s) && (oldest == nil || s.used < oldest.used) {
			oldest = s
		}
	}
	return oldest
}
