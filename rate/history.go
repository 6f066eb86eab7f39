package rate

import (
	"sort"
	"time"
)

// history remembers when recent packets left, so that packets need no timestamps.
type history struct {
	batches []batch // a ring, whose length is a power of two
	count   uint64  // batches ever added
	oldest  uint64  // the first of them still in the ring
	next    uint64  // the next packet's number
	bytes   uint64  // all that was sent
}

// A batch is packets of one size that left together.
type batch struct {
	first  uint64
	before uint64 // bytes sent before it
	at     time.Duration
	size   int
}

// A departure is one packet's entry in the history.
type departure struct {
	at    time.Duration
	bytes uint64 // sent up to and including it
	ahead int    // bytes in front of it in its batch
	size  int
}

const (
	// The ring grows until it spans historySpan, which is more than any round trip, or holds
	// maxBatches. Batches less than batchGrain apart are merged, so a full ring spans at least 3 s.
	historySpan = 8 * time.Second
	maxBatches  = 1 << 16
	batchGrain  = 50 * time.Microsecond
)

func (h *history) batch(i uint64) *batch { return &h.batches[i&uint64(len(h.batches)-1)] }

func (h *history) add(now time.Duration, first uint64, packets, bytes int) {
	b := batch{first, h.bytes, now, bytes / packets}
	follows := h.count > 0 && first == h.next
	h.next, h.bytes = first+uint64(packets), h.bytes+uint64(bytes)
	if follows {
		if last := h.batch(h.count - 1); last.size == b.size && now-last.at < batchGrain {
			return
		}
	}
	if h.count-h.oldest == uint64(len(h.batches)) {
		h.makeRoom(now)
	}
	*h.batch(h.count) = b
	h.count++
}

func (h *history) makeRoom(now time.Duration) {
	if n := len(h.batches); n == maxBatches || n > 0 && now-h.batch(h.oldest).at > historySpan {
		h.oldest++
		return
	}
	old := *h
	h.batches = make([]batch, max(2*len(old.batches), 64))
	for i := h.oldest; i < h.count; i++ {
		*h.batch(i) = *old.batch(i)
	}
}

// find looks up a packet. It fails for one not yet sent or long forgotten.
func (h *history) find(seq uint64) (departure, bool) {
	later := sort.Search(int(h.count-h.oldest), func(i int) bool { return h.batch(h.oldest+uint64(i)).first > seq })
	if later == 0 || seq >= h.next {
		return departure{}, false
	}
	b := h.batch(h.oldest + uint64(later) - 1)
	ahead := int(seq-b.first) * b.size
	return departure{b.at, b.before + uint64(ahead+b.size), ahead, b.size}, true
}
