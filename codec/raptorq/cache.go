package raptorq

import (
	"sync"
	"unsafe"
)

// cacheLimit bounds each of the two caches, in bytes. It is enough for every K' up to
// 1,800 at once, or for two of the largest.
const cacheLimit = 8 << 20

var (
	codes         = cache[*code]{limit: cacheLimit}
	encodingPlans = cache[*encodingPlan]{limit: cacheLimit}
)

// A cache keeps an immutable value for each K', and drops the least recently used
// when they outgrow its limit. It is safe for concurrent use.
type cache[V interface{ bytes() int }] struct {
	limit int

	mu      sync.Mutex
	size    int
	clock   uint64
	entries [len(blockSizes)]cacheEntry[V]
}

type cacheEntry[V any] struct {
	value V
	used  uint64 // the clock at its last use, or zero if the entry is empty
}

// get returns the value for p. Building holds no lock, so that a large K' delays no other.
func (c *cache[V]) get(p params, build func(params) V) V {
	value, ok := c.lookup(p.index)
	if !ok {
		value = build(p)
		c.insert(p.index, value)
	}
	return value
}

func (c *cache[V]) lookup(index int) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry := &c.entries[index]
	if entry.used == 0 {
		return value, false
	}
	c.clock++
	entry.used = c.clock
	return entry.value, true
}

func (c *cache[V]) insert(index int, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[index].used != 0 {
		return // another goroutine built it meanwhile
	}
	c.clock++
	c.entries[index] = cacheEntry[V]{value, c.clock}
	c.size += value.bytes()
	for c.size > c.limit {
		oldest := &c.entries[index]
		for i := range c.entries {
			if entry := &c.entries[i]; entry.used != 0 && entry.used < oldest.used {
				oldest = entry
			}
		}
		c.size -= oldest.value.bytes()
		*oldest = cacheEntry[V]{}
	}
}

// sliceBytes returns the memory that s holds.
func sliceBytes[E any](s []E) int { return cap(s) * int(unsafe.Sizeof(s[0])) }
