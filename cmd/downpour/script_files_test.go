//go:build unix

package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"downpour/internal/base/units"
)

// seeded returns randomness that depends only on a command's arguments.
func seeded(args []string) *rand.ChaCha8 {
	return rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, args)))
}

func writeRandom(ts *testscript.TestScript, path string, size int64, source io.Reader) {
	ts.Check(os.MkdirAll(filepath.Dir(path), 0o755))
	f, err := os.Create(path)
	ts.Check(err)
	_, err = io.CopyN(f, source, size)
	ts.Check(err)
	ts.Check(f.Close())
}

func makeFile(ts *testscript.TestScript, args []string) {
	size, err := units.ParseSize(args[1])
	ts.Check(err)
	writeRandom(ts, ts.MkAbs(args[0]), size, seeded(args))
}

func makeText(ts *testscript.TestScript, args []string) {
	size, err := units.ParseSize(args[1])
	ts.Check(err)
	var text bytes.Buffer
	for random := rand.New(seeded(args)); int64(text.Len()) < size; {
		fmt.Fprintf(&text, "request %016x was answered in %d ms\n", random.Uint64(), random.IntN(1000))
	}
	writeRandom(ts, ts.MkAbs(args[0]), size, &text)
}

// makeTree makes so many files of up to 128 KiB, the first one empty, and adds an empty folder and a link.
func makeTree(ts *testscript.TestScript, args []string) {
	root, source := ts.MkAbs(args[0]), seeded(args)
	files, err := strconv.Atoi(args[1])
	ts.Check(err)
	random := rand.New(source)
	modes := []fs.FileMode{0o644, 0o600, 0o755, 0o444}
	for i := range files {
		path := filepath.Join(root, fmt.Sprintf("folder%d/part %d/file%d", i%3, i%2, i))
		writeRandom(ts, path, int64(min(i, 1))*(1+random.Int64N(1<<random.IntN(18))), source)
		ts.Check(os.Chmod(path, modes[i%len(modes)]))
		ts.Check(os.Chtimes(path, time.Time{}, time.Unix(1e9+random.Int64N(1e8), random.Int64N(1e9))))
	}
	ts.Check(os.MkdirAll(filepath.Join(root, "empty"), 0o750))
	ts.Check(os.Symlink("folder0/part 0/file0", filepath.Join(root, "link")))
}

func compareTrees(ts *testscript.TestScript, negated bool, args []string) {
	if len(args) != 2 {
		ts.Fatalf("usage: cmptree A B")
	}
	a, b := describeTree(ts, args[0]), describeTree(ts, args[1])
	if negated {
		if maps.Equal(a, b) {
			ts.Fatalf("%s and %s are the same", args[0], args[1])
		}
		return
	}
	for _, path := range slices.Concat(slices.Sorted(maps.Keys(a)), slices.Sorted(maps.Keys(b))) {
		if a[path] != b[path] {
			ts.Fatalf("%q differs:\n%s: %s\n%s: %s", path, args[0], a[path], args[1], b[path])
		}
	}
}

// describeTree returns all that a transfer must keep of each path in a tree.
func describeTree(ts *testscript.TestScript, root string) map[string]string {
	root = ts.MkAbs(root)
	tree := map[string]string{}
	ts.Check(filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		ts.Check(err)
		description := fmt.Sprint(info.Mode(), " ", info.ModTime().UnixNano())
		switch {
		case info.Mode()&fs.ModeSymlink != 0:
			target, err := os.Readlink(path)
			ts.Check(err)
			description = "link to " + target
		case info.Mode().IsRegular():
			content, err := os.ReadFile(path)
			ts.Check(err)
			description += fmt.Sprintf(" %d bytes %x", len(content), sha256.Sum256(content))
		}
		tree[path[len(root):]] = description
		return nil
	}))
	return tree
}
