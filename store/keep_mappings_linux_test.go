package store

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"downpour/internal/protocol/index"
)

// limitMappings gives a test, which must not be parallel, the address space of a 32-bit process.
func limitMappings(t *testing.T) {
	if strconv.IntSize > 32 {
		before := processMappings
		processMappings = newMappings(maxSymbolFileBytes)
		t.Cleanup(func() { processMappings = before })
	}
}

func mappedFiles(t *testing.T, folder string) int {
	maps, err := os.ReadFile("/proc/self/maps")
	must(t, err)
	return strings.Count(string(maps), folder)
}

func TestFullSymbolFilesShareASmallAddressSpace(t *testing.T) {
	const files, fullSize = 5, 530 * mib
	limitMappings(t)
	r, offers := newRig(t, Options{}), []Offer{{ID: index.Digest{1}, Name: "a"}, {ID: index.Digest{2}, Name: "b"}}
	round := func(id uint32) (all []Symbols) {
		for n := range uint32(files) {
			all = append(all, Symbols{Block: n * blocksPerSymbolFile, Digest: index.Digest{byte(n)}, SymbolSize: 8, IDs: []uint32{id}, Data: [][]byte{symbolFor(id, 8)}})
		}
		return all
	}
	for _, o := range offers {
		tr := r.begin(o)
		keep(t, tr, round(0)...)
		must(t, tr.Close())
	}
	paths, _ := filepath.Glob(r.path(ownFolder + "/*/symbols-*.db"))
	for _, path := range paths {
		must(t, os.Truncate(path, fullSize)) // bbolt maps a hole like any other part
	}

	var users sync.WaitGroup
	for _, o := range offers {
		tr := r.begin(o)
		users.Go(func() {
			if err := tr.Checkpoint(Checkpoint{Symbols: round(1)}); err != nil {
				t.Error(err)
			}
		})
		for n := range files {
			users.Go(func() {
				var ids []uint32
				err := tr.Load(index.Digest{byte(n)}, 8, func(id uint32, _ []byte) { ids = append(ids, id) })
				if err != nil || !slices.Contains(ids, 0) {
					t.Errorf("symbol file %d has %v, %v", n, ids, err)
				}
			})
		}
	}
	users.Wait()
	if mapped := mappedFiles(t, r.out); mapped != 1 || len(r.warnings) > 0 {
		t.Errorf("%d files are mapped, with the warnings %q", mapped, r.warnings)
	}
}

func TestReservationWaitsForAFileInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMappings(maxSymbolFileBytes)
		first := m.reserve(&symbolFile{}, maxSymbolFileBytes)
		second := make(chan *mapping, 1)
		go func() { second <- m.reserve(&symbolFile{}, 1) }()
		if synctest.Wait(); len(second) > 0 {
			t.Fatal("two files have the same address space")
		}
		m.release(first)
		if synctest.Wait(); len(second) == 0 {
			t.Error("an idle file keeps another waiting")
		}
	})
}

func TestReservationFollowsAGrowingFile(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	tr := r.start(c)
	keep(t, tr, c.symbols(0, 0, 1024, 1024))
	info, err := os.Stat(r.find("transfer-*/symbols-0.db"))
	must(t, err)
	if known := tr.symbols.file(0).size.Load(); known != info.Size() {
		t.Errorf("the file has %d bytes, and is taken for one of %d", info.Size(), known)
	}
}
