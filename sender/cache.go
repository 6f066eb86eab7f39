package sender

import (
	"runtime"
	"sync"
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/sendcore"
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
	workers    int
	began      time.Time

	mu      sync.Mutex
	catalog *catalog
	effort  sendcore.Effort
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

func newCache(catalog *catalog, memory int64, mode CompressMode, fail func(error)) *cache {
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
	c.workers = max(1, min(runtime.GOMAXPROCS(0), c.capacity/slotsPerWorker))
	c.effort, c.began = newEffort(mode, catalog.offer.OneWay, c.workers, memory), time.Now()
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
	if c.wakeWaiters(); c.catalog.offer.Compressed {
		c.jobs.added.Signal() // there may be another block to size
	}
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

// plannable returns the offer, cut down to the blocks that a one-way pass can be planned for.
// The signal is raised when there may be more.
func (c *cache) plannable(more wake.Signal) wire.Offer {
	c.mu.Lock()
	defer c.mu.Unlock()
	offer := c.catalog.offer
	if offer.Compressed && c.catalog.chosen < offer.Blocks {
		offer.Blocks, offer.Ended, c.waiters[more] = c.catalog.chosen, false, struct{}{}
	}
	return offer
}

// The methods below are called with the lock held.

// keyFor returns the key of the slot that holds what a recipe gives. Its level is left open
// only for a whole block that has no form yet.
func (c *cache) keyFor(block uint32, symbolSize int, recipe sendcore.Recipe) encodingKey {
	switch chosen := c.catalog.choice(block); {
	case recipe.Level <= c.effort.Most:
	case recipe.Class == wire.Patch:
		recipe.Level = c.effort.PatchLevel()
	case chosen != 0 || c.effort.Most == form.None:
		recipe.Level = chosen.form().Level
	default:
		recipe.Level = sendcore.AnyLevel
	}
	return encodingKey{block, symbolSize, recipe}
}

// settleKey files a slot under the level that has been chosen for its block.
func (c *cache) settleKey(s *slot) {
	delete(c.slots, s.key)
	if s.key.recipe.Level = s.form.Level; c.slots[s.key] == nil {
		c.slots[s.key] = s
	}
}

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
	if !s.ready(solved) {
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
	*s = slot{key: key, buffer: s.buffer, encoder: s.encoder, symbolSize: s.symbolSize}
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
