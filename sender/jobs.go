package sender

import (
	"slices"
	"sync"
)

// A jobQueue holds the work for a cache's workers. In falling priority that is urgent
// slots, prefetched slots, blocks to size for a compressed pass, pages to hash, and all
// other blocks to hash. The cache's lock guards it.
type jobQueue struct {
	added sync.Cond

	urgent, prefetched []*slot
	pages              []uint32
	// hashAll says to hash every block. Those below hashFrom have been handed out.
	hashAll  bool
	hashFrom uint32
	// The blocks below sizeFrom have been handed out to be sized.
	sizeFrom uint32
	reading  map[uint32]int // how many workers are reading each block
}

// addSlot queues a slot to be filled, unless it is queued or being filled already. An
// urgent slot that was only prefetched moves ahead.
func (q *jobQueue) addSlot(s *slot, urgent bool) {
	if i := slices.Index(q.prefetched, s); urgent && i >= 0 {
		q.prefetched, s.busy = slices.Delete(q.prefetched, i, i+1), false
	}
	s.urgent = s.urgent || urgent
	if s.busy {
		return
	}
	if s.busy = true; s.urgent {
		q.urgent = append(q.urgent, s)
	} else {
		q.prefetched = append(q.prefetched, s)
	}
	q.added.Signal()
}

// addPage queues the blocks of a page to be hashed.
func (q *jobQueue) addPage(page uint32) {
	if !slices.Contains(q.pages, page) {
		q.pages = append(q.pages, page)
		q.added.Broadcast()
	}
}

// addAll queues every block to be hashed.
func (q *jobQueue) addAll() {
	if !q.hashAll {
		q.hashAll = true
		q.added.Broadcast()
	}
}

// nextSlot returns the slot to fill next, or nil.
func (q *jobQueue) nextSlot() (s *slot) {
	for _, queue := range [...]*[]*slot{&q.urgent, &q.prefetched} {
		if len(*queue) > 0 {
			s, *queue = (*queue)[0], (*queue)[1:]
			return s
		}
	}
	return nil
}

// nextUnsized returns a block whose compressed length the plan of a pass needs.
func (q *jobQueue) nextUnsized(c *catalog) (uint32, bool) {
	if !c.offer.Compressed || q.sizeFrom == c.offer.Blocks {
		return 0, false
	}
	q.sizeFrom++
	return q.sizeFrom - 1, true
}

// nextUnhashed returns a block that has no record in the catalog, and that nobody is reading.
func (q *jobQueue) nextUnhashed(c *catalog) (uint32, bool) {
	available := func(block uint32) bool {
		_, hashed := c.record(block)
		return !hashed && q.reading[block] == 0
	}
	for ; len(q.pages) > 0; q.pages = q.pages[1:] {
		for block, end := c.offer.BlocksOf(q.pages[0]); block < end; block++ {
			if available(block) {
				return block, true
			}
		}
	}
	for ; q.hashAll && q.hashFrom < c.offer.Blocks; q.hashFrom++ {
		if available(q.hashFrom) {
			return q.hashFrom, true
		}
	}
	return 0, false
}

func (q *jobQueue) beginRead(block uint32) { q.reading[block]++ }

func (q *jobQueue) endRead(block uint32) {
	if q.reading[block]--; q.reading[block] == 0 {
		delete(q.reading, block)
	}
}
