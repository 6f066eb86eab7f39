package blocks

import (
	"slices"

	"downpour/internal/protocol/form"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// Work is one block's turn with a worker.
type Work struct {
	Block  uint32
	Record index.Record
	// Decode asks to decode a Form of the block from Symbols, and with Stored also from those
	// in the store, to make the block from that, to verify it and to write it.
	Decode, Stored bool
	Form           wire.Form
	SymbolSize     int
	Symbols        []Symbols
	// Otherwise, Local asks to compare what is on disk with the record. Failing that, a block of zeros is written.
	Local bool

	// Result is filled in by the worker. With Short, Distinct is how many different symbols there were.
	Result   Result
	Distinct int
	// Match is what the old files hold. The worker fills it in for a chunk list, and is given it for a patch.
	Match form.Match
	// Reused is the bytes of a Settled block that were found on disk.
	Reused int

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
	Matched               // its chunk list has been compared with the old files, which lack some chunks
	Misfit                // the patch lacks some that are missing, and the stored symbols were discarded
	Misled                // what was found in the old files does not give its digest
)

// ScheduleNext queues the next block of a transfer that is written in order, if its turn has come.
func (b *Blocks) ScheduleNext() {
	if next := b.Holdings.Blocks.Held(); b.inOrder && next < b.offer.BlockLimit() {
		b.schedule(next)
	}
}

// Next returns a block to work on, which Finish must follow. It prefers decoding, which
// frees memory, to matching, which lets the sender go on, and that to checking, which can wait.
func (b *Blocks) Next() (w Work, ok bool) {
	var class wire.Class
	if w.Block, class, w.Decode = b.nextToDecode(); w.Decode {
		w.Form = b.leading(w.Block, class)
		if p := b.partial[formKey{w.Block, w.Form}]; p != nil {
			w.Symbols, w.chunks = share(p.chunks), slices.Clone(p.chunks)
		}
		if class == wire.Patch {
			w.Match = b.update.matched[w.Block].Match
		}
	} else if w.Block, ok = b.nextToCheck(); ok {
		b.toCheck.Remove(w.Block, w.Block+1)
	} else {
		return w, false
	}
	w.Record, _ = b.index.Record(w.Block)
	w.SymbolSize, w.Local = w.Form.SymbolSize(b.symbolSize), b.local.Has(w.Block)
	w.Stored = b.stored.count(formKey{w.Block, w.Form}, w.Record.Digest, b.symbolSize) > 0
	w.counted, w.generation = b.tracker(w.Form.Class).Have(w.Block), b.generation
	b.busy.Add(w.Block, w.Block+1)
	return w, true
}

// nextToDecode takes a block from the queues. One whose symbols have been dropped meanwhile is passed over.
func (b *Blocks) nextToDecode() (block uint32, class wire.Class, ok bool) {
	for block, ok = b.toDecode.Next(0); ok; block, ok = b.toDecode.Next(0) {
		b.toDecode.Remove(block, block+1)
		b.backlog--
		if class = b.decodable(block); class != wire.Classes {
			return block, class, true
		}
		b.schedule(block)
	}
	u := &b.update
	for u.mayMatch() {
		block, _ = u.toMatch.Next(0)
		if u.toMatch.Remove(block, block+1); b.Holdings.Lists.Complete(block) {
			return block, wire.ChunkList, true
		}
	}
	return 0, 0, false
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
	class := w.Form.Class
	switch tracker := b.tracker(class); {
	case w.Result == Settled:
		b.settle(w)
	case w.Result == Absent:
		b.ask(w.Block, w.Block+1)
	case w.Result == Matched:
		b.matchDone(w)
	case w.Result == Misled:
		b.askWhole(w.Block)
	case w.Result != Short:
		b.discard(w)
	case w.SymbolSize == w.Form.SymbolSize(b.symbolSize) && w.Form == b.leading(w.Block, class):
		tracker.Recount(w.Block, w.Distinct+tracker.Have(w.Block)-w.counted, w.Distinct)
		if class == wire.Whole && w.Form != wire.Plain && b.wantsPlain(w.Block) && !tracker.Complete(w.Block) {
			b.lead(formKey{w.Block, wire.Plain})
		}
	}
	b.schedule(w.Block)
}

// discard drops symbols that were of no use. A block whose form was wrong is asked for plain.
func (b *Blocks) discard(w *Work) {
	if w.Stored {
		b.stored.drop(w.Block)
		delete(b.stored.byDigest, w.Record.Digest)
	}
	if w.SymbolSize == w.Form.SymbolSize(b.symbolSize) {
		b.dropPartial(formKey{w.Block, w.Form})
	}
	switch {
	case w.Result == Misfit:
		b.misfit(w.Block)
	case w.Form != wire.Plain:
		b.Holdings.Plain.Add(w.Block, w.Block+1)
		b.askWhole(w.Block)
	}
	b.elect(w.Block)
}

// reused returns the bytes of a settled block that did not have to be fetched: those that were
// found on disk, and of the rest the share that an earlier try had left as symbols.
func (b *Blocks) reused(w *Work) int64 {
	found, length := int64(w.Reused), int64(w.Record.Length)
	if !w.Decode || !w.Stored {
		return found
	}
	enough := w.Form.Symbols(int(length), b.symbolSize)
	kept := min(countOf(b.stored.byDigest[w.Record.Digest], w.Form, b.symbolSize), enough)
	return found + (length-found)*int64(kept)/int64(enough)
}

func (b *Blocks) settle(w *Work) {
	b.leaveUpdate(w.Block)
	b.finish(w.Block, wire.Whole)
	b.stored.drop(w.Block)
	b.Holdings.Plain.Remove(w.Block, w.Block+1)
	b.written += int64(w.Record.Length)
	b.Holdings.Reused += b.reused(w)
	b.foundLocal = b.foundLocal || w.Local
	if w.Form.Class == wire.ChunkList {
		b.update.fruitless = 0
	}
	b.index.Written(w.Block)
}

// Busy reports whether a worker has one of the blocks.
func (b *Blocks) Busy() bool { return len(b.busy) > 0 }

// Idle reports whether no block has a worker or waits for one.
func (b *Blocks) Idle() bool {
	return len(b.toDecode)+len(b.toCheck)+len(b.busy) == 0 && !b.update.mayMatch()
}

// Comparing reports whether blocks wait to be compared with the disk.
func (b *Blocks) Comparing() bool { return len(b.toCheck) > 0 && len(b.local) > 0 }

// FoundLocal reports whether any block was settled by what was on disk already.
func (b *Blocks) FoundLocal() bool { return b.foundLocal }
