package compat

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"
)

const (
	// treeName is the name that every tree is sent under.
	treeName = "site"
	// smallSize fits in a socket's buffer, so a receiver that is kept waiting for a core loses none of it.
	smallSize = 30_000
	// largeSize takes two whole blocks and part of a third.
	largeSize = 2_500_000
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// randomBytes cannot be compressed, so fewer bytes than these can never carry them.
func randomBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // it never fails
	return data
}

// textBytes compress to a little over half.
func textBytes(size int) []byte {
	return hex.AppendEncode(nil, randomBytes(1, size/2))
}

// newTextTree is a tree whose largest file is the given text.
func newTextTree(t *testing.T, text []byte) string {
	t.Helper()
	root := newTree(t, 1, 0)
	must(t, os.WriteFile(filepath.Join(root, "data.bin"), text, 0o644))
	return root
}

// newTree makes a folder with every kind of entry, and returns its path. Its
// largest file has the given size. Trees of different seeds differ in bytes and mtimes.
func newTree(t *testing.T, seed byte, size int) string {
	t.Helper()
	root := filepath.Join(t.TempDir(), treeName)
	mtime := time.Date(2020, 1, 1, 0, 0, int(seed), 123456789, time.UTC)
	write := func(name string, mode fs.FileMode, data []byte) {
		path := filepath.Join(root, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, data, mode))
		must(t, os.Chtimes(path, mtime, mtime))
	}
	write("data.bin", 0o644, randomBytes(seed, size))
	write("empty", 0o600, nil)
	write("bin/start", 0o755, []byte("#!/bin/sh\n"))
	for i := range 20 {
		write(fmt.Sprintf("pages/año %d/page-%02d.txt", i%3, i), 0o644, fmt.Appendf(nil, "page %d of version %d\n", i, seed))
	}
	must(t, os.Mkdir(filepath.Join(root, "vacant"), 0o755))
	must(t, os.Symlink("bin/start", filepath.Join(root, "link")))
	return root
}

// describeTree returns, for each path below root, all that a transfer must keep of it.
func describeTree(t *testing.T, root string) map[string]string {
	t.Helper()
	entries := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		must(t, err)
		info, err := entry.Info()
		must(t, err)
		switch path := filepath.Join(root, name); {
		case entry.IsDir():
			entries[name] = info.Mode().String()
		case entry.Type() == fs.ModeSymlink:
			target, err := os.Readlink(path)
			must(t, err)
			entries[name] = "link to " + target
		default:
			data, err := os.ReadFile(path)
			must(t, err)
			entries[name] = fmt.Sprintf("%v %v %x", info.Mode(), info.ModTime().UTC(), sha256.Sum256(data))
		}
		return nil
	}))
	return entries
}

// checkCopy fails the test unless the output folder holds a copy of the tree.
func checkCopy(t *testing.T, tree, out string) {
	t.Helper()
	want, got := describeTree(t, tree), describeTree(t, filepath.Join(out, treeName))
	all := maps.Clone(want)
	maps.Copy(all, got)
	for name := range all {
		if got[name] != want[name] {
			t.Errorf("in %s, %s is %q, want %q", out, name, got[name], want[name])
		}
	}
}
