package blocks

import (
	"slices"
	"testing"
)

func TestAPoolTakesItsShareOfTheMemory(t *testing.T) {
	const memory = 100 * chunkSize
	if store, pipe := NewPool(memory, false, false), NewPool(memory, true, false); store.size() != 50 || pipe.size() != 70 {
		t.Errorf("it has %d chunks beside a store, and %d for a pipe", store.size(), pipe.size())
	}
}

func TestAPoolUsesItsChunksAgain(t *testing.T) {
	p, symbol := &Pool{capacity: 1}, make([]byte, chunkSize)
	first := p.get()
	if p.release([]*chunk{first}); cap(first.Data) != chunkSize {
		t.Errorf("a new chunk has room for %d bytes", cap(first.Data))
	}
	allocations := testing.AllocsPerRun(10, func() {
		c := p.get()
		p.put(c, 1, symbol)
		p.release([]*chunk{c})
	})
	if allocations != 0 {
		t.Errorf("a chunk that is used again costs %v allocations", allocations)
	}
}

func TestAPoolForIDsKeepsNoBytes(t *testing.T) {
	p := NewPool(2*chunkSize, false, true)
	c := p.get()
	if p.put(c, 7, make([]byte, symbolSize)); cap(c.Data) > 0 || !slices.Equal(c.IDs, []uint32{7}) || p.get() != nil {
		t.Errorf("the chunk has the ids %v and room for %d bytes", c.IDs, cap(c.Data))
	}
}

func TestReservedMemoryIsTakenFromTheSymbols(t *testing.T) {
	p := &Pool{capacity: 8}
	var chunks []*chunk
	for range 8 {
		chunks = append(chunks, p.get())
	}
	p.release(chunks[:2])
	if !p.Reserve(chunkSize-1) || p.size() != 8 || len(p.free) != 2 {
		t.Error("less than a chunk should cost nothing")
	}
	if !p.Reserve(4*chunkSize) || p.get() != nil || len(p.free) > 0 {
		t.Error("half of the pool should be set aside, and the unused chunks let go")
	}
	if p.Reserve(3*chunkSize) || !p.Reserve(2*chunkSize) {
		t.Error("just a quarter of the pool should always be left for symbols")
	}
	if p.release(chunks[2:]); len(p.free) != 2 {
		t.Errorf("a pool of 2 chunks keeps %d", len(p.free))
	}
	p.Unreserve(4 * chunkSize)
	p.Unreserve(2 * chunkSize)
	if p.Unreserve(chunkSize - 1); p.size() != 8 {
		t.Errorf("the pool is back at %d chunks", p.size())
	}
}

func TestMemoryForIsEnoughAndNotMuchMore(t *testing.T) {
	for reserved := int64(4 << 20); reserved < 1<<36; reserved += reserved/16 + 1 {
		memory := MemoryFor(reserved)
		if !NewPool(memory, false, true).Reserve(reserved) || NewPool(memory*9/10, false, true).Reserve(reserved) {
			t.Errorf("%d bytes are the wrong memory for reserving %d", memory, reserved)
		}
	}
}
