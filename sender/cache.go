package sender

import (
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
	// solvedSize is roughly the memory that a solved block takes.
	solvedSize = index.BlockSize * 9 / 8
	minSlots   = 4
	// readAhead is how many blocks a two-way run has loaded ahead. It is more than a page
	// describes, so that a page is complete before its first block is due.
	readAhead = index.RecordsPerPage + 4
	// warmSlots are enough for a run that loses nothing. Reusing so few keeps them in the CPU's cache.
	warmSlots = readAhead + 2
	// keepStep is the step by which cache.keepFor grows.
	keepStep = 50 * time.Millisecond
	// reservedFor is how long a block that has been asked for keeps its slot if it is not used.
	reservedFor = time.Second
)

// A cache holds the blocks that are being sent, and the catalog. Workers fill both, and
// each destination reads them through a cacheClient.
type cache struct {
	fail func(error)
	// repairOnly says that no source symbol is sent, so a solved block's bytes are not kept.
	repairOnly bool
	capacity   int

	mu      sync.Mutex
	catalog *catalog
	jobs    jobQueue
	slots   map[encodingKey]*slot
	uses    uint64 // counts the uses of slots, to find the least recently used
	clients int
	// keepFor is how long a block is kept after it was sent, if there is room and only one
	// destination. It grows whenever a block has to be loaded again for repair.
	keepFor time.Duration
	// waiters are raised once, when a block or a page becomes ready.
	waiters map[wake.Signal]struct{}
	// listingEncoders are kept, because a one-way pass returns to each listing page often.
	listingEncoders map[encodingKey]*raptorq.Encoder
}

func newCache(catalog *catalog, memory int64, fail func(error)) *cache {
	c := &cache{
		fail: fail, catalog: catalog, repairOnly: catalog.offer.OneWay,
		slots: map[encodingKey]*slot{}, waiters: map[wake.Signal]struct{}{},
		listingEncoders: map[encodingKey]*raptorq.Encoder{},
	}
	c.jobs.added.L, c.jobs.reading = &c.mu, map[uint32]int{}
	slotSize := solvedSize
	if !c.repairOnly {
		slotSize += index.BlockSize
	}
	c.capacity = max(minSlots, int(float64(memory)*cacheShare/float64(slotSize)))
	return c
}

// resident returns how many blocks a one-way schedule may count on. All destinations
// follow the same schedule, and the few other slots absorb the drift between them.
func (c *cache) resident() int { return c.capacity - c.capacity/16 }

// offer returns the offer as it stands, with no symbol size.
func (c *cache) offer() wire.Offer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.catalog.offer
}

// readCatalog calls read with the lock held.
func (c *cache) readCatalog(read func(*catalog)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	read(c.catalog)
}

// editCatalog calls change with the lock held, and wakes the waiters.
func (c *cache) editCatalog(change func(*catalog)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(c.catalog)
	c.wakeWaiters()
}

// addClients changes the count of clients. It wakes the others, because their share of the slots changes.
func (c *cache) addClients(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clients += n
	c.wakeWaiters()
}

// hashEverything makes the workers hash the whole content whenever they have nothing
// else to do. It returns the bytes hashed so far. The signal, which may be nil, is
// raised when the next page is complete.
func (c *cache) hashEverything(progress wake.Signal) (hashed int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiters[progress] = struct{}{}
	if !c.catalog.offer.Stream {
		c.jobs.addAll()
	}
	return c.catalog.hashed
}

// The methods below are called with the lock held.

func (c *cache) wakeWaiters() {
	for signal := range c.waiters {
		signal.Raise()
	}
	clear(c.waiters)
}

// wantPage reports whether a page is complete, and otherwise queues its blocks to be hashed.
func (c *cache) wantPage(page uint32) bool {
	if c.catalog.hasPage(page) {
		return true
	}
	if !c.catalog.offer.Stream {
		c.jobs.addPage(page)
	}
	return false
}

func (c *cache) touch(s *slot) {
	c.uses++
	s.used = c.uses
}

// wantBlock returns a block's slot, and queues it to be loaded, and solved if asked. It
// returns nil if there is no room for the block now.
func (c *cache) wantBlock(key encodingKey, solved, urgent bool) *slot {
	s := c.slots[key]
	if s == nil {
		if s = c.allocate(key, urgent); s == nil {
			return nil
		}
		if urgent && solved {
			c.keepFor += keepStep
		}
	}
	c.touch(s)
	s.wantSolved = s.wantSolved || solved
	if !s.loaded || solved && !s.solved {
		s.reservedUntil = time.Now().Add(reservedFor)
		c.jobs.addSlot(s, urgent)
	}
	return s
}

// allocate returns a slot for key. That is a new one, or the least recently used one
// that nobody is about to use, or nil if there is neither.
func (c *cache) allocate(key encodingKey, urgent bool) *slot {
	now, full := time.Now(), len(c.slots) >= c.capacity
	var s *slot
	switch {
	case full:
		if s = c.leastRecentlyUsed(func(s *slot) bool { return now.After(s.reservedUntil) }); s == nil && urgent {
			s = c.leastRecentlyUsed(func(s *slot) bool { return !s.urgent })
		}
	case !c.repairOnly && c.clients <= 1 && len(c.slots) >= warmSlots:
		s = c.leastRecentlyUsed(func(s *slot) bool {
			return s.zeros || !s.sentAt.IsZero() && now.Sub(s.sentAt) >= c.keepFor && now.After(s.reservedUntil)
		})
	}
	switch {
	case s != nil:
		delete(c.slots, s.key)
	case full:
		return nil
	default:
		s = &slot{}
	}
	if s.key.symbolSize != key.symbolSize {
		s.encoder = nil
	}
	*s = slot{key: key, buffer: s.buffer, encoder: s.encoder}
	c.slots[key] = s
	return s
}

// leastRecentlyUsed looks among the slots that are evictable, and neither busy nor pinned.
func (c *cache) leastRecentlyUsed(evictable func(*slot) bool) (oldest *slot) {
	for _, s := range c.slots {
		if !s.busy && s.pins == 0 && evictable(s) && (oldest == nil || s.used < oldest.used) {
			oldest = s
		}
	}
	return oldest
}
