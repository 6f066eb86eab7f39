package blocks

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// Unless a test says otherwise, a block takes k symbols, which fill two chunks.
const (
	symbolSize = 8 << 10
	perChunk   = chunkSize / symbolSize
	k          = 2 * perChunk
	blockSize  = k * symbolSize
)

// A fakeIndex has the records that a test gives it.
type fakeIndex struct {
	records map[uint32]index.Record
	// withheld are the blocks that may not be written yet.
	withheld spans.Set
	written  []uint32
}

func (x *fakeIndex) Record(block uint32) (index.Record, bool) {
	r, ok := x.records[block]
	return r, ok
}

func (x *fakeIndex) Described() (blocks spans.Set) {
	for block := range x.records {
		blocks.Add(block, block+1)
	}
	return blocks
}

func (x *fakeIndex) Length(block uint32) int { return int(x.records[block].Length) }

func (x *fakeIndex) Release(block uint32) (index.Record, bool) {
	r, ok := x.records[block]
	return r, ok && !x.withheld.Has(block)
}

func (x *fakeIndex) Written(block uint32) { x.written = append(x.written, block) }

func recordOf(block uint32) index.Record {
	return index.Record{Digest: index.Sum(fmt.Append(nil, block)), Offset: int64(block) * blockSize, Length: blockSize}
}

func span(first, end uint32) spans.Set { return spans.Set{{First: first, End: end}} }

// A rig is the blocks of one transfer, with all of their records.
type rig struct {
	*Blocks
	t      *testing.T
	index  *fakeIndex
	now    time.Duration
	nextID uint32
}

// newRig returns blocks that have not been started, with a pool of so many chunks. When
// the test ends, they must give all of those back.
func newRig(t *testing.T, blocks uint32, chunks int, inOrder bool) *rig {
	x := &fakeIndex{records: map[uint32]index.Record{}}
	for block := range blocks {
		x.records[block] = recordOf(block)
	}
	offer := wire.Offer{Blocks: blocks, Bytes: int64(blocks) * blockSize, SymbolSize: symbolSize}
	r := &rig{Blocks: New(&offer, inOrder, &Pool{capacity: chunks}, x), t: t, index: x}
	r.Adopt(nil)
	t.Cleanup(func() {
		if r.DropSymbols(); r.pool.used != 0 && !t.Failed() {
			t.Errorf("%d chunks were not given back", r.pool.used)
		}
	})
	return r
}

// started returns a rig that has ample memory, and nothing on disk.
func started(t *testing.T, blocks uint32) *rig {
	r := newRig(t, blocks, 1000, false)
	r.Start(nil, 0, false)
	return r
}

// add gives a block new symbols, each filled with its id, and returns the answer to the last.
func (r *rig) add(block uint32, symbols int) (room, work bool) {
	return r.addForm(block, wire.Plain, symbols)
}

func (r *rig) addForm(block uint32, f wire.Form, symbols int) (room, work bool) {
	for range symbols {
		r.nextID++
		symbol := bytes.Repeat([]byte{byte(r.nextID)}, f.SymbolSize(r.symbolSize))
		room, work = r.Add(r.now, &wire.Block{Number: block, ID: r.nextID, Form: f, Symbol: symbol})
	}
	return room, work
}

func (r *rig) wantAdd(block uint32, symbols int, wantRoom, wantWork bool) {
	r.t.Helper()
	if room, work := r.add(block, symbols); room != wantRoom || work != wantWork {
		r.t.Fatalf("for block %d, room is %v and work is %v", block, room, work)
	}
}

// next returns the next work, which must be on this block and of this kind.
func (r *rig) next(block uint32, decode bool) *Work {
	r.t.Helper()
	w, ok := r.Next()
	if !ok || w.Block != block || w.Decode != decode || w.Record != r.index.records[block] {
		r.t.Fatalf("the next work is on block %d (%v) with Decode %v, want block %d with %v", w.Block, ok, w.Decode, block, decode)
	}
	return &w
}

func (r *rig) decode(block uint32) *Work { r.t.Helper(); return r.next(block, true) }
func (r *rig) check(block uint32) *Work  { r.t.Helper(); return r.next(block, false) }

func (r *rig) finish(w *Work, result Result) {
	w.Result = result
	r.Finish(w, false)
}

func (r *rig) wantNoWork() {
	r.t.Helper()
	if w, ok := r.Next(); ok {
		r.t.Fatalf("there is work on block %d", w.Block)
	}
}

// checkpoint stores all symbols that the last checkpoint would.
func (r *rig) checkpoint() { r.Saved(r.ToSave(r.now, true, true), true) }

func whole(first, end uint32) wire.Need { return wire.Need{First: first, End: end} }

func more(block uint32, symbols int) wire.Need {
	return wire.Need{First: block, End: block + 1, Symbols: symbols}
}

func (r *rig) wantNeeds(want ...wire.Need) {
	r.t.Helper()
	if got := r.Holdings.Blocks.Needs(nil, r.offer.Blocks, 100); !slices.Equal(got, want) {
		r.t.Fatalf("the needs are %v, want %v", got, want)
	}
}

func (r *rig) wantChunks(want int) {
	r.t.Helper()
	if r.pool.used != want {
		r.t.Fatalf("%d chunks are in use, want %d", r.pool.used, want)
	}
}

// countIntact returns how many symbols there are, and checks that each still has its bytes.
func countIntact(t *testing.T, symbols []Symbols, size int) (count int) {
	t.Helper()
	for _, some := range symbols {
		for i, id := range some.IDs {
			if symbol := some.Data[i*size:][:size]; symbol[0] != byte(id) || symbol[size-1] != byte(id) {
				t.Fatalf("symbol %d was overwritten while a job had it", id)
			}
			count++
		}
	}
	return count
}
