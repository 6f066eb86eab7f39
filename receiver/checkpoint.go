package receiver

import (
	"slices"
	"time"

	"downpour/internal/base/spans"
	"downpour/store"
)

// Most blocks decode soon, so a checkpoint leaves out symbols that have waited for
// less than youngFor. The two together leave over half a second for the syncs, of
// the two that a crash may cost.
const (
	checkpointEvery = 700 * time.Millisecond
	youngFor        = 600 * time.Millisecond
	// reviewEvery is how often a transfer looks at its timeouts, and at every other look it is due.
	reviewEvery = checkpointEvery / 2
)

// keptState is what the store had of a transfer at its start.
type keptState struct {
	resumed bool
	done    int64
	pages   map[uint32][]byte
	symbols []store.Kept
}

func readKept(disk *store.Transfer) keptState {
	k := keptState{pages: disk.Pages(), symbols: disk.Kept()}
	k.done, k.resumed = disk.Resumed()
	return k
}

// A saving is the symbols of one block that a checkpoint moves to the store.
type saving struct {
	partial *partial
	loans   []loan
}

// checkpoint makes the progress durable, moves the symbols of undecoded blocks from
// memory to the store, and publishes the files that are whole. Blocks that wait for
// a worker stay in memory, unless this is the last checkpoint.
func (t *transfer) checkpoint(last bool) error {
	if t.ordered {
		return nil
	}
	var c store.Checkpoint
	var savings []saving
	t.locked(func() {
		c = store.Checkpoint{Pages: t.unsaved, Done: t.done(), Vouched: t.vouched()}
		t.unsaved = map[uint32][]byte{}
		savings = t.borrowSymbols(&c, last)
	})
	err := t.disk.Checkpoint(c)
	t.locked(func() {
		for _, s := range savings {
			t.pool.giveBack(s.loans)
			if p := s.partial; err == nil && t.partial[p.number] == p {
				t.pool.giveBack(s.loans) // the partial's own use of them
				p.chunks, p.stored = slices.Delete(p.chunks, 0, p.saving), true
			}
			s.partial.saving = 0
		}
	})
	return err
}

func (t *transfer) borrowSymbols(c *store.Checkpoint, all bool) (savings []saving) {
	now := t.now()
	for block, p := range t.partial {
		r, described := t.record(block)
		young := now-p.since < youngFor && !t.pool.tight()
		if !described || len(p.chunks) == 0 || !all && (young || t.busy.Has(block) || t.toDecode.Has(block)) {
			continue
		}
		p.saving = len(p.chunks)
		s := saving{p, borrow(nil, p.chunks)}
		symbols := store.Symbols{Block: block, Digest: r.Digest, SymbolSize: t.symbolSize}
		for _, l := range s.loans {
			symbols.IDs, symbols.Data = append(symbols.IDs, l.ids...), append(symbols.Data, l.data)
		}
		savings, c.Symbols = append(savings, s), append(c.Symbols, symbols)
	}
	return savings
}

// vouched returns a test of whether one run has vouched, by now, for all of some blocks.
func (t *transfer) vouched() func(first, end uint32) bool {
	var byRun []spans.Set
	for _, n := range t.runs {
		// If the end record is what let the run in, it is only a claim until the whole index bears it out.
		if !t.chosenByEnd(&n.Offer) || t.provesEnd(n) {
			byRun = append(byRun, slices.Clone(n.Pages.Settled()))
		}
	}
	return func(first, end uint32) bool {
		return slices.ContainsFunc(byRun, func(pages spans.Set) bool {
			return pages.Covers(t.offer.PageOf(first), t.offer.PagesBefore(end))
		})
	}
}
