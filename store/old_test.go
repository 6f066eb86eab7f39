package store

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"downpour/internal/protocol/form"
)

const (
	// ample is memory enough for any search here.
	ample = 16 * mib
	// someChunks is the most that one edit costs.
	someChunks = 6 * form.MeanChunk
)

// search surveys, lists the old files and indexes them all.
func (r *rig) search(c *content) *Transfer {
	r.Helper()
	tr := r.start(c)
	r.indexOld(tr, r.listOld(tr, math.MaxInt32/2, ample))
	return tr
}

func (r *rig) listOld(tr *Transfer, maxFiles int, memory int64) OldList {
	r.Helper()
	if !tr.HasOld() {
		r.Fatal("there are no old files")
	}
	list, err := tr.ListOld(maxFiles, memory)
	must(r, err)
	return list
}

func (r *rig) indexOld(tr *Transfer, list OldList) {
	r.Helper()
	for group, left := range list.Work {
		for err := error(nil); left > 0; must(r, err) {
			left, err = tr.IndexOld(group)
		}
	}
}

func (c *content) block(block uint32) []byte {
	return c.bytes[c.records[block].Offset:][:c.records[block].Length]
}

// findOld looks for a block, and checks that all that it found is right.
func (c *content) findOld(t testing.TB, tr *Transfer, block uint32) form.Match {
	t.Helper()
	data := c.block(block)
	got := make([]byte, len(data))
	m, err := tr.FindOld(block, form.AppendList(nil, data, c.layout.Pieces(block)), got)
	must(t, err)
	for _, e := range m.Extents {
		if !bytes.Equal(got[e.Start:e.End], data[e.Start:e.End]) {
			t.Fatalf("%+v of block %d has the wrong bytes", e, block)
		}
	}
	return m
}

// patched returns what the patch for a match and the old files make of a block.
func (c *content) patched(t testing.TB, tr *Transfer, block uint32, m form.Match) []byte {
	t.Helper()
	data := c.block(block)
	got := make([]byte, len(data))
	var ranges []form.Range
	if m.Found < len(data) {
		ranges = form.MissingRanges(data, c.layout.Pieces(block), m.Missing)
	}
	for _, r := range ranges {
		copy(got[r.Start:r.End], data[r.Start:])
	}
	if covered, err := tr.CompleteOld(block, &m, ranges, got); !covered || err != nil {
		t.Fatalf("the patch of block %d leaves a gap (%v)", block, err)
	}
	return got
}

// update makes and publishes one block after another, finishes, and returns how many bytes were not found.
func (r *rig) update(tr *Transfer, c *content) (missing int) {
	r.Helper()
	for block, record := range c.records {
		m := c.findOld(r, tr, uint32(block))
		data := c.patched(r, tr, uint32(block), m)
		if missing += len(data) - m.Found; !record.Matches(data) {
			r.Fatalf("block %d has the wrong bytes", block)
		}
		must(r, tr.Write(uint32(block), record, data))
		must(r, tr.Checkpoint(Checkpoint{Vouched: always}))
	}
	_, err := tr.Finish(c.layout.Bytes())
	must(r, err)
	r.wantReplaced(0)
	must(r, c.compare(r.out))
	must(r, tr.Remove())
	return missing
}

// wantReplaced checks how many replaced files are kept.
func (r *rig) wantReplaced(want int) {
	r.Helper()
	if got, _ := filepath.Glob(r.path(ownFolder + "/*/" + replacedFolder + "/*")); len(got) != want {
		r.Errorf("the replaced files %q are kept, want %d", got, want)
	}
}

func TestOldBytesAreFoundWhereverTheyAre(t *testing.T) {
	big, x, y := noise(1, mib+100_000), noise(2, 60_000), noise(3, 50_000)
	for name, c := range map[string]struct {
		old     map[string][]byte
		sent    []item
		missing int
	}{
		"shifted":                  {map[string][]byte{"f": big}, []item{file("f", slices.Concat(x[:6], big))}, 2 * someChunks},
		"renamed":                  {map[string][]byte{"d/old": x}, []item{file("d/new", x)}, 0},
		"moved":                    {map[string][]byte{"d/a/b/c/x": x, "d/e/y": y}, []item{file("d/e/x", x), file("d/f/y", y)}, 0},
		"duplicated":               {map[string][]byte{"d/x": x}, []item{file("d/x", x), file("d/z", x).class(1)}, 0},
		"swapped":                  {map[string][]byte{"x": x, "y": y}, []item{file("x", y), file("y", x).class(1)}, 0},
		"one small file changed":   {map[string][]byte{"x": x, "s": y[:300]}, []item{file("x", x), file("s", y[1:300])}, 299},
		"in a folder in the way":   {map[string][]byte{"d/x": x}, []item{file("d", x)}, 0},
		"in a file in the way":     {map[string][]byte{"d/x": x}, []item{file("d/x/inner", x)}, 0},
		"in a top file in the way": {map[string][]byte{"d": x}, []item{file("d/inner", x)}, 0},
		"in a file that is gone":   {map[string][]byte{"d/x": x}, []item{file("d/x/first", y[:9]), file("d/x/next", x).class(1)}, 9},
		"under another name":       {map[string][]byte{"d/y": y, "other/x": x, "x": x}, []item{file("d/x", x)}, len(x)},
	} {
		t.Run(name, func(t *testing.T) {
			r, sent := newRig(t, Options{}), newContent(c.sent...).overwriting()
			for path, data := range c.old {
				r.put(path, data)
			}
			if got := r.update(r.search(sent), sent); got > c.missing || got < c.missing && c.missing == len(x) {
				t.Errorf("%d bytes were not found, want %d", got, c.missing)
			}
			r.wantTidy()
		})
	}
}

// A large file may not be worth indexing while the small ones beside it are.
func TestAShiftedFileIsFoundWithoutItsIndex(t *testing.T) {
	r, data := newRig(t, Options{}), noise(1, 200_000)
	r.put("d/image", data)
	r.put("d/note", noise(2, 100))
	c := newContent(file("d/image", data[6:])).overwriting()
	tr := r.start(c)
	list := r.listOld(tr, 100, ample)
	if list.Changed != c.layout.Bytes() || !list.Near.Has(0) || list.Work != [oldGroups]int64{200_000 + fileWork, 100 + fileWork, 0} {
		t.Errorf("the list is %+v", list)
	}
	list.Work[changedGroup] = 0
	if r.indexOld(tr, list); r.update(tr, c) > 0 {
		t.Error("not all was found")
	}
}

func TestARenamedFileIsFoundAmongTooManyOthers(t *testing.T) {
	r, data := newRig(t, Options{}), noise(1, tellingSize)
	r.put("d/old", data)
	r.put("d/other", noise(2, 2*tellingSize))
	c := newContent(file("d/new", data))
	tr := r.start(c)
	list := r.listOld(tr, 100, ample)
	list.Work[unlistedGroup] = 0
	if r.indexOld(tr, list); list.Work[changedGroup] != tellingSize+fileWork || r.update(tr, c) > 0 {
		t.Errorf("not all was found with the list %+v", list)
	}
}

func TestAFreshDownloadHasNoOldFiles(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("d/a", noise(1, 500)), file("d/b", noise(2, 500)).class(1))
	r.put("other", noise(1, 500))
	r.leaveOff(c, 0)
	if r.start(c).HasOld() || !r.exists("d/a") {
		t.Error("what an earlier try published counts as old")
	}
}

func TestWhatAnotherListingPublishedIsSearched(t *testing.T) {
	r, x := newRig(t, Options{}), noise(1, 5000)
	r.leaveOff(newContent(file("d/a", x), file("d/b", noise(2, 500)).class(1)), 0)
	c := newContent(file("d/renamed", x))
	if got := r.update(r.search(c), c); got > 0 {
		t.Errorf("%d bytes were not found", got)
	}
}

func TestAnOldFileThatChangesGivesNoWrongByte(t *testing.T) {
	data := noise(1, 100_000)
	c := newContent(file("d/new", data))
	for name, change := range map[string]func(*rig){
		"rewritten":   func(r *rig) { r.put("d/sub/old", noise(2, len(data))) },
		"edited":      func(r *rig) { r.put("d/sub/old", edited(data, 50_000)) },
		"cut short":   func(r *rig) { r.put("d/sub/old", data[:50_000]) },
		"removed":     func(r *rig) { must(r, os.Remove(r.path("d/sub/old"))) },
		"folder gone": func(r *rig) { must(r, os.RemoveAll(r.path("d/sub"))) },
	} {
		for _, when := range []string{"listed", "indexed", "found"} {
			t.Run(name+" once "+when, func(t *testing.T) {
				r := newRig(t, Options{})
				r.put("d/sub/old", data)
				tr := r.start(c)
				list := r.listOld(tr, 100, ample)
				if when == "listed" {
					change(r)
				}
				r.indexOld(tr, list)
				m := c.findOld(t, tr, 0)
				if when != "listed" {
					change(r)
				}
				if when == "found" && c.records[0].Matches(c.patched(t, tr, 0, m)) {
					t.Error("the change went unseen")
				}
				if r.update(tr, c) == 0 {
					t.Error("bytes were found that are gone")
				}
			})
		}
	}
}

func TestABadChunkListIsRefused(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 500))).overwriting()
	r.put("f", noise(2, 500))
	_, err := r.search(c).FindOld(0, []byte("no list"), make([]byte, 500))
	wantIs(t, err, form.ErrMalformed)
}

func TestTheSearchKeepsItsLimits(t *testing.T) {
	const files, size = 200, 10
	r, c := newRig(t, Options{}), newContent(file("d/new", noise(1, size)))
	for i := range files {
		r.put(fmt.Sprintf("d/%0103d", i), noise(1, size))
	}
	for _, limit := range []struct{ files, memory, want int }{{files, ample, files}, {7, ample, 7}, {0, ample, 0}, {files, 8000, 12}, {files, 0, 0}} {
		tr := r.start(c)
		list := r.listOld(tr, limit.files, int64(limit.memory))
		if got := int(list.Work[unlistedGroup] / (size + fileWork)); got != limit.want || list.Memory > int64(limit.memory) {
			t.Errorf("with the limits %+v, %d files take %d bytes", limit, got, list.Memory)
		}
		must(t, tr.Close())
	}
}

func TestIndexingGoesInStepsAndCanBeInterrupted(t *testing.T) {
	r := newRig(t, Options{})
	r.put("d/old", []byte("x"))
	must(t, os.Truncate(r.path("d/old"), 3*indexStep))
	tr := r.start(newContent(file("d/new", noise(1, 5))))
	const memory = 100_000
	list := r.listOld(tr, 100, memory)
	if left, err := tr.IndexOld(unlistedGroup); err != nil || left != list.Work[unlistedGroup]-indexStep || list.Memory > memory {
		t.Errorf("%d is left of %+v: %v", left, list, err)
	}
	tr.Interrupt()
	_, err := tr.IndexOld(unlistedGroup)
	wantIs(t, err, context.Canceled)
}

// swapHalfway leaves a transfer that swaps two files with the first one replaced.
func (r *rig) swapHalfway() (*Transfer, *content) {
	r.Helper()
	x, y := noise(1, 5000), noise(2, 6000)
	r.put("d/x", x)
	r.put("d/y", y)
	c := newContent(file("d/x", y), file("d/y", x).class(1)).overwriting()
	tr := r.search(c)
	must(r, c.write(tr, 0))
	must(r, tr.Checkpoint(Checkpoint{Vouched: always}))
	return tr, c
}

func TestReplacedFilesAreNotLeftBehind(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *rig, *Transfer, *content){
		"removed": func(t *testing.T, _ *rig, tr *Transfer, _ *content) { must(t, tr.Remove()) },
		"killed before the rename": func(t *testing.T, r *rig, tr *Transfer, c *content) {
			kill(t, tr)
			kept, _ := filepath.Glob(r.path(ownFolder + "/*/" + replacedFolder + "/*"))
			must(t, os.Remove(r.path("d/x")))
			must(t, os.Link(kept[0], r.path("d/x")))
			r.start(c)
		},
		"killed and adopted": func(t *testing.T, r *rig, tr *Transfer, _ *content) {
			kill(t, tr)
			r.start(newContent(file("d/z", nil)))
		},
		"killed and cleaned": func(t *testing.T, r *rig, tr *Transfer, _ *content) {
			kill(t, tr)
			_, err := Clean(r.out, "")
			must(t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{})
			tr, c := r.swapHalfway()
			r.wantReplaced(1)
			end(t, r, tr, c)
			r.wantReplaced(0)
		})
	}
}

func TestTheNextTrySearchesTheReplacedFiles(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *Transfer){
		"closed": func(t *testing.T, tr *Transfer) { must(t, tr.Close()) },
		"killed": func(t *testing.T, tr *Transfer) { kill(t, tr) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{})
			tr, c := r.swapHalfway()
			end(t, tr)
			tr = r.search(c)
			if found := c.findOld(t, tr, 1).Found; found != len(c.block(1)) {
				t.Errorf("%d bytes were found of the file that was replaced", found)
			}
			r.update(tr, c)
		})
	}
}

// The race detector judges this. A search may still run when the last block has come whole.
func TestFinishingWhileAReplacedFileIsRead(t *testing.T) {
	r := newRig(t, Options{})
	tr, c := r.swapHalfway()
	list, buf := form.AppendList(nil, c.block(1), c.layout.Pieces(1)), make([]byte, c.records[1].Length)
	must(t, c.write(tr, 1))
	var searching sync.WaitGroup
	searching.Go(func() {
		for range 100 {
			if _, err := tr.FindOld(1, list, buf); err != nil {
				t.Error(err)
			}
		}
	})
	_, err := tr.Finish(c.layout.Bytes())
	searching.Wait()
	must(t, err)
	must(t, c.compare(r.out))
}
