package sender

import (
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/wake"
	"downpour/rate"
)

// A cacheClient is one destination's access to the cache, and its core's Content. Only
// that destination's send loop may use it, but anyone may raise wake.
type cacheClient struct {
	cache *cache
	// offer is the core's, and gives the symbol size.
	offer *wire.Offer
	// wake is raised when a block or a page that was not ready may have become so.
	wake wake.Signal
	// awaited is set whenever one is not ready. The send loop clears it.
	awaited bool

	// block and page are those that were last reported ready. The block is pinned.
	block *slot
	page  encodedPage
}

// An encodedPage is a page that is ready to be sent.
type encodedPage struct {
	key     encodingKey
	data    []byte
	digest  index.Digest
	encoder *raptorq.Encoder
}

func newCacheClient(c *cache) *cacheClient { return &cacheClient{cache: c, wake: wake.New()} }

// blockKey is called with the lock held.
func (cc *cacheClient) blockKey(number uint32, recipe sendcore.Recipe) encodingKey {
	return cc.cache.keyFor(number, cc.offer.SymbolSize, recipe)
}

// attach counts the client among those that share the cache, until detach is called.
func (cc *cacheClient) attach() { cc.cache.addClients(1) }

func (cc *cacheClient) detach() {
	cc.release()
	cc.cache.addClients(-1)
}

// prefetchFirst loads and hashes the first blocks before the core asks for them. Call
// it before the send loop starts.
func (cc *cacheClient) prefetchFirst() {
	first := make([]uint32, min(uint32(cc.Ahead()), cc.offer.Blocks))
	for i := range first {
		first[i] = uint32(i)
	}
	var recipe sendcore.Recipe
	if !cc.offer.OneWay || cc.offer.Compressed {
		recipe.Level = sendcore.AnyLevel
	}
	cc.Prefetch(first, recipe, cc.offer.OneWay)
}

// release unpins the last block, so that its slot can be reused while the destination sleeps.
func (cc *cacheClient) release() {
	if cc.block != nil {
		cc.cache.mu.Lock()
		defer cc.cache.mu.Unlock()
		cc.unpin()
	}
}

func (cc *cacheClient) unpin() {
	if cc.block != nil {
		cc.block.pins--
		cc.block = nil
	}
}

// await arranges for wake to be raised.
func (cc *cacheClient) await() {
	cc.cache.waiters[cc.wake], cc.awaited = struct{}{}, true
}

// Page implements sendcore.Content.
func (cc *cacheClient) Page(number uint32) (length int, ready bool) {
	if p := &cc.page; p.data != nil && p.key.number == number && p.key.symbolSize == cc.offer.PageSymbolSize(len(p.data)) {
		return len(p.data), true
	}
	c := cc.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.wantPage(number) {
		cc.await()
		return 0, false
	}
	data := c.catalog.page(nil, number)
	p := encodedPage{key: encodingKey{number: number, symbolSize: cc.offer.PageSymbolSize(len(data))}, data: data, digest: c.catalog.digests[number]}
	if p.encoder = c.listingEncoders[p.key]; p.encoder == nil {
		var err error
		if p.encoder, err = raptorq.NewEncoder(data, p.key.symbolSize); err != nil {
			c.fail(err)
			return 0, false
		}
		if number < c.catalog.offer.ListingPages {
			c.listingEncoders[p.key] = p.encoder
		}
	}
	cc.page = p
	return len(data), true
}

// Block implements sendcore.Content.
func (cc *cacheClient) Block(number uint32, recipe sendcore.Recipe, repair bool) (length int, form wire.Form, ready bool) {
	c := cc.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	cc.unpin()
	record, known := c.catalog.record(number)
	if record.Zeros {
		return 0, wire.Plain, true
	}
	if !known && c.catalog.offer.Stream {
		cc.await()
		return 0, wire.Plain, false
	}
	s := c.wantBlock(cc.blockKey(number, recipe), repair, true)
	if !s.ready(repair) {
		cc.await()
		return 0, wire.Plain, false
	}
	s.pins++
	s.reservedUntil, s.sentAt, s.urgent, cc.block = time.Time{}, time.Now(), false, s
	return int(record.Length), s.form, true
}

// sendable reports whether a block exists and is not known to be zeros.
func (cc *cacheClient) sendable(number uint32) bool {
	record, known := cc.cache.catalog.record(number)
	return !record.Zeros && (known || !cc.cache.catalog.offer.Stream)
}

// Prefetch implements sendcore.Content.
func (cc *cacheClient) Prefetch(numbers []uint32, recipe sendcore.Recipe, repair bool) {
	c := cc.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	// Touch those that are cached first, so that none is evicted to make room for another.
	allReady := true
	for _, number := range numbers {
		if !cc.sendable(number) {
			continue
		}
		s := c.slots[cc.blockKey(number, recipe)]
		if allReady = allReady && s.ready(repair); s != nil {
			c.touch(s)
		}
	}
	if allReady {
		return
	}
	for _, number := range numbers {
		if cc.sendable(number) && c.wantBlock(cc.blockKey(number, recipe), repair, false) == nil {
			return
		}
	}
}

// SetLink implements sendcore.Content.
func (cc *cacheClient) SetLink(link rate.Rate) {
	c := cc.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	c.effort.SetLink(time.Since(c.began), link)
}

// Ahead implements sendcore.Content.
func (cc *cacheClient) Ahead() int {
	c := cc.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.repairOnly {
		return c.resident()
	}
	// The rest of the cache is for blocks that may yet need repair.
	return max(1, min(readAhead, c.capacity*3/5/max(c.clients, 1)))
}
