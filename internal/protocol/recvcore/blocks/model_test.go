package blocks

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const modelBlocks = 4

// modelForms are more rivals of each class than a block keeps.
var modelForms = []wire.Form{
	wire.Plain, wire.Plain, wire.Plain,
	formOf(wire.Whole, 1, 3), formOf(wire.Whole, 2, 5), formOf(wire.Whole, 3, 9), formOf(wire.Whole, 4, 9),
	formOf(wire.Patch, 5, 2), formOf(wire.Patch, 6, 4), formOf(wire.Patch, 7, 4), formOf(wire.Patch, 8, 9),
	formOf(wire.ChunkList, 9, 2), formOf(wire.ChunkList, 9, 2), formOf(wire.ChunkList, 10, 3),
}

// A model does to some blocks whatever their senders, their workers and their store might.
type model struct {
	*rig
	random  *rand.Rand
	running []*Work
	saves   []Save
	// failing lets jobs fail and symbols be dropped, as when a transfer ends in an error.
	failing bool
}

func (m *model) start() {
	var local spans.Set
	if !m.inOrder {
		local.Add(0, m.random.Uint32N(modelBlocks))
	}
	m.Start(local, 0, m.random.IntN(4) > 0)
}

func (m *model) step() {
	switch action := m.random.IntN(44); {
	case action < 20:
		m.addForm(m.random.Uint32N(modelBlocks), modelForms[m.random.IntN(len(modelForms))], m.random.IntN(k/2))
	case action < 26:
		m.startWork()
	case action < 32 && len(m.running) > 0:
		m.finishWork(m.random.IntN(len(m.running)), m.random.IntN(4) == 0)
	case action < 37 && !m.inOrder:
		m.finishCheckpoint()
		m.saves = m.ToSave(m.now, action%2 == 0, true)
	case action == 37:
		m.Resize(symbolSize - m.random.IntN(2))
	case action == 38:
		m.Forget()
		m.start()
	case action == 39 && m.failing:
		m.DropSymbols()
	case action > 41:
		flow := m.random.IntN(4) > 0
		m.SetForms(flow, flow && m.random.IntN(4) > 0)
	}
	m.Search(Search{Match: m.random.IntN(4) > 0, Reach: uint32(m.random.IntN(2)) * index.MaxBlocks})
}

func (m *model) startWork() bool {
	m.ScheduleNext()
	w, ok := m.Next()
	if ok {
		m.running = append(m.running, &w)
	}
	return ok
}

// finishWork ends a job with any result that it can have, or if lucky with the best.
func (m *model) finishWork(i int, lucky bool) {
	w := m.running[i]
	countIntact(m.t, w.Symbols, w.SymbolSize)
	results := []Result{Settled, Absent, Absent}
	if w.Decode {
		results = [][]Result{
			wire.Whole:     {Settled, Short, Wrong},
			wire.Patch:     {Settled, Short, Wrong, Misfit, Misled},
			wire.ChunkList: {Matched, Matched, Matched, Settled, Short, Wrong, Misled},
		}[w.Form.Class]
	}
	if w.Result, w.Distinct = results[0], w.counted; !lucky {
		w.Result = results[m.random.IntN(len(results))]
	}
	if w.Result == Matched {
		w.Match = form.Match{Missing: someChunks, Found: m.random.IntN(blockSize)}
	}
	m.Finish(w, m.failing && m.random.IntN(8) == 0)
	m.running = slices.Delete(m.running, i, i+1)
}

func (m *model) finishCheckpoint() {
	for _, s := range m.saves {
		countIntact(m.t, s.Symbols, s.SymbolSize)
	}
	m.Saved(m.saves, m.random.IntN(4) > 0)
	m.saves = nil
}

// serve plays an honest sender and a sound disk for one round.
func (m *model) serve() {
	for m.finishCheckpoint(); len(m.running) > 0 || m.startWork(); {
		m.finishWork(0, true)
	}
	if !m.inOrder {
		m.checkpoint()
	}
	m.Search(Search{Match: true, Reach: index.MaxBlocks})
	for class, usual := range []wire.Form{wire.Whole: wire.Plain, wire.Patch: modelForms[7], wire.ChunkList: modelForms[11]} {
		for _, need := range m.needs(wire.Class(class)) {
			f, symbols := usual, usual.Symbols(blockSize, m.symbolSize)
			if need.Symbols > 0 {
				f, symbols = modelForms[slices.IndexFunc(modelForms, func(f wire.Form) bool { return f.Tag() == need.Form })], need.Symbols
			}
			if f != wire.Plain && class == int(wire.Whole) && m.wantsPlain(need.First) {
				m.t.Fatalf("block %d can be sent only plain, and %+v is asked for", need.First, need)
			}
			if class == int(wire.Whole) || m.Holdings.Updating {
				m.addForm(need.First, f, symbols)
			}
		}
	}
}

// Whatever happens while jobs are under way, the pool counts just the chunks that someone
// has, and a sender that then meets the needs gets every block settled.
func TestBlocksNeitherLeakNorStall(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			chunks := 7 + int(seed%3)*20
			m := &model{rig: newRig(t, modelBlocks, chunks, seed%4 == 0), random: rand.New(rand.NewPCG(seed, 0))}
			m.Holdings.Window, m.failing = modelBlocks, seed%5 == 0
			m.SetForms(true, true)
			m.start()
			for step := range m.random.IntN(200) {
				m.step()
				if held := chunksHeld(m.Blocks, m.running, m.saves); m.pool.used != held || held+len(m.pool.free) > chunks {
					t.Fatalf("step %d: %d chunks are held, %d counted and %d free", step, held, m.pool.used, len(m.pool.free))
				}
			}
			for range 20 {
				m.serve()
			}
			if m.failing {
				return
			}
			if m.Written() != modelBlocks*blockSize || m.HasSymbols() || len(m.forms)+len(m.update.matched)+m.update.lackingCount > 0 {
				t.Errorf("%v are settled, with symbols of %d forms in memory, the forms %v and the update %+v",
					m.Holdings.Blocks.Settled(), len(m.partial), m.forms, m.update)
			}
		})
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
