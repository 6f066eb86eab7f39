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
)

// A memoryLimit has the garbage collector keep the process within --memory and
// the allowance for the transfers under way. It is not safe for concurrent use.
type memoryLimit struct {
	base       int64
	allowances map[string]int64 // by transfer
}

func newMemoryLimit(memory int64) *memoryLimit {
	memory = min(cmp.Or(memory, sender.DefaultMemory), addrspace.MaxMemory)
	m := &memoryLimit{base: memory - min(outsideHeap, memory/4), allowances: map[string]int64{}}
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

func (m *memoryLimit) apply() {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetMemoryLimit(m.limit(int64(live[0].Value.Uint64())))
}
