package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/system/wake"
)

// listingSizes compares listings with zstd -19 of the same as text.
func listingSizes(tree string) error {
	entries, err := list(tree)
	if err != nil {
		return err
	}
	var fields, names bytes.Buffer
	for _, e := range entries {
		fmt.Fprintf(&fields, "%s\t%d\t%d\t%o\t%d\t%s\n", e.Path, e.Kind, e.Size, e.Mode, e.MTime, e.Target)
		if e.Kind == index.File {
			fmt.Fprintln(&names, e.Path)
		}
	}
	fieldsSize, err1 := zstd(&fields)
	namesSize, err2 := zstd(&names)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	fmt.Printf("The Go source tree, %d entries, %d bytes uncompressed\n", len(entries), index.ListingSize(entries))
	printSize("the listing", entries, fieldsSize, "the same fields")
	for _, way := range []struct {
		name           string
		stat, shuffled bool
	}{
		{"empty files, made in order", false, false},
		{"empty files, made shuffled", false, true},
		{"the same with stat, in order", true, false},
		{"the same with stat, shuffled", true, true},
	} {
		empty, err := emptyCopy(entries, way.stat, way.shuffled)
		if err != nil {
			return err
		}
		printSize(way.name, empty, namesSize, "the files' names")
	}
	return nil
}

func printSize(name string, entries []index.Entry, peer int, peerName string) {
	size := len(slices.Concat(index.EncodeListing(entries, wake.Parallel)...))
	fmt.Printf("  %-32s %6d bytes, %.2f x zstd -19 of %s (%d)\n", name, size, float64(size)/float64(peer), peerName, peer)
}

func zstd(text *bytes.Buffer) (size int, err error) {
	command := exec.Command("zstd", "-19", fmt.Sprint("--stream-size=", text.Len()))
	command.Stdin = text
	out, err := command.Output()
	if err != nil {
		return 0, fmt.Errorf("cannot run zstd: %w", err)
	}
	return len(out), nil
}

// list returns the files and folders under root, in the listing's order.
func list(root string) (entries []index.Entry, err error) {
	err = fs.WalkDir(os.DirFS(root), ".", func(path string, d fs.DirEntry, err error) error {
		if err != nil || path == "." {
			return err
		}
		info, err := d.Info()
		if err != nil {
			return err
		}
		e := index.Entry{Path: path, Kind: index.Folder, Mode: uint16(info.Mode().Perm()), MTime: info.ModTime().UnixNano()}
		if !d.IsDir() {
			e.Kind, e.Size = index.File, info.Size()
		}
		entries = append(entries, e)
		return nil
	})
	return entries, err
}

// emptyCopy creates the entries' files empty, and lists them with their real times.
// Shuffled, each folder's files come in random order, as from a walk that does not
// sort. A stat of the folder before each file makes Linux 6.13 and later stamp files
// to the nanosecond, and not by kernel ticks.
func emptyCopy(entries []index.Entry, stat, shuffled bool) ([]index.Entry, error) {
	root, err := os.MkdirTemp("", "downpour-metadata")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(root)
	files := slices.DeleteFunc(slices.Clone(entries), func(e index.Entry) bool { return e.Kind != index.File })
	if shuffled {
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
		slices.SortStableFunc(files, func(a, b index.Entry) int {
			return index.ComparePaths(filepath.Dir(a.Path), filepath.Dir(b.Path))
		})
	}
	for _, e := range files {
		if err := touch(filepath.Join(root, e.Path), stat); err != nil {
			return nil, err
		}
	}
	return list(root)
}

func touch(path string, stat bool) error {
	if stat {
		_, _ = os.Stat(filepath.Dir(path)) // a missing folder is made below
	}
	file, err := os.Create(path)
	if errors.Is(err, fs.ErrNotExist) && os.MkdirAll(filepath.Dir(path), 0o755) == nil {
		file, err = os.Create(path)
	}
	if err != nil {
		return err
	}
	return file.Close()
}

const million = 1_000_000

// listingSpeeds times large listings.
func listingSpeeds(tree string) error {
	source, err := list(tree)
	if err != nil {
		return err
	}
	fmt.Println("Entries a second of one core's time")
	return errors.Join(
		printSpeed("a million, as Go trees", copies(source)),
		printSpeed("a million numbered files", generated(million, func(i int) string { return fmt.Sprintf("file%07d.dat", i) })),
		printSpeed("100,000 names of 32 hex digits", generated(million/10, func(i int) string { return index.Sum(fmt.Append(nil, i)).String()[:32] })),
	)
}

func printSpeed(name string, entries []index.Entry) error {
	start := cpuTime()
	pages := index.EncodeListing(entries, wake.Parallel)
	encoded := cpuTime()
	got, err := index.DecodeListing(pages, len(entries), wake.Parallel)
	decoded := cpuTime()
	if err != nil {
		return err
	}
	if !slices.Equal(got, entries) {
		return fmt.Errorf("the listing of %s changed on its way", name)
	}
	n := float64(len(entries))
	fmt.Printf("  %-32s encode %6.0f, decode %6.0f; %5.2f bytes an entry\n", name,
		n/(encoded-start).Seconds(), n/(decoded-encoded).Seconds(),
		float64(len(slices.Concat(pages...)))/n)
	return nil
}

func copies(source []index.Entry) (entries []index.Entry) {
	for n := 0; len(entries) < million; n++ {
		folder := fmt.Sprintf("copy%03d", n)
		entries = append(entries, index.Entry{Path: folder, Kind: index.Folder, Mode: 0o755})
		for _, e := range source {
			e.Path = folder + "/" + e.Path
			entries = append(entries, e)
		}
	}
	return entries[:million]
}

// generated returns n entries: folders of 999 files with random sizes and times to the nanosecond.
func generated(n int, name func(i int) string) []index.Entry {
	random := rand.New(rand.NewPCG(1, 1))
	entries, now := make([]index.Entry, n), int64(1_700_000_000e9)
	for i := range entries {
		now += 30_000 + random.Int64N(10_000)
		entries[i] = index.Entry{Path: fmt.Sprintf("dir%04d", i/1000), Kind: index.Folder, Mode: 0o755, MTime: now}
		if i%1000 != 0 {
			entries[i] = index.Entry{Path: entries[i].Path + "/" + name(i), Size: random.Int64N(1 << 16), Mode: 0o644, MTime: now}
		}
	}
	slices.SortFunc(entries, func(a, b index.Entry) int { return index.ComparePaths(a.Path, b.Path) })
	return entries
}
