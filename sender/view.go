package sender

import (
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/system/wake"
)

// readAhead is how many blocks a two-way run has loaded ahead. It is over a page's
// worth, so that a page is complete before its first block is due.
const readAhead = index.RecordsPerPage + 4

// A view is one destination's use of the cache, and its core's Content. It is for
// that destination's goroutine alone.
type view struct {
	cache *cache
	// wake is raised when something that was not ready may be.
	wake       wake.Signal
	symbolSize int
	// pageSymbolSize gives that of a page of some length.
	pageSymbolSize func(length int) int

	// block and page are those that were last ready.
	block *slot
	page  openPage
}

// An openPage is a page that is ready to be sent.
type openPage struct {
	encoding
	data    []byte
	digest  index.Digest
	encoder *raptorq.Encoder
}

// attach counts the view among those that share the cache, until it is closed.
func (v *view) attach() { v.cache.edit(func(*catalog) { v.cache.views++ }) }

func (v *view) close() {
	v.cache.edit(func(*catalog) {
		v.unpin()
		v.cache.views--
	})
}

// release lets go of the last block, for as long as the destination sleeps.
func (v *view) release() {
	if v.block != nil {
		v.cache.mu.Lock()
		defer v.cache.mu.Unlock()
		v.unpin()
	}
}

func (v *view) unpin() {
	if v.block != nil {
		v.block.pins--
		v.block = nil
	}
}

func (v *view) notYet() (int, bool) {
	v.cache.waiting[v.wake] = struct{}{}
	return 0, false
}

// Page implements sendcore.Content.
func (v *view) Page(number uint32) (length int, ready bool) {
	if p := &v.page; p.data != nil && p.number == number && p.symbolSize == v.pageSymbolSize(len(p.data)) {
		return len(p.data), true
	}
	c := v.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.wantPage(number) {
		return v.notYet()
	}
	data := c.catalog.page(nil, number)
	p := openPage{encoding: encoding{number, v.pageSymbolSize(len(data))}, data: data, digest: c.catalog.digests[number]}
	if p.encoder = c.listingCoders[p.encoding]; p.encoder == nil {
		var err error
		if p.encoder, err = raptorq.NewEncoder(data, p.symbolSize); err != nil {
			c.fail(err)
			return 0, false
		}
		if number < c.catalog.offer.ListingPages {
			c.listingCoders[p.encoding] = p.encoder
		}
	}
	v.page = p
	return len(data), true
}

// Block implements sendcore.Content.
func (v *view) Block(number uint32, repair bool) (length int, ready bool) {
	c := v.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	v.unpin()
	record, known := c.catalog.record(number)
	if record.Zeros {
		return 0, true
	}
	if !known && c.catalog.offer.Stream {
		return v.notYet()
	}
	s := c.want(encoding{number, v.symbolSize}, repair, true)
	if s == nil || !s.loaded || repair && !s.solved {
		return v.notYet()
	}
	s.pins++
	s.reserved, s.sent, s.urgent, v.block = time.Time{}, time.Now(), false, s
	return int(record.Length), true
}

// sendable reports whether a block exists and is not known to be zeros.
func (v *view) sendable(number uint32) bool {
	record, known := v.cache.catalog.record(number)
	return !record.Zeros && (known || !v.cache.catalog.offer.Stream)
}

// Prefetch implements sendcore.Content.
func (v *view) Prefetch(numbers []uint32, repair bool) {
	c := v.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, number := range numbers { // so that none of them makes room for another
		if s := c.slots[encoding{number, v.symbolSize}]; s != nil && v.sendable(number) {
			c.touch(s)
		}
	}
	for _, number := range numbers {
		if v.sendable(number) && c.want(encoding{number, v.symbolSize}, repair, false) == nil {
			return
		}
	}
}

// Ahead implements sendcore.Content.
func (v *view) Ahead() int {
	c := v.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.repairOnly {
		return c.resident()
	}
	// The rest of the cache is for blocks that may yet need repair.
	return max(1, min(readAhead, c.capacity*3/5/max(c.views, 1)))
}

// resident returns how many blocks a one-way schedule may count on. Its destinations
// follow the same one, and the few other slots take up the drift between them.
func (c *cache) resident() int { return c.capacity - c.capacity/16 }
