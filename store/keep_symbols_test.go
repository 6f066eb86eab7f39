package store

import (
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

func (r *rig) symbolFiles() int {
	paths, _ := filepath.Glob(r.path(ownFolder + "/*/symbols-*.db"))
	return len(paths)
}

func keep(t *testing.T, tr *Transfer, symbols ...Symbols) {
	t.Helper()
	must(t, tr.Checkpoint(Checkpoint{Symbols: symbols}))
}

func TestSymbolsLastUntilTheirBlockIsDurable(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 2*mib)))
	d0, d1 := c.records[0].Digest, c.records[1].Digest
	tr := r.start(c)
	keep(t, tr, c.symbols(0, 10, 2, 4096), c.symbols(1, 1<<31, 1, 8))
	keep(t, tr, c.symbols(0, 5, 1, 4096), c.symbols(0, 99, 1, 16))
	must(t, tr.Close())

	tr = r.start(c)
	if got, want := tr.Kept(), []Kept{{0, d0, 16, 1, wire.Plain}, {0, d0, 4096, 3, wire.Plain}, {1, d1, 8, 1, wire.Plain}}; !slices.Equal(got, want) {
		t.Errorf("kept %v, want %v", got, want)
	}
	must(t, c.write(tr, 0))
	wantNumbers(t, loaded(t, tr, d0, 4096), 10, 11, 5)
	keep(t, tr)
	keep(t, tr, c.symbols(0, 6, 1, 4096)) // too late
	wantNumbers(t, loaded(t, tr, d0, 4096))
	wantNumbers(t, loaded(t, tr, d1, 8), 1<<31)

	must(t, c.write(tr, 1))
	if keep(t, tr); r.symbolFiles() > 0 || len(tr.Kept()) > 0 {
		t.Error("a symbol file outlives its blocks")
	}
}

func TestSymbolsOfEachFormAreKeptApart(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 500)))
	d := c.records[0].Digest
	forms := []wire.Form{
		wire.Plain,
		{Class: wire.Whole, Level: 1, Length: 400, Hash: 1},
		{Class: wire.Whole, Level: 1, Length: 400, Hash: 1 << 39},
		{Class: wire.Patch, Length: wire.MaxFormLength, Hash: 1},
		{Class: wire.ChunkList, Length: 7},
	}
	tr := r.start(c)
	var want []Kept
	for round := range 2 {
		for i, form := range forms {
			s := c.symbols(0, uint32(10*i+round), 1, 8)
			s.Form = form
			keep(t, tr, s)
		}
	}
	must(t, tr.Close())

	tr = r.start(c)
	for i, form := range forms {
		var ids []uint32
		must(t, tr.LoadForm(d, form, 8, func(id uint32, symbol []byte) {
			if slices.Equal(symbol, symbolFor(id, 8)) {
				ids = append(ids, id)
			}
		}))
		wantNumbers(t, ids, uint32(10*i), uint32(10*i+1))
		want = append(want, Kept{0, d, 8, 2, form})
	}
	if got := tr.Kept(); !slices.Equal(got, want) {
		t.Errorf("kept %v, want %v", got, want)
	}
	must(t, c.write(tr, 0))
	if keep(t, tr); r.symbolFiles() > 0 {
		t.Errorf("%v outlive their block", tr.Kept())
	}
	r.wantWarnings()
}

func TestSymbolsAreKnownByDigest(t *testing.T) {
	twin := noise(1, mib)
	r, c := newRig(t, Options{}), newContent(file("f", slices.Concat(twin, twin)))
	d := c.records[0].Digest
	tr := r.start(c)
	keep(t, tr, c.symbols(0, 1, 1, 8), c.symbols(1, 2, 1, 8))
	wantNumbers(t, loaded(t, tr, d, 8), 1, 2)
	must(t, c.write(tr, 0))
	keep(t, tr)
	wantNumbers(t, loaded(t, tr, d, 8), 2)
	must(t, tr.Close())

	// In a new listing, block 1 is another one, and the kept symbols are block 2's.
	shifted := newContent(file("e", noise(2, 2*mib)), file("f", twin))
	tr = r.start(shifted, 1)
	keep(t, tr)
	wantNumbers(t, loaded(t, tr, d, 8), 2)

	must(t, tr.Discard(d))
	keep(t, tr, shifted.symbols(2, 3, 1, 8))
	must(t, tr.Close())
	wantNumbers(t, loaded(t, r.begin(shifted.offer), d, 8), 3)
}

func TestOneCheckpointOfSeveralTransactions(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	const perRun, size = 1024, 1024
	var runs []Symbols
	for first := uint32(0); first*size <= maxCommitBytes; first += perRun {
		runs = append(runs, c.symbols(0, first, perRun, size))
	}
	tr := r.start(c)
	keep(t, tr, runs...)
	if got := len(loaded(t, tr, c.records[0].Digest, size)); got != len(runs)*perRun {
		t.Errorf("loaded %d symbols", got)
	}
	runs[0].IDs = runs[0].IDs[1:]
	wantError(t, tr.Checkpoint(Checkpoint{Symbols: runs[:1]}), "not a run")
}

func TestManySymbolFilesWithFewDescriptors(t *testing.T) {
	const files = 2 * maxOpenSymbolFiles
	r := newRig(t, Options{})
	tr := r.begin(Offer{})
	round := func(id uint32) (all []Symbols) {
		for n := range uint32(files) {
			all = append(all, Symbols{Block: n * blocksPerSymbolFile, Digest: index.Digest{byte(n)}, SymbolSize: 8, IDs: []uint32{id}, Data: [][]byte{symbolFor(id, 8)}})
		}
		return all
	}
	keep(t, tr, round(0)...)
	var readers errgroup.Group
	for range 3 {
		readers.Go(func() error {
			for n := range files {
				if ids := loaded(t, tr, index.Digest{byte(n)}, 8); !slices.Contains(ids, 0) {
					t.Errorf("symbol file %d has %v", n, ids)
				}
			}
			return nil
		})
	}
	keep(t, tr, round(1)...)
	must(t, readers.Wait())
	if kept, open := len(tr.Kept()), descriptors(r.out); kept != files || open > maxOpenSymbolFiles+20 {
		t.Errorf("%d blocks kept, %d files open", kept, open)
	}
}

func TestACheckpointDoesNotRewriteEarlierSymbols(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	const rounds, count, size = 12, 100, 1024
	tr := r.start(c)
	for round := range rounds {
		var segments []Symbols
		for i := range 1 + round%3 {
			segments = append(segments, c.symbols(0, uint32((3*round+i)*count), count, size))
		}
		keep(t, tr, segments...)
		// The next transaction writes the last leaf again, so that must hold no segment.
		must(t, tr.symbols.file(0).transact(true, func(_ *boltFile, tx *bolt.Tx) error {
			tx.OnCommit(func() {
				if stats := tx.Stats(); stats.GetPageAlloc() >= count*size {
					t.Errorf("after round %d, an empty value costs %d bytes", round, stats.GetPageAlloc())
				}
			})
			return addSpacers(tx.Bucket(segmentsBucket))
		}))
	}
	must(t, tr.Close())
	if got := len(loaded(t, r.start(c), c.records[0].Digest, size)); got != 2*rounds*count {
		t.Errorf("loaded %d symbols", got)
	}
}
