package main

import (
	"cmp"
	"os"
	"runtime/debug"
	"runtime/metrics"

	"downpour/internal/base/addrspace"
	"downpour/internal/protocol/index"
	"downpour/receiver"
	"downpour/sender"
)

const (
	// What may be held on top of --memory.
	bytesPerFile, bytesPerBlock = 300, 64
	// outsideHeap is the resident memory that Go's limit does not count: the
	// program's own code, and mapped pages of the store.
	outsideHeap = 20 << 20
	// leastHeadroom is the share of the live heap that is always left for garbage.
	// With less, the collector would run without a pause.
	leastHeadroom = 0.2
	// limitStep is the least change of the limit that is applied, since that stops all goroutines.
	limitStep = 1 << 20
	// Garbage may always grow to usualGarbage, and to leastGCPercent of the live heap.
	usualGarbage   = 8 << 20
	leastGCPercent = 25
	fullGCPercent  = 100
	// hugeFrom is the least content that gets huge pages. Less would leave much of each
	// page unused, and the kernel has to clear all of it.
	hugeFrom = 64 << 20
)

// A memoryLimit has the garbage collector keep the process within --memory and
// the allowance for the transfers under way. It is not safe for concurrent use.
type memoryLimit struct {
	base       int64
	allowances map[string]int64 // by transfer
	// useHugePages is called whenever a transfer is seen to be large.
	useHugePages func()
	// What the collector was last told.
	appliedLimit   int64
	appliedPercent int
}

func newMemoryLimit(memory int64, hugePages bool) *memoryLimit {
	memory = min(cmp.Or(memory, sender.DefaultMemory), addrspace.MaxMemory)
	m := &memoryLimit{base: memory - min(outsideHeap, memory/4), allowances: map[string]int64{}, appliedPercent: fullGCPercent}
	if m.useHugePages = func() {}; hugePages {
		m.useHugePages = reserveHugeHeap(memory)
	}
	m.apply()
	return m
}

func (m *memoryLimit) senderEvent(event sender.Event) {
	if e, ok := event.(sender.Started); ok {
		m.allow("", e.Files, e.Bytes)
	}
	m.apply()
}

func (m *memoryLimit) receiverEvent(event receiver.Event) {
	switch e := event.(type) {
	case receiver.Started:
		m.allow(e.ID, e.Files, e.Bytes)
	case receiver.Progress:
		m.allow(e.ID, e.Files, max(e.Bytes, e.Done))
	case receiver.Finished:
		delete(m.allowances, e.ID)
	}
	m.apply()
}

func (m *memoryLimit) allow(id string, files int, bytes int64) {
	if bytes >= hugeFrom || bytes < 0 { // a stream may have any size
		m.useHugePages()
	}
	m.allowances[id] = int64(files)*bytesPerFile + max(bytes, 0)/index.BlockSize*bytesPerBlock
}

// limit returns the memory limit, given the bytes of live heap. It always leaves headroom above them,
// which matters while a huge tree is being listed and its number of files is still unknown.
func (m *memoryLimit) limit(live int64) int64 {
	limit := m.base
	for _, allowance := range m.allowances {
		limit += allowance
	}
	return max(limit, live+int64(leastHeadroom*float64(live)))
}

// gcPercent returns how far the heap may grow before it is collected, given its live bytes and how many of
// those hold pointers. Go lets it double, because a collection usually costs as much as the heap is large.
// But buffers cost nothing to mark, and in a long transfer a trickle of garbage would double their memory.
func gcPercent(live, scannable int64) int {
	percent := fullGCPercent
	for percent > leastGCPercent && live*int64(percent/2)/100 >= max(scannable, usualGarbage) {
		percent /= 2
	}
	return percent
}

func (m *memoryLimit) apply() {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	metrics.Read(heap)
	live, scannable := int64(heap[0].Value.Uint64()), int64(heap[1].Value.Uint64())
	if limit := m.limit(live); max(limit-m.appliedLimit, m.appliedLimit-limit) >= limitStep {
		m.appliedLimit = limit
		debug.SetMemoryLimit(limit)
	}
	if percent := gcPercent(live, scannable); percent != m.appliedPercent && os.Getenv("GOGC") == "" {
		m.appliedPercent = percent
		debug.SetGCPercent(percent)
	}
}
