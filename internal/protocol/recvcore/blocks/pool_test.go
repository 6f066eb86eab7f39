package blocks

import (
	"math/rand/v2"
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

// Whatever happens while jobs are under way, the pool counts just the chunks that someone has.
func TestThePoolNeverLeaks(t *testing.T) {
	const blocks, chunks = 4, 7
	for seed := range uint64(20) {
		random, inOrder := rand.New(rand.NewPCG(seed, 0)), seed%4 == 0
		r := newRig(t, blocks, chunks, inOrder)
		r.Holdings.Window = blocks
		r.Start(nil, 0, false)
		var running []*Work
		var saves []Save
		finishWork := func(i int) {
			w := running[i]
			countIntact(t, w.Symbols, w.SymbolSize)
			w.Result, w.Distinct = Settled+Result(random.IntN(3)), w.counted
			r.Finish(w, random.IntN(8) == 0)
			running = slices.Delete(running, i, i+1)
		}
		finishCheckpoint := func() {
			for _, s := range saves {
				countIntact(t, s.Symbols, s.SymbolSize)
			}
			r.Saved(saves, random.IntN(4) > 0)
			saves = nil
		}
		for step := range 300 {
			switch action := random.IntN(40); {
			case action < 20:
				r.add(random.Uint32N(blocks), random.IntN(k))
			case action < 26:
				r.ScheduleNext()
				if w, ok := r.Next(); ok {
					running = append(running, &w)
				}
			case action < 31 && len(running) > 0:
				finishWork(random.IntN(len(running)))
			case action < 37 && !inOrder:
				finishCheckpoint()
				saves = r.ToSave(r.now, action%2 == 0, true)
			case action == 37:
				r.Resize(symbolSize - random.IntN(2))
			case action == 38:
				r.Forget()
				r.Start(nil, 0, false)
			case action == 39:
				r.DropSymbols()
			}
			if held := chunksHeld(r.Blocks, running, saves); r.pool.used != held || held+len(r.pool.free) > chunks {
				t.Fatalf("seed %d, step %d: %d chunks are held, %d counted and %d free", seed, step, held, r.pool.used, len(r.pool.free))
			}
		}
		for finishCheckpoint(); len(running) > 0; {
			finishWork(0)
		}
	}
}

func chunksHeld(b *Blocks, running []*Work, saves []Save) int {
	held := map[*chunk]bool{}
	add := func(chunks []*chunk) {
		for _, c := range chunks {
			held[c] = true
		}
	}
	for _, p := range b.partial {
		add(p.chunks)
	}
	for _, w := range running {
		add(w.chunks)
	}
	for _, s := range saves {
		add(s.chunks)
	}
	return len(held)
}
