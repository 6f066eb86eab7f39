package blocks

import (
	"slices"

	"downpour/internal/protocol/index"
)

// Work is one block's turn with a worker.
type Work struct {
	Block  uint32
	Record index.Record
	// Decode asks to decode the block from Symbols, and with Stored also from those in
	// the store, to verify it and to write it.
	Decode, Stored bool
	SymbolSize     int
	Symbols        []Symbols
	// Otherwise, Local asks to compare what is on disk with the record. Failing that, a block of zeros is written.
	Local bool

	// Result is filled in by the worker. With Short, Distinct is how many different symbols there were.
	Result   Result
	Distinct int

	chunks     []*chunk
	counted    int // the tracker's count when it started
	generation int
}

// A Result is what came of the work on a block.
type Result uint8

// The results.
const (
	Absent  Result = iota // it is not on disk
	Settled               // it is verified and written
	Short                 // its symbols are not enough
	Wrong                 // they decode to other bytes, and the stored ones were discarded
)

// ScheduleNext queues the next block of a transfer that is written in order, if its turn has come.
func (b *Blocks) ScheduleNext() {
	if next := b.Holdings.Blocks.Held(); b.inOrder && next < b.offer.BlockLimit() {
		b.schedule(next)
	}
}

// Next returns a block to work on, which Finish must follow. It prefers decoding, which
// frees memory, to checking, which can wait.
func (b *Blocks) Next() (w Work, ok bool) {
	if w.Block, w.Decode = b.toDecode.Next(0); w.Decode {
		b.toDecode.Remove(w.Block, w.Block+1)
		b.backlog--
		if p := b.partial[w.Block]; p != nil {
			w.Symbols, w.chunks = share(p.chunks), slices.Clone(p.chunks)
		}
	} else if w.Block, ok = b.nextToCheck(); ok {
		b.toCheck.Remove(w.Block, w.Block+1)
	} else {
		return w, false
	}
	w.Record, _ = b.index.Record(w.Block)
	w.SymbolSize, w.Local, w.Stored = b.symbolSize, b.local.Has(w.Block), b.stored.count(w.Block, w.Record.Digest, b.symbolSize) > 0
	w.counted, w.generation = b.Holdings.Blocks.Have(w.Block), b.generation
	b.busy.Add(w.Block, w.Block+1)
	return w, true
}

func (b *Blocks) nextToCheck() (block uint32, ok bool) {
	if block, ok = b.toCheck.Next(b.checkFrom); ok {
		return block, true
	}
	return b.toCheck.Next(0)
}

// Finish enters the result of some work, or with failed only takes its symbols back.
func (b *Blocks) Finish(w *Work, failed bool) {
	b.pool.release(w.chunks)
	if w.generation != b.generation {
		return
	}
	if b.busy.Remove(w.Block, w.Block+1); failed {
		return
	}
	if w.Local {
		b.local.Remove(w.Block, w.Block+1)
		b.Holdings.Checking--
	}
	switch tracker := &b.Holdings.Blocks; {
	case w.Result == Settled:
		b.settle(w)
	case w.Result == Absent:
		tracker.Want(w.Block, w.Block+1)
	case w.SymbolSize != b.symbolSize:
	case w.Result == Short:
		tracker.Recount(w.Block, w.Distinct+tracker.Have(w.Block)-w.counted, w.Distinct)
	default:
		b.dropPartial(w.Block)
		b.stored.drop(w.Block, w.SymbolSize)
		delete(b.stored.byDigest, digestKey{w.Record.Digest, w.SymbolSize})
		tracker.Recount(w.Block, 0, 0)
	}
	b.schedule(w.Block)
}

func (b *Blocks) settle(w *Work) {
	b.dropPartial(w.Block)
	b.stored.drop(w.Block, w.SymbolSize)
	b.Holdings.Blocks.Settle(w.Block)
	b.written += int64(w.Record.Length)
	b.foundLocal = b.foundLocal || w.Local
	b.index.Written(w.Block)
}

// Busy reports whether a worker has one of the blocks.
func (b *Blocks) Busy() bool { return len(b.busy) > 0 }

// Idle reports whether no block has a worker or waits for one.
func (b *Blocks) Idle() bool { return len(b.toDecode)+len(b.toCheck)+len(b.busy) == 0 }

// Comparing reports whether blocks wait to be compared with the disk.
func (b *Blocks) Comparing() bool { return len(b.toCheck) > 0 && len(b.local) > 0 }

// FoundLocal reports whether any block was settled by what was on disk already.
func (b *Blocks) FoundLocal() bool { return b.foundLocal }
