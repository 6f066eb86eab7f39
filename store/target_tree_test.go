package store

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// everyKind has one of each thing that a listing can hold.
func everyKind() *content {
	return newContent(
		file("t/big", slices.Concat(noise(1, mib), make([]byte, mib), noise(2, 100))),
		file("t/ends in zeros", slices.Concat(noise(3, mib), make([]byte, 10))),
		file("t/medium", noise(4, mib/2)).mode(0o600),
		file("t/a/b/c/d/e/f/deep", noise(5, 10)).mode(0o777),
		file("t/a/urgent", noise(6, 10)).class(0),
		file("t/a/late", noise(7, 10)).class(2),
		file("t/zeros", make([]byte, 9)).class(1),
		file("t/empty", nil).at(-1e9),
		file("t/setuid", noise(8, 3)).mode(0o6755),
		file("t/sealed/file", noise(9, 3)).mode(0o444),
		folder("t/sealed").mode(0o555).class(3),
		folder("t/hollow/within").mode(0o1777),
		link("t/link", "../../outside"),
		file("beside", noise(10, 1)),
	)
}

func TestEveryKindArrives(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r := newRig(t, o)
		if !r.receive(everyKind()).changed {
			t.Error("a first transfer changed nothing")
		}
		r.wantTidy()
	})
}

// Blocks come in any order from several workers, with checkpoints and restarts in between.
func TestAnyOrderWithRestarts(t *testing.T) {
	c := everyKind()
	bothWays(t, func(t *testing.T, o Options) {
		for seed := range uint64(10) {
			r, random := newRig(t, o), rand.New(rand.NewPCG(seed, 0))
			order := random.Perm(len(c.records))
			cut := random.IntN(len(order) + 1)
			tr := r.start(c)
			var workers errgroup.Group
			for _, block := range order[:cut] {
				workers.Go(func() error { return c.write(tr, uint32(block)) })
				must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
			}
			must(t, workers.Wait())
			must(t, wholeOrAbsent(r.out, c))
			must(t, tr.Close())
			for _, block := range r.receive(c).fetched {
				if slices.Contains(order[:cut], int(block)) && !c.records[block].Zeros {
					t.Errorf("seed %d: block %d was fetched twice", seed, block)
				}
			}
			r.wantTidy()
		}
	})
}

func TestFilesArePublishedOnceWholeAndVouched(t *testing.T) {
	c := newContent(file("d/big", noise(1, mib+1)), file("d/small", noise(2, 5)))
	r := newRig(t, Options{})
	tr := r.start(c, 0, 2)
	must(t, tr.Checkpoint(Checkpoint{Vouched: func(_, _ uint32) bool { return false }}))
	if r.exists("d") {
		t.Error("published without a voucher")
	}
	must(t, tr.Checkpoint(Checkpoint{Vouched: func(first, end uint32) bool { return first == 2 && end == 3 }}))
	if !r.exists("d/small") || r.exists("d/big") {
		t.Error("want the small file alone")
	}
	_, err := tr.Finish(c.layout.Bytes())
	wantError(t, err, "missing")
}

func TestUnchangedFilesAreNotRewritten(t *testing.T) {
	big := slices.Concat(noise(1, mib), make([]byte, mib), noise(2, 9))
	version := func(mtime int64, mode uint16, neighbour []byte) *content {
		return newContent(file("d/big", big).at(mtime), file("d/same", noise(3, 50)).mode(mode),
			file("d/sibling", neighbour), file("d/void", nil).at(mtime), link("d/link", "same")).overwriting()
	}
	r := newRig(t, Options{})
	r.receive(version(1e9, 0o644, noise(4, 50)))
	before := map[string]os.FileInfo{}
	for _, name := range []string{"d/big", "d/same", "d/void", "d/link"} {
		before[name] = r.stat(name)
	}
	if o := r.receive(version(2e9, 0o600, noise(4, 50))); o.changed || len(o.fetched) > 0 {
		t.Errorf("new modes and mtimes alone: %+v", o)
	}
	wantNumbers(t, r.receive(version(2e9, 0o600, noise(5, 50))).fetched, 3)

	// The blocks may also come from the sender before they are checked.
	c := version(3e9, 0o644, noise(5, 50))
	if changed, err := r.start(c, 0, 1, 2, 3).Finish(c.layout.Bytes()); changed || err != nil {
		t.Errorf("changed = %v, %v", changed, err)
	}
	must(t, c.compare(r.out))
	for name, info := range before {
		if !os.SameFile(info, r.stat(name)) {
			t.Errorf("%s was rewritten", name)
		}
	}
}

func TestOnlyChangedBlocksAreFetched(t *testing.T) {
	old := slices.Concat(noise(1, mib), make([]byte, mib), noise(2, mib+9))
	for name, test := range map[string]struct {
		data    []byte
		fetched []uint32
	}{
		"edited":       {edited(old, 2*mib), []uint32{2}},
		"grown":        {slices.Concat(old, noise(3, 5)), []uint32{3}},
		"shrunk":       {old[:2*mib+1], nil},
		"now a little": {old[:7], nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Options{})
			r.put("f", old)
			wantNumbers(t, r.receive(newContent(file("f", test.data)).overwriting()).fetched, test.fetched...)
		})
	}
}

func TestOldFileThatChangesAfterItsCheck(t *testing.T) {
	old := noise(1, 2*mib)
	for name, data := range map[string][]byte{"to be copied": edited(old, mib), "taken for unchanged": old, "small": old[:9]} {
		t.Run(name, func(t *testing.T) {
			r, c := newRig(t, Options{}), newContent(file("f", data)).overwriting()
			r.put("f", old[:len(data)])
			must(t, os.Chtimes(r.path("f"), longAgo, longAgo))
			tr := r.begin(c.offer)
			_, err := c.checkLocal(tr)
			must(t, err)
			must(t, c.write(tr, c.layout.Blocks()-1))
			r.put("f", edited(old[:len(data)], 0))
			_, err = tr.Finish(c.layout.Bytes())
			wantIs(t, err, ErrDamaged)
			must(t, tr.Close())
			r.receive(c)
		})
	}
}

func TestWhatDiffersNeedsOverwrite(t *testing.T) {
	old := noise(1, mib+1)
	for name, sent := range map[string]item{
		"size":   file("x", old[:5]),
		"bytes":  file("x", edited(old, mib)),
		"empty":  file("x", nil),
		"link":   link("x", "y"),
		"folder": file("x/y", old[:5]),
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, o Options) {
				r, c := newRig(t, o), newContent(sent)
				r.put("x", old)
				_, err := r.try(c)
				wantError(t, err, `x"`, "--overwrite")
				must(t, wholeOrAbsent(r.out, newContent(file("x", old))))
				r.wantTidy()
				r.receive(c.overwriting())
			})
		})
	}
}

func TestOwnFilesMayBeReplacedWhenTheSourceChanges(t *testing.T) {
	big := noise(1, 2*mib)
	first := newContent(file("d/a", noise(2, 5)), file("d/gone", noise(3, mib+1)), file("d/z", big))
	second := newContent(file("d/a", noise(4, 6)), file("d/z", big).at(5e9))
	r := newRig(t, Options{})
	r.leaveOff(first, 0, 1, 3)
	id := r.find("transfer-*")

	tr := r.begin(second.offer)
	if _, resumed := tr.Resumed(); !resumed || r.find("transfer-*") != id {
		t.Error("the earlier try was not adopted")
	}
	o, err := second.complete(tr)
	must(t, err)
	wantNumbers(t, o.fetched, 0, 2)
	must(t, wholeOrAbsent(r.out, second))
	r.wantTidy()

	r = newRig(t, Options{})
	r.leaveOff(first, 0)
	r.put("d/a", noise(5, 5)) // the user's own edit
	_, err = r.try(second)
	wantError(t, err, "--overwrite")
}

func TestOwnFileThatIsEditedDuringATryStays(t *testing.T) {
	big := file("z", noise(1, mib+1))
	for name, next := range map[string]item{"file": file("a", noise(2, 6)), "folder": file("a/b", noise(2, 6))} {
		t.Run(name, func(t *testing.T) {
			r, c := newRig(t, Options{}), newContent(next, big)
			r.leaveOff(newContent(file("a", noise(1, 5)), big), 0)
			tr := r.start(c, 0, 1, 2)
			r.put("a", []byte("the user's"))
			_, err := tr.Finish(c.layout.Bytes())
			wantIs(t, err, ErrDamaged)
			must(t, tr.Close())
			_, err = r.try(c)
			wantError(t, err, "--overwrite")
			if data, err := os.ReadFile(r.path("a")); string(data) != "the user's" {
				t.Errorf("got %q, %v", data, err)
			}
		})
	}
}

// An old file may be another user's, or be deleted to make room.
func TestOldFileThatGivesNothingIsNotOpened(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, mib+1))).overwriting()
	r.put("f", noise(2, mib+1))
	tr := r.start(c, 0, 1)
	must(t, os.Remove(r.path("f")))
	_, err := tr.Finish(c.layout.Bytes())
	must(t, err)
	must(t, c.compare(r.out))
}

func TestStaleStagedBytesNeverShow(t *testing.T) {
	first := newContent(file("d/big", noise(1, 3*mib)), file("d/gone/x", noise(2, 5)), file("d/kind", noise(3, 5)))
	second := newContent(file("d/big", slices.Concat(noise(1, mib), make([]byte, mib+7))), file("d/kind/x", noise(3, 5)))
	bothWays(t, func(t *testing.T, o Options) {
		r := newRig(t, o)
		must(t, r.start(first, 0, 1, 2, 3).Close())
		wantNumbers(t, r.receive(second).fetched, 1, 2, 3)
		if r.exists("d/gone") {
			t.Error("a stale folder was published")
		}
	})
}

func TestChangedIsRememberedAcrossTries(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	r.leaveOff(c, 0)
	if o := r.receive(c); !o.changed || len(o.fetched) > 0 {
		t.Errorf("got %+v", o)
	}
}

func TestBlockOfPublishedAndStagedFilesChecks(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("d/a", noise(1, 5)), file("d/b", noise(2, 5)))
	must(t, r.start(c, 0).Close())
	must(t, os.Mkdir(r.path("d"), 0o755))
	must(t, os.Rename(r.find("staged-*/files/d/a"), r.path("d/a")))
	wantNumbers(t, r.receive(c).fetched)
}

func TestAnotherRecordForAWrittenBlockIsDamage(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("f", noise(1, 5)))
	tr := r.start(c, 0, 0)
	must(t, newContent(file("f", noise(2, 5))).write(tr, 0))
	wantIs(t, tr.Checkpoint(Checkpoint{Vouched: always}), ErrDamaged)
	wantError(t, newContent(file("f", noise(2, 6))).write(tr, 0), "does not suit")
}

func TestLinksInOutAreNeverFollowed(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r, outside := newRig(t, o), scratch(t)
		r.put("inside/keep", nil)
		for name, target := range map[string]string{"far": outside, "near": "inside", "file": filepath.Join(outside, "f")} {
			must(t, os.Symlink(target, r.path(name)))
		}
		c := newContent(file("far/f", noise(1, 5)), file("near/f", noise(2, 5)), file("file", noise(3, 5)))
		_, err := r.try(c)
		wantError(t, err, "--overwrite")
		r.receive(c.overwriting())

		// A folder that becomes a link in mid-transfer.
		c = newContent(file("far/g", noise(4, 5)))
		tr := r.start(c, 0)
		must(t, os.RemoveAll(r.path("far")))
		must(t, os.Symlink(outside, r.path("far")))
		_, err = tr.Finish(c.layout.Bytes())
		wantError(t, err, "far")
		if names, _ := os.ReadDir(outside); len(names) > 0 || r.exists("inside/f") {
			t.Error("a write followed a link")
		}
	})
}

func TestSurveyRefuses(t *testing.T) {
	out := filepath.Join(scratch(t), "out")
	r := newRig(t, Options{Out: out, State: filepath.Join(out, "var", "state")})
	for path, cause := range map[string]string{
		".downpour/x": "own state", ".DownPour": "own state", "var/state/.downpour/x": "own state", "var": "choose another --state",
	} {
		_, err := r.try(newContent(file(path, nil)).overwriting())
		wantError(t, err, cause)
	}
	r.wantTidy()
}

func TestSpaceIsCheckedFirst(t *testing.T) {
	r := newRig(t, Options{})
	out, err := disk.System{}.Open(r.out)
	must(t, err)
	defer out.Close()
	space, known := out.Space()
	if !known || !space.Uncompressed || space.Bytes > 1<<40 {
		t.Skip("the free space is unknown, uncertain or vast")
	}
	survey := func(size int64, o Offer) error {
		tr := r.begin(o)
		defer tr.Close()
		_, err := tr.Survey(index.NewLayout([]index.Entry{{Path: "image", Size: size}}))
		return err
	}
	wantError(t, survey(4*space.Bytes, Offer{}), "not enough space", "needs", "free")
	must(t, survey(4*space.Bytes, Offer{Zeros: 4*space.Bytes - mib}))
	must(t, survey(space.Bytes/4*3, Offer{}))
	wantError(t, survey(space.Bytes/4*3, Offer{Loop: true}), "not enough space")
	r.wantTidy()
}

func TestTwoTransfersShareAFolder(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r := newRig(t, o)
		a := newContent(file("d/e/a", noise(1, 5)), file("d/both", noise(2, 5)))
		b := newContent(file("d/e/b", noise(3, 5)))
		clash := newContent(file("d/both", noise(4, 5)))
		first, second, third := r.start(a, 0), r.start(b, 0), r.start(clash, 0)
		_, err := first.Finish(a.layout.Bytes())
		must(t, err)
		_, err = second.Finish(b.layout.Bytes())
		must(t, err)
		_, err = third.Finish(clash.layout.Bytes())
		wantIs(t, err, ErrDamaged)
		must(t, third.Close())
		_, err = r.try(clash)
		wantError(t, err, "--overwrite")
		must(t, a.compare(r.out))
		must(t, b.compare(r.out))
	})
}

func TestManyReceiversAtOnce(t *testing.T) {
	r := newRig(t, Options{})
	var receivers errgroup.Group
	for n := range 6 {
		receivers.Go(func() (err error) {
			for round := 0; round < 30 && err == nil; round++ {
				c := newContent(file(fmt.Sprint(n, "-", round), noise(byte(n), 5)))
				c.offer.Name = c.items[0].Path
				if _, err = r.try(c); err == nil {
					err = c.compare(r.out)
				}
			}
			return err
		})
	}
	must(t, receivers.Wait())
	r.wantTidy()
}

func TestBigCopyIsSpreadOverCheckpoints(t *testing.T) {
	r := newRig(t, Options{})
	const blocks = checkpointCopies + 2
	r.put("f", nil)
	must(t, os.Truncate(r.path("f"), blocks*mib))
	tr := r.begin(Offer{Overwrite: true})
	_, err := tr.Survey(index.NewLayout([]index.Entry{{Path: "f", Size: blocks*mib - 1, Mode: 0o644}}))
	must(t, err)
	buf := make([]byte, mib)
	for block := range uint32(blocks) {
		offset := int64(block) * mib
		if ok, err := tr.Check(block, index.Record{Offset: offset, Length: int32(min(mib, blocks*mib-1-offset)), Zeros: true}, buf); !ok {
			t.Fatal(block, err)
		}
	}
	for _, want := range []int64{blocks * mib, blocks*mib - 1} {
		must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
		if got := r.stat("f").Size(); got != want {
			t.Errorf("size %d, want %d", got, want)
		}
	}
}

func TestInterrupt(t *testing.T) {
	r, c := newRig(t, Options{}), newContent(file("a", noise(1, 5)), file("b", noise(2, mib)))
	tr := r.start(c, 0)
	tr.Interrupt()
	must(t, tr.Checkpoint(Checkpoint{Symbols: []Symbols{c.symbols(1, 7, 1, 8)}, Done: 5, Vouched: always}))
	_, err := tr.Finish(c.layout.Bytes())
	wantIs(t, err, context.Canceled)
	must(t, tr.Close())

	tr = r.begin(c.offer)
	tr.Interrupt()
	_, err = tr.Survey(c.layout)
	wantIs(t, err, context.Canceled)
	if done, _ := tr.Resumed(); done != 5 {
		t.Errorf("done = %d", done)
	}
	wantNumbers(t, loaded(t, tr, c.records[1].Digest, 8), 7)
	must(t, tr.Close())
	wantNumbers(t, r.receive(c).fetched, 1)
}
