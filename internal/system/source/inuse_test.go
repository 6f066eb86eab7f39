package source

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"downpour/internal/protocol/index"
)

// longAgo is an mtime so old that a scan does not expect the file to be in use.
var longAgo = time.Unix(1e9, 0)

func writeOld(path string, content []byte) error {
	return errors.Join(write(path, content), os.Chtimes(path, time.Time{}, longAgo))
}

// patch writes into a file, or beyond its end.
func patch(path string, offset int, data string) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt([]byte(data), int64(offset))
	return errors.Join(err, f.Close())
}

func readAll(tree *Tree) (content []byte, err error) {
	buf := make([]byte, index.BlockSize)
	for block := range tree.Layout.Blocks() {
		data, err := tree.ReadBlock(block, buf)
		if err != nil {
			return nil, err
		}
		content = append(content, data...)
	}
	return content, nil
}

func wantContent(t *testing.T, tree *Tree, want []byte) {
	t.Helper()
	if got, err := readAll(tree); err != nil || !bytes.Equal(got, want) {
		t.Errorf("read %d bytes, %v; want the %d that were listed", len(got), err, len(want))
	}
}

func wantBlamed(t *testing.T, tree *Tree, path string) {
	t.Helper()
	_, err := readAll(tree)
	if failed, _ := errors.AsType[*FileError](err); !errors.Is(err, ErrChanged) || failed.Path != path {
		t.Errorf("got %v, want a change of %q", err, path)
	}
}

func choosing(choice Choice) Options { return Options{Choose: func(File) Choice { return choice }} }

func TestGrowthIsToldFromARewriteByTheBytes(t *testing.T) {
	for _, size := range []int{100, 2*index.BlockSize + 100} {
		for name, prepare := range map[string]func() *Tree{
			"a snapshot was asked for": func() *Tree {
				must(t, writeOld("t/log", noise(size)))
				tree, _ := scan(t, choosing(Snapshot), "t")
				return tree
			},
			"it was written recently": func() *Tree {
				must(t, write("t/log", noise(size)))
				tree, _ := scan(t, Options{}, "t")
				return tree
			},
			"it was read before": func() *Tree {
				must(t, writeOld("t/log", noise(size)))
				tree, _ := scan(t, Options{}, "t")
				wantContent(t, tree, noise(size))
				return tree
			},
		} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				enter(t)
				tree := prepare()
				must(t, patch("t/log", size, "more"))
				wantContent(t, tree, noise(size))
				if replaced, rewritten := tree.Inspect("t/log"); replaced || rewritten {
					t.Errorf("growth: replaced %t, rewritten %t", replaced, rewritten)
				}
				must(t, patch("t/log", size-4, "a longer end"))
				wantBlamed(t, tree, "t/log")
				if replaced, rewritten := tree.Inspect("t/log"); replaced || !rewritten {
					t.Errorf("a rewrite: replaced %t, rewritten %t", replaced, rewritten)
				}
			})
		}
	}
}

func TestAChangeThatTouchesNoByteIsNoChange(t *testing.T) {
	enter(t)
	content := noise(3 * index.BlockSize)
	must(t, writeOld("t/big", content))
	tree, _ := scan(t, Options{}, "t")
	_, err := tree.ReadBlock(0, make([]byte, index.BlockSize))
	must(t, err, os.Link("t/big", "elsewhere"))
	wantChanged(t, tree, false)
	must(t, os.Chmod("t/big", 0o444))
	wantContent(t, tree, content)
	if changes, err := tree.Changes(t.Context()); err != nil || len(changes) != 1 || changes[0].Kind != Relabelled {
		t.Errorf("after chmod: %v, %v", changes, err)
	}
	must(t, os.Chtimes("t/big", time.Time{}, time.Now()))
	wantContent(t, tree, content)
}

func TestTheFileThatChangedInASharedBlockIsNamed(t *testing.T) {
	enter(t, "t/a", "t/b", "t/c")
	tree, _ := scan(t, Options{}, "t")
	wantContent(t, tree, []byte("t/at/bt/c"))
	must(t, patch("t/b", 0, "x"))
	wantBlamed(t, tree, "t/b")
}

func TestASnapshotMustStartWithTheOneBefore(t *testing.T) {
	const size = index.BlockSize + 100
	for name, c := range map[string]struct {
		change func() error
		want   error
	}{
		"grown":             {func() error { return patch("f", 3*size, "end") }, nil},
		"shrunk":            {func() error { return os.Truncate("f", size-1) }, ErrChanged},
		"in a whole block":  {func() error { return patch("f", 5, "other") }, ErrChanged},
		"in the last bytes": {func() error { return patch("f", size-4, "a longer end") }, ErrChanged},
	} {
		enter(t)
		must(t, write("f", noise(size)))
		tree, w := &Tree{roots: roots{"f": "f"}}, &watchedFile{entry: index.Entry{Path: "f"}}
		first, err := tree.readSnapshot(t.Context(), w, nil)
		must(t, err, c.change())
		if _, err := tree.readSnapshot(t.Context(), w, first); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestAnEmptySnapshotWaitsForBytes(t *testing.T) {
	enter(t)
	must(t, write("f", nil))
	tree, w := &Tree{roots: roots{"f": "f"}}, &watchedFile{entry: index.Entry{Path: "f"}, snapshot: &snapshot{}}
	written := make(chan error)
	go func() { written <- patch("f", 0, "x") }()
	tree.awaitBytes(t.Context(), w, time.Now().Add(time.Hour))
	if must(t, <-written, w.err); w.snapshot.size != 1 {
		t.Errorf("the snapshot has %d bytes", w.snapshot.size)
	}
}

func TestAScanGivesAWriterTimeToGoOn(t *testing.T) {
	enter(t, "f")
	must(t, patch("f", 0, "x"))
	tree, _ := scan(t, Options{}, "f")
	if rested := time.Since(time.Unix(0, tree.Layout.Entries[0].MTime)); rested < busyPause {
		t.Errorf("the file was accepted after %v", rested)
	}
}

func TestAFileIsListedAsItsSnapshotHasIt(t *testing.T) {
	enter(t, "t/gone", "t/log", "t/swapped")
	tree, _ := scan(t, Options{Choose: func(f File) Choice { // it is called after the file has been examined
		switch f.Path {
		case "t/gone":
			must(t, os.Remove(f.Path))
		case "t/log":
			must(t, write(f.Path, []byte("other and longer")))
		default:
			must(t, os.Remove(f.Path), os.Mkdir(f.Path, 0o755))
		}
		return Snapshot
	}}, "t")
	wantListing(t, tree, "t t/log")
	wantContent(t, tree, []byte("other and longer"))
	if !slices.Equal(tree.Rewritten, []string{"t/swapped"}) || len(tree.Unreadable) > 0 {
		t.Errorf("rewritten %q, unreadable %v", tree.Rewritten, tree.Unreadable)
	}
}

func TestSnapshotsDoNotAlterTheListing(t *testing.T) {
	enter(t, "t/a", "t/sub/b")
	must(t, writeOld("t/big", noise(index.BlockSize+1)), write("t/empty", nil))
	plain, _ := scan(t, Options{}, "t")
	if tree, _ := scan(t, choosing(Snapshot), "t"); !slices.Equal(tree.Layout.Entries, plain.Layout.Entries) {
		t.Errorf("got %v, want %v", tree.Layout.Entries, plain.Layout.Entries)
	}
}

func TestChangesSayWhatHappenedToEachPath(t *testing.T) {
	enter(t, "t/first.json", "t/gone/f", "t/held", "t/renamed", "t/same")
	must(t, os.Chtimes("t", time.Time{}, longAgo))
	tree, _ := scan(t, Options{Priorities: []Priority{{"*.json", 0.5}}, Choose: func(f File) Choice {
		return map[string]Choice{"t/held": Withhold}[f.Path]
	}}, "t")
	must(t, write("new", []byte("new")), os.Rename("new", "t/renamed"), os.RemoveAll("t/gone"), write("t/sub/f", nil))
	changes, err := tree.Changes(t.Context())
	must(t, err)
	for i := range changes {
		changes[i].Version = 0
	}
	want := []Change{
		{"t", FolderChanged, 0}, {"t/gone", Gone, 0}, {"t/gone/f", Gone, 0}, {"t/held", Written, 0},
		{"t/renamed", Written, 0}, {"t/sub", FolderChanged, 0}, {"t/sub/f", Written, 0},
	}
	if !slices.Equal(changes, want) || !slices.Equal(tree.Withheld, []string{"t/held"}) {
		t.Errorf("got %v, and %q withheld", changes, tree.Withheld)
	}
}

func TestAMissingPathDoesNotFailALaterScan(t *testing.T) {
	enter(t, "here")
	tree, _ := scan(t, Options{Again: true}, "absent", "here")
	if wantListing(t, tree, "here"); len(tree.Unreadable) != 1 {
		t.Errorf("unreadable: %v", tree.Unreadable)
	}
}

func TestAKeptFileMayChangeInAnyWay(t *testing.T) {
	enter(t, "t/gone", "t/replaced", "t/rewritten")
	tree, _ := scan(t, Options{Keep: 1 << 10}, "t")
	must(t, os.Remove("t/gone"), write("new", nil), os.Rename("new", "t/replaced"), patch("t/rewritten", 0, "x"))
	wantContent(t, tree, []byte("t/gonet/replacedt/rewritten"))
	wantChanged(t, tree, true)
}

func TestRecentAndSmallFilesAreKeptFirst(t *testing.T) {
	enter(t)
	must(t, write("t/large", noise(3000)), writeOld("t/old", noise(900)), write("t/small", noise(1000)))
	o := choosing(Snapshot)
	for memory, want := range map[int64]int{0: 0, 2000: 1000, 4000: 1900, 5000: 4000, 8000: 4900} {
		o.Keep = memory
		tree, _ := scan(t, o, "t")
		got := 0
		for _, kept := range tree.kept {
			got += len(kept)
		}
		if got != want {
			t.Errorf("with %d bytes of memory, %d are kept, want %d", memory, got, want)
		}
	}
}

// scanAndBegin lists a big file that is not expected to be in use, and reads its first block.
func scanAndBegin(t *testing.T, content []byte) *Tree {
	t.Helper()
	enter(t)
	must(t, writeOld("t/big", content))
	tree, _ := scan(t, Options{}, "t")
	_, err := tree.ReadBlock(0, make([]byte, index.BlockSize))
	must(t, err)
	return tree
}

func TestAFileThatIsHalfReadMayBeTouched(t *testing.T) {
	content := noise(3*index.BlockSize + 100)
	tree := scanAndBegin(t, content)
	must(t, os.Chtimes("t/big", time.Time{}, time.Now()))
	wantContent(t, tree, content)
	wantChanged(t, tree, true)
}

func TestAFileThatIsHalfReadMayNotBeRewritten(t *testing.T) {
	content := noise(3*index.BlockSize + 100)
	for name, change := range map[string]func() error{
		"in what was read": func() error { return patch("t/big", 5, "other") },
		"with a new end":   func() error { return patch("t/big", len(content)-4, "else") },
		"in what was not read, and grown": func() error {
			return errors.Join(patch("t/big", 2*index.BlockSize, "other"), patch("t/big", len(content), "more"))
		},
		"shrunk": func() error { return os.Truncate("t/big", int64(len(content)-1)) },
	} {
		t.Run(name, func(t *testing.T) {
			tree := scanAndBegin(t, content)
			must(t, change())
			for block := uint32(1); block < tree.Layout.Blocks(); block++ {
				if _, err := tree.ReadBlock(block, make([]byte, index.BlockSize)); !errors.Is(err, ErrChanged) {
					t.Errorf("block %d: got %v", block, err)
				}
			}
		})
	}
}

func TestAFileThatWasTouchedIsCheckedOnceAndThenKnownByItsBytes(t *testing.T) {
	content, buf := noise(4*index.BlockSize), make([]byte, index.BlockSize)
	tree := scanAndBegin(t, content)
	must(t, os.Chtimes("t/big", time.Time{}, time.Now()))
	_, err := tree.ReadBlock(1, buf)
	must(t, err, patch("t/big", 0, "a second check would see this"), patch("t/big", 3*index.BlockSize, "other"))
	if data, err := tree.ReadBlock(2, buf); err != nil || !bytes.Equal(data, content[2*index.BlockSize:3*index.BlockSize]) {
		t.Errorf("the block that is as it was: %v", err)
	}
	if _, err := tree.ReadBlock(3, buf); !errors.Is(err, ErrChanged) {
		t.Errorf("the block of another version: %v", err)
	}
}
