package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
)

const (
	mib       = index.BlockSize
	someMTime = 1_700_000_000_123_456_700
)

var longAgo = time.Unix(1e9, 0)

// An item is an entry with its content.
type item struct {
	index.Entry
	data []byte
}

func file(path string, data []byte) item {
	return item{index.Entry{Path: path, Size: int64(len(data)), Mode: 0o644, MTime: someMTime}, data}
}

func folder(path string) item {
	return item{Entry: index.Entry{Path: path, Kind: index.Folder, Mode: 0o755, MTime: someMTime}}
}

func link(path, target string) item {
	return item{Entry: index.Entry{Path: path, Kind: index.Symlink, Target: target, MTime: someMTime}}
}

func (it item) mode(mode uint16) item  { it.Mode = mode; return it }
func (it item) at(mtime int64) item    { it.MTime = mtime; return it }
func (it item) class(class uint8) item { it.Class = class; return it }

func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// edited returns a copy of data with one byte changed.
func edited(data []byte, at int) []byte {
	data = bytes.Clone(data)
	data[at] ^= 0xff
	return data
}

// A content is a transfer as its sender has it.
type content struct {
	items   []item
	layout  *index.Layout
	offer   Offer
	records []index.Record
	bytes   []byte
}

// newContent adds the folders that are missing.
func newContent(items ...item) *content {
	items = slices.Clone(items)
	listed := map[string]bool{".": true}
	for _, it := range items {
		listed[it.Path] = true
	}
	for i := 0; i < len(items); i++ {
		if parent := path.Dir(items[i].Path); !listed[parent] {
			items, listed[parent] = append(items, folder(parent)), true
		}
	}
	slices.SortFunc(items, func(a, b item) int {
		if a.Class != b.Class {
			return int(a.Class) - int(b.Class)
		}
		return index.ComparePaths(a.Path, b.Path)
	})
	c := &content{items: items}
	var entries []index.Entry
	var listing []byte
	for _, it := range items {
		entries, c.bytes = append(entries, it.Entry), append(c.bytes, it.data...)
		listing = fmt.Append(listing, it.Entry)
	}
	c.layout = index.NewLayout(entries)
	c.offer = Offer{ID: index.Sum(listing), Name: "sample", Files: len(items), Bytes: c.layout.Bytes()}
	for block := range c.layout.Blocks() {
		offset, length := c.layout.Block(block)
		c.records = append(c.records, index.NewRecord(offset, c.bytes[offset:][:length]))
	}
	return c
}

func (c *content) overwriting() *content {
	copied := *c
	copied.offer.Overwrite = true
	return &copied
}

func (c *content) write(tr *Transfer, block uint32) error {
	r := c.records[block]
	if r.Zeros {
		return tr.Write(block, r, nil)
	}
	return tr.Write(block, r, c.bytes[r.Offset:][:r.Length])
}

// symbols cuts made-up symbols for a block: ids first and up, each filled from its id.
func (c *content) symbols(block, first uint32, count, size int) Symbols {
	s := Symbols{Block: block, Digest: c.records[block].Digest, SymbolSize: size}
	for id := first; id < first+uint32(count); id++ {
		s.IDs, s.Data = append(s.IDs, id), append(s.Data, symbolFor(id, size))
	}
	return s
}

func symbolFor(id uint32, size int) []byte {
	return bytes.Repeat([]byte{byte(id), byte(id >> 8)}, size/2)
}

// loaded returns the ids of the kept symbols, and fails on one with the wrong bytes.
func loaded(t testing.TB, tr *Transfer, d index.Digest, size int) (ids []uint32) {
	t.Helper()
	must(t, tr.Load(d, size, func(id uint32, symbol []byte) {
		if !bytes.Equal(symbol, symbolFor(id, size)) {
			t.Errorf("symbol %d has the wrong bytes", id)
		}
		ids = append(ids, id)
	}))
	return ids
}

func always(_, _ uint32) bool { return true }

// An outcome is what one try did.
type outcome struct {
	fetched []uint32
	changed bool
}

// checkLocal surveys, and returns the blocks that pass a Check.
func (c *content) checkLocal(tr *Transfer) (good spans.Set, err error) {
	local, err := tr.Survey(c.layout)
	buf := getBuffer()
	defer buf.release()
	for block := uint32(0); block < c.layout.Blocks() && err == nil; block++ {
		ok := false
		if buf.bytes = slices.Grow(buf.bytes, mib); local.Has(block) {
			ok, err = tr.Check(block, c.records[block], buf.bytes[:mib])
		}
		if ok {
			good.Add(block, block+1)
		}
	}
	return good, err
}

// complete does what a receiver does, from Survey to Remove.
func (c *content) complete(tr *Transfer) (o outcome, err error) {
	defer tr.Close()
	good, err := c.checkLocal(tr)
	for block := uint32(0); block < c.layout.Blocks() && err == nil; block++ {
		if !good.Has(block) {
			o.fetched, err = append(o.fetched, block), c.write(tr, block)
		}
	}
	if err != nil {
		return o, err
	}
	if o.changed, err = tr.Finish(c.layout.Bytes()); err != nil {
		return o, err
	}
	return o, tr.Remove()
}

// A rig is a store in a folder of its own.
type rig struct {
	testing.TB
	*Store
	out string

	mu       sync.Mutex
	warnings []string
}

// scratch returns a folder in memory if there is one, where syncs cost nothing.
func scratch(t testing.TB) string {
	dir, err := os.MkdirTemp("/dev/shm", "store-test")
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() { wipe(dir) })
	return dir
}

func wipe(dir string) {
	_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, _ error) error {
		if d != nil && d.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	_ = os.RemoveAll(dir)
}

func newRig(t testing.TB, o Options) *rig {
	t.Helper()
	if o.Out == "" {
		o.Out = filepath.Join(scratch(t), "out")
	}
	r := &rig{TB: t, out: o.Out}
	o.Warn = func(message string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.warnings = append(r.warnings, message)
	}
	var err error
	r.Store, err = Open(o)
	must(t, err)
	return r
}

// exhaustive marks a long test that uses each store from one goroutine, where the race detector only costs time.
func exhaustive(t *testing.T) {
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("nothing here runs concurrently")
	}
	t.Parallel()
}

// bothWays runs a test with and without what only Linux has.
func bothWays(t *testing.T, test func(t *testing.T, o Options)) {
	for name, portable := range map[string]bool{"native": false, "portable": true} {
		t.Run(name, func(t *testing.T) {
			var o Options
			o.system.Portable = portable
			test(t, o)
		})
	}
}

func (r *rig) path(name string) string { return filepath.Join(r.out, name) }

func (r *rig) begin(o Offer) *Transfer {
	r.Helper()
	tr, err := r.Begin(o)
	must(r, err)
	r.Cleanup(func() { _ = tr.Close() })
	return tr
}

// start begins, surveys and writes some blocks.
func (r *rig) start(c *content, blocks ...uint32) *Transfer {
	r.Helper()
	tr := r.begin(c.offer)
	_, err := tr.Survey(c.layout)
	must(r, err)
	for _, block := range blocks {
		must(r, c.write(tr, block))
	}
	return tr
}

// leaveOff is a try that ends after some blocks and a checkpoint.
func (r *rig) leaveOff(c *content, blocks ...uint32) {
	r.Helper()
	tr := r.start(c, blocks...)
	must(r, tr.Checkpoint(Checkpoint{Vouched: always}))
	must(r, tr.Close())
}

func (r *rig) try(c *content) (outcome, error) {
	tr, err := r.Begin(c.offer)
	if err != nil {
		return outcome{}, err
	}
	return c.complete(tr)
}

// receive is a try that must succeed and leave exactly c's entries as they were sent.
func (r *rig) receive(c *content) outcome {
	r.Helper()
	o, err := r.try(c)
	must(r, err)
	must(r, c.compare(r.out))
	return o
}

func (r *rig) put(name string, data []byte) {
	r.Helper()
	must(r, os.MkdirAll(filepath.Dir(r.path(name)), 0o755))
	must(r, os.WriteFile(r.path(name), data, 0o644))
}

func (r *rig) makeFolder(name string, mode fs.FileMode) {
	r.Helper()
	must(r, errors.Join(os.MkdirAll(r.path(name), 0o755), os.Chmod(r.path(name), mode)))
}

func (r *rig) stat(name string) fs.FileInfo {
	r.Helper()
	info, err := os.Lstat(r.path(name))
	must(r, err)
	return info
}

func (r *rig) exists(name string) bool {
	_, err := os.Lstat(r.path(name))
	return err == nil
}

// find returns the one path in ownFolder that matches a pattern.
func (r *rig) find(pattern string) string {
	r.Helper()
	paths, _ := filepath.Glob(filepath.Join(r.out, ownFolder, pattern))
	if len(paths) != 1 {
		r.Fatalf("%s matches %q", pattern, paths)
	}
	return paths[0]
}

func (r *rig) wantTidy() {
	r.Helper()
	if left, _ := filepath.Glob(r.path(ownFolder + "/*/*")); r.exists(ownFolder) {
		r.Errorf("%s is left behind with %q", ownFolder, left)
	}
}

// wantWarnings checks that the warnings since the last call match the patterns, one each and in order.
func (r *rig) wantWarnings(patterns ...string) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.EqualFunc(r.warnings, patterns, func(w, p string) bool { return regexp.MustCompile(p).MatchString(w) }) {
		r.Errorf("got the warnings %q, want %q", r.warnings, patterns)
	}
	r.warnings = nil
}

func (r *rig) wantMode(name string, want fs.FileMode) {
	r.Helper()
	if got := modeIn(r.stat(name)); got != want {
		r.Errorf("%s has mode %v, want %v", name, got, want)
	}
}

// compare returns how out differs from the content.
func (c *content) compare(out string) error {
	for _, it := range c.items {
		name := filepath.Join(out, it.Path)
		info, err := os.Lstat(name)
		if err != nil {
			return err
		}
		if it.Kind == index.Symlink {
			if target, err := os.Readlink(name); err != nil || filepath.ToSlash(target) != it.Target {
				return errors.Join(err, fmt.Errorf("%s leads to %q", it.Path, target))
			}
			continue
		}
		modeDiffers := info.Mode()&^fs.ModeDir != modeOf(&it.Entry) && runtime.GOOS != "windows"
		if info.IsDir() != (it.Kind == index.Folder) || modeDiffers || info.ModTime().UnixNano() != it.MTime {
			return fmt.Errorf("%s has mode %v and mtime %d", it.Path, info.Mode(), info.ModTime().UnixNano())
		}
		if it.Kind == index.File {
			if data, err := os.ReadFile(name); err != nil || !bytes.Equal(data, it.data) {
				return errors.Join(err, fmt.Errorf("%s has the wrong bytes", it.Path))
			}
		}
	}
	return nil
}

// wholeOrAbsent fails if a file in out is not as one of the versions has it.
func wholeOrAbsent(out string, versions ...*content) error {
	return filepath.WalkDir(out, func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			if d != nil && (d.Name() == ownFolder || strings.Contains(d.Name(), asideInfix)) {
				return fs.SkipDir
			}
			return nil
		}
		target, _ := os.Readlink(name)
		data, _ := os.ReadFile(name)
		for _, c := range versions {
			if slices.ContainsFunc(c.items, func(it item) bool {
				return filepath.Join(out, it.Path) == name && it.Target == target && (target != "" || bytes.Equal(it.data, data))
			}) {
				return nil
			}
		}
		return fmt.Errorf("%s is wrong or partial", name)
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func wantIs(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func wantNumbers(t testing.TB, got []uint32, want ...uint32) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
