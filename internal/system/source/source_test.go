package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"downpour/internal/protocol/index"
)

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// write makes a file that is recent, but not so recent that a scan waits for more writes.
func write(path string, content []byte) error {
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644),
		os.Chtimes(path, time.Time{}, time.Now().Add(-busyPause)))
}

// enter moves to a new folder with the given files, each holding its own path.
func enter(t testing.TB, files ...string) {
	t.Chdir(t.TempDir())
	for _, path := range files {
		must(t, write(path, []byte(path)))
	}
}

func scan(t testing.TB, o Options, paths ...string) (tree *Tree, warnings []string) {
	t.Helper()
	o.Warn = func(message string) { warnings = append(warnings, message) }
	tree, err := Scan(t.Context(), paths, o)
	must(t, err)
	t.Cleanup(func() { must(t, tree.Close()) })
	return tree, warnings
}

// wantListing compares the paths, in order, with a bar wherever the class rises.
func wantListing(t *testing.T, tree *Tree, want string) {
	t.Helper()
	var words []string
	class := uint8(0)
	for _, e := range tree.Layout.Entries {
		for ; class < e.Class; class++ {
			words = append(words, "|")
		}
		words = append(words, e.Path)
	}
	if got := strings.Join(words, " "); got != want {
		t.Errorf("listing is %q, want %q", got, want)
	}
}

func wantChanged(t *testing.T, tree *Tree, want bool) {
	t.Helper()
	if got, err := tree.Changes(t.Context()); len(got) > 0 != want || err != nil {
		t.Errorf("Changes() = %v, %v; want changes: %t", got, err, want)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func TestPathsArriveUnderTheirLastName(t *testing.T) {
	enter(t, "a/data/sub/f", "a/other")
	must(t, os.Chdir("a/data"))
	for path, want := range map[string]string{
		".": "data", "./": "data", "..": "a", "sub/..": "data", "sub/": "sub", "sub/.": "sub", "sub/f": "f", "../other": "other",
	} {
		if tree, _ := scan(t, Options{}, path); !slices.Equal(tree.Names, []string{want}) {
			t.Errorf("%q arrives as %q, want %q", path, tree.Names, want)
		}
	}
	tree, _ := scan(t, Options{Name: "new"}, "sub")
	wantListing(t, tree, "new new/f")
	tree, _ = scan(t, Options{}, "sub", "../other")
	wantListing(t, tree, "other sub sub/f")
}

func TestWrongUsage(t *testing.T) {
	enter(t, "a/f", "b/f", ".downpour/f")
	var many []Priority
	for i := range maxPriorities + 1 {
		many = append(many, Priority{"*", 1 / float64(i+1)})
	}
	for name, c := range map[string]struct {
		paths string
		o     Options
	}{
		"no path":        {"", Options{}},
		"collision":      {"a/f b/f", Options{}},
		"state folder":   {".downpour", Options{}},
		"name for two":   {"a b", Options{Name: "n"}},
		"name with path": {"a", Options{Name: "x/y"}},
		"name of parent": {"a", Options{Name: ".."}},
		"long name":      {"a", Options{Name: strings.Repeat("n", index.MaxName+1)}},
		"bad exclude":    {"a", Options{Exclude: []string{"[a"}}},
		"all excluded":   {"a", Options{Exclude: []string{"*"}}},
		"bad priority":   {"a", Options{Priorities: []Priority{{"{", 0.5}}}},
		"no fraction":    {"a", Options{Priorities: []Priority{{"*", 0}}}},
		"many fractions": {"a", Options{Priorities: many}},
	} {
		if _, err := Scan(t.Context(), strings.Fields(c.paths), c.o); !errors.Is(err, ErrUsage) {
			t.Errorf("%s: got %v, want ErrUsage", name, err)
		}
	}
}

func TestMissingPathIsNamedOnce(t *testing.T) {
	enter(t, "here")
	_, err := Scan(t.Context(), []string{"here", "absent"}, Options{})
	if !errors.Is(err, os.ErrNotExist) || strings.Count(err.Error(), "absent") != 1 {
		t.Errorf("got %v", err)
	}
}

func TestExclude(t *testing.T) {
	enter(t, "t/a.o", "t/log", "t/src/b.o", "t/src/log/c", "t/src/.downpour/state")
	for glob, want := range map[string]string{
		"*.o":        "t t/log t/src t/src/log t/src/log/c",
		"**/*.o":     "t t/log t/src t/src/log t/src/log/c",
		"log":        "t t/a.o t/src t/src/b.o",
		"log/":       "t t/a.o t/log t/src t/src/b.o",
		"/log":       "t t/a.o t/src t/src/b.o t/src/log t/src/log/c",
		"./log":      "t t/a.o t/src t/src/b.o t/src/log t/src/log/c",
		"src/*.o":    "t t/a.o t/log t/src t/src/log t/src/log/c",
		"t/src/*.o":  "t t/a.o t/log t/src t/src/log t/src/log/c",
		"src/**":     "t t/a.o t/log t/src",
		"{src,*.o}/": "t t/a.o t/log",
	} {
		t.Run(glob, func(t *testing.T) {
			tree, warnings := scan(t, Options{Exclude: []string{glob}}, "t")
			wantListing(t, tree, want)
			if len(warnings) > 0 {
				t.Errorf("warnings: %q", warnings)
			}
		})
	}
}

func TestPriorities(t *testing.T) {
	enter(t, "t/big", "t/docs/a", "t/docs/b.json", "t/z.json")
	tree, warnings := scan(t, Options{
		Exclude:    []string{"*.tmp"},
		Priorities: []Priority{{"docs", 0.5}, {"*.json", 0.25}, {"z.*", 0.25}, {"*.xml", 0.1}},
	}, "t")
	wantListing(t, tree, "t/docs/b.json t/z.json | t/docs/a | t t/big t/docs")
	if want := []float64{0.25, 0.5, 0}; !slices.Equal(tree.Fractions, want) {
		t.Errorf("fractions are %v, want %v", tree.Fractions, want)
	}
	if want := []string{`--exclude "*.tmp" matches nothing`, `--priority "*.xml" matches nothing`}; !slices.Equal(warnings, want) {
		t.Errorf("warnings are %q, want %q", warnings, want)
	}
	wantChanged(t, tree, false)
}

func TestListingIsCompleteAndOrdered(t *testing.T) {
	// These names sort differently as paths than as strings.
	name := rapid.SampledFrom([]string{"a", "a b", "a-", "a.b", "a0", "b"})
	paths := rapid.SliceOfN(rapid.SliceOfN(name, 1, 4), 1, 20)
	for seed := range 10 {
		enter(t)
		want := []string{"t"}
		for _, elements := range paths.Example(seed) {
			path := "t"
			for _, element := range elements {
				path += "/" + element
				want = append(want, path)
			}
			must(t, write(path+"/f", nil))
			want = append(want, path+"/f")
		}
		slices.SortFunc(want, index.ComparePaths)
		want = slices.Compact(want)
		var reported int
		tree, _ := scan(t, Options{Progress: func(entries int) { reported = entries }}, "t")
		wantListing(t, tree, strings.Join(want, " "))
		if reported != len(want) {
			t.Errorf("progress ended at %d of %d", reported, len(want))
		}
	}
}

func TestBlocksAreTheFilesBackToBack(t *testing.T) {
	enter(t)
	sizes := []int{0, 1, index.BlockSize, 2*index.BlockSize + 7, 0}
	for i := range 2 * batchSize {
		sizes = append(sizes, 3*i)
	}
	var want []byte
	for i, size := range sizes {
		must(t, write(fmt.Sprintf("t/%04d", i), noise(size)))
		want = append(want, noise(size)...)
	}
	tree, _ := scan(t, Options{}, "t")
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			var got []byte
			buf := make([]byte, index.BlockSize)
			for block := range tree.Layout.Blocks() {
				data, err := tree.ReadBlock(block, buf)
				if err != nil {
					t.Error(err)
				}
				got = append(got, data...)
			}
			if !bytes.Equal(got, want) {
				t.Error("the blocks differ from the files")
			}
		})
	}
	readers.Wait()
}

// wantChangeNoticed changes a file of two blocks, both before it is opened and between its blocks.
func wantChangeNoticed(t *testing.T, change func(path string) error) {
	for readFirst := range uint32(2) {
		enter(t)
		must(t, write("t/big", noise(2*index.BlockSize)), os.Chtimes("t/big", time.Time{}, time.Unix(1e9, 0)))
		tree, _ := scan(t, Options{}, "t")
		buf := make([]byte, index.BlockSize)
		for block := range readFirst {
			_, err := tree.ReadBlock(block, buf)
			must(t, err)
		}
		wantChanged(t, tree, false)
		must(t, change("t/big"))
		data, err := tree.ReadBlock(1, buf)
		if now, _ := os.Lstat("t/big"); err == nil && readFirst == 0 && now.Size() == 2*index.BlockSize && now.ModTime().Equal(longAgo) {
			// Nothing of the old version was read, and the listing is just as true of the new one.
			if !bytes.Equal(data, make([]byte, index.BlockSize)) {
				t.Error("read the old version's bytes")
			}
			continue
		}
		if !errors.Is(err, ErrChanged) || !strings.Contains(err.Error(), "big") {
			t.Errorf("after %d blocks: got %v, want ErrChanged and the name", readFirst, err)
		}
		wantChanged(t, tree, true)
	}
}

func TestChangedFileIsNeverRead(t *testing.T) {
	for name, size := range map[string]int{"rewritten": 2 * index.BlockSize, "grown": 2*index.BlockSize + 1, "shrunk": 5} {
		t.Run(name, func(t *testing.T) {
			wantChangeNoticed(t, func(path string) error { return write(path, make([]byte, size)) })
		})
	}
}

func TestChangedNoticesNewAndLostEntries(t *testing.T) {
	for name, c := range map[string]struct {
		change func() error
		want   bool
	}{
		"new file":      {func() error { return write("t/sub/new", nil) }, true},
		"new folder":    {func() error { return os.Mkdir("t/sub/new", 0o755) }, true},
		"lost file":     {func() error { return os.Remove("t/sub/f") }, true},
		"lost tree":     {func() error { return os.RemoveAll("t") }, true},
		"excluded file": {func() error { return write("t/skip/new", nil) }, false},
	} {
		t.Run(name, func(t *testing.T) {
			enter(t, "t/sub/f", "t/skip/f")
			tree, _ := scan(t, Options{Exclude: []string{"skip"}}, "t")
			must(t, c.change())
			wantChanged(t, tree, c.want)
		})
	}
}

func TestEntriesThatChangeBetweenThePasses(t *testing.T) {
	enter(t, "t/folder/f", "t/gone", "t/kept")
	roots, err := newRoots([]string{"t"}, "")
	must(t, err, os.RemoveAll("t/folder"), write("t/folder", nil), os.Remove("t/gone"))
	tree, notes := &Tree{roots: roots}, &scanLog{}
	entries := []index.Entry{
		{Path: "t", Kind: index.Folder}, {Path: "t/folder", Kind: index.Folder}, {Path: "t/folder/f"}, {Path: "t/gone"}, {Path: "t/kept"},
	}
	found, err := tree.examineAll(t.Context(), entries, notes)
	must(t, err)
	tree.Layout = index.NewLayout(tree.omit(entries, found.failed))
	tree.initChecksums(nil)
	wantListing(t, tree, "t t/kept")
	if data, err := tree.ReadBlock(0, make([]byte, index.BlockSize)); string(data) != "t/kept" {
		t.Errorf("read %q, %v", data, err)
	}
	if !slices.ContainsFunc(notes.unreadable, func(e *FileError) bool { return errors.Is(e, errReplaced) }) || !strings.Contains(fmt.Sprint(notes.warnings), "gone") {
		t.Errorf("unreadable %v, warnings %q", notes.unreadable, notes.warnings)
	}
}

func TestCancel(t *testing.T) {
	enter(t, "t/f")
	tree, _ := scan(t, Options{}, "t")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, scanErr := Scan(ctx, []string{"t"}, Options{})
	_, changedErr := tree.Changes(ctx)
	if !errors.Is(scanErr, context.Canceled) || !errors.Is(changedErr, context.Canceled) {
		t.Errorf("got %v and %v", scanErr, changedErr)
	}
}

func BenchmarkScan(b *testing.B) {
	var files []string
	for i := range 10_000 {
		files = append(files, fmt.Sprintf("t/site%d/part%d/asset-%05d.bin", i%20, i%97, i))
	}
	enter(b, files...)
	b.ReportAllocs()
	for b.Loop() {
		scan(b, Options{}, "t")
	}
}
