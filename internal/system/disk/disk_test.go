package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// bothWays runs a test in a new folder, with and without what only Linux has.
func bothWays(t *testing.T, hook func(Op, string) error, test func(t *testing.T, d *Dir)) {
	for _, portable := range []bool{false, true} {
		t.Run(fmt.Sprint("portable=", portable), func(t *testing.T) {
			d, err := System{Hook: hook, Portable: portable}.Open(t.TempDir())
			must(t, err)
			defer d.Close()
			test(t, d)
		})
	}
}

func TestCreateAndRenameNeverReplaceUnasked(t *testing.T) {
	bothWays(t, nil, func(t *testing.T, d *Dir) {
		sub, err := d.MakeSub("sub", OwnerAll)
		must(t, err)
		defer sub.Close()
		for _, dir := range []*Dir{d, sub} {
			version, err := dir.Create("f", Content{Data: []byte(dir.path), Size: int64(len(dir.path)), Mode: 0o666, MTime: 1e9})
			must(t, err)
			if info, err := dir.Lstat("f"); err != nil || VersionOf(info) != version || version.MTime != 1e9 || info.Mode() != 0o666 {
				t.Fatalf("created %+v, found %+v, %v", version, info, err)
			}
		}
		_, err = d.Create("f", Content{})
		for _, err := range []error{err, sub.Rename("f", d, "f", d, false)} {
			if !errors.Is(err, fs.ErrExist) || !strings.Contains(err.Error(), d.Path("f")) {
				t.Errorf("got %v", err)
			}
		}
		must(t, sub.Rename("f", d, "f", d, true))
		if data, err := d.ReadFile("f"); string(data) != sub.path {
			t.Errorf("got %q, %v", data, err)
		}
	})
}

func TestCursor(t *testing.T) {
	bothWays(t, nil, func(t *testing.T, d *Dir) {
		paths := []string{"a/b/c/d/e/f/g", "a/b/c/d/e/ff", "a/b", "a/bb", "", "a/b/c/d/e/f"}
		c := NewCursor(d)
		defer c.Close()
		for _, path := range paths {
			must(t, os.MkdirAll(d.Path(path), OwnerAll))
			want, err := os.Stat(d.Path(path))
			must(t, err)
			if dir, err := c.Enter(path); err != nil || !dir.Is(want) || len(c.open) > cursorDepth {
				t.Fatalf("%q: %v, with %d open", path, err, len(c.open))
			}
		}
		must(t, d.Symlink("a", "link", 0))
		if _, err := c.Enter("link/b"); err == nil {
			t.Error("followed a link")
		}
		count := 0
		must(t, c.Walk(func(*Dir, string, fs.FileInfo) (bool, error) { count++; return true, nil }))
		if count != 10 {
			t.Errorf("walked %d names", count)
		}
	})
}

func canSyncAll(t *testing.T, d *Dir) (can bool) {
	must(t, d.With(".", os.O_RDONLY, func(f *File) error { can = f.canSyncAll(); return nil }))
	return can
}

// procfs stands for any file system whose syncfs is not known to be enough.
func TestBatchSyncsFileByFileOnAnUnknownFileSystem(t *testing.T) {
	ops := map[Op]int{}
	d, err := System{Hook: func(op Op, _ string) error { ops[op]++; return nil }}.Open("/proc/sys/kernel")
	if err != nil {
		t.Skip(err)
	}
	defer d.Close()
	names, err := d.Names(0)
	must(t, err)
	b, added := NewBatch(d), 0
	for _, name := range names {
		if info, err := d.Lstat(name); err == nil && info.Mode() == 0o644 && b.Add(d, name) == nil {
			added++
		}
	}
	if must(t, b.Sync()); added <= maxSingleSyncs {
		t.Skip("too few files")
	}
	if ops[Sync] != added || ops[SyncAll] > 0 {
		t.Errorf("%d files took %d single syncs and %d of the file system", added, ops[Sync], ops[SyncAll])
	}
}

func TestFailedSyncOfAllDropsEveryFileFromTheCache(t *testing.T) {
	failure, failed, opened := errors.New("the disk failed"), false, map[string]bool{}
	d, err := System{Hook: func(op Op, path string) error {
		if opened[path] = failed; op == SyncAll {
			failed = true
			return failure
		}
		return nil
	}}.Open(t.TempDir())
	must(t, err)
	defer d.Close()
	if !canSyncAll(t, d) {
		t.Skip("files are synced one by one here")
	}
	must(t, os.Mkdir(d.Path("sub"), OwnerAll))
	must(t, os.WriteFile(d.Path("sub/f"), []byte{1}, 0o600))
	b := NewBatch(d)
	b.whole = true
	if err := b.Sync(); !errors.Is(err, failure) || !opened[d.Path("sub/f")] {
		t.Errorf("got %v, after looking at %v", err, opened)
	}
}

func TestBatchCoversEveryFile(t *testing.T) {
	var synced []string
	hook := func(op Op, path string) error {
		if op == Sync || op == SyncAll {
			synced = append(synced, filepath.Base(path))
		}
		return nil
	}
	bothWays(t, hook, func(t *testing.T, d *Dir) {
		var want []string
		b := NewBatch(d)
		synced = nil
		for i := range maxSingleSyncs + 2 {
			want = append(want, fmt.Sprint(i))
			must(t, os.WriteFile(d.Path(want[i]), nil, 0o600))
			must(t, errors.Join(b.Add(d, want[i]), b.Add(d, want[i])))
		}
		must(t, b.Sync())
		if canSyncAll(t, d) {
			want = []string{filepath.Base(d.path)}
		}
		if !slices.Equal(synced, want) {
			t.Errorf("synced %q, want %q", synced, want)
		}
	})
}

func TestLock(t *testing.T) {
	bothWays(t, nil, func(t *testing.T, d *Dir) {
		lock, err := d.Lock("lock", 0)
		must(t, err)
		_, err = d.Lock("lock", 0)
		if held, _ := d.Locked("lock"); !held || !errors.Is(err, ErrLocked) {
			t.Errorf("held = %v, second lock: %v", held, err)
		}
		lock.Release()
		held, err := d.Locked("lock")
		if names, _ := d.Names(0); held || err != nil || len(names) > 0 {
			t.Errorf("after the release: held = %v, %v, %q", held, err, names)
		}
	})
}
