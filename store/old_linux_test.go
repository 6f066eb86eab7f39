package store

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"downpour/internal/protocol/form"
	"downpour/internal/system/disk"
)

// What a receiver asks for tells its sender what the old files hold.
func TestPrivateFilesAreSearchedOnlyWithOverwrite(t *testing.T) {
	secret := noise(1, 5000)
	for name, c := range map[string]struct {
		old, private string
		mode         fs.FileMode
	}{
		"a file":                          {"d/old", "d/old", 0o600},
		"a listed file":                   {"d/a/b/same", "d/a/b/same", 0o600},
		"in a folder":                     {"d/other/old", "d/other", 0o700},
		"in a listed folder":              {"d/a/old", "d/a", 0o750},
		"further down in a listed folder": {"d/a/b/old", "d/a", 0o700},
		"listed, in a listed folder":      {"d/a/b/same", "d/a", 0o700},
	} {
		t.Run(name, func(t *testing.T) {
			r, sent := newRig(t, Options{}), newContent(file("d/guess", secret), file("d/a/b/same", noise(2, len(secret))).class(1))
			r.makeFolder("d/a/b", 0o755)
			r.put(c.old, secret)
			found := func(sent *content) bool {
				tr := r.search(sent)
				defer tr.Close()
				return sent.findOld(t, tr, 0).Found > 0
			}
			if !found(sent) {
				t.Error("it was not found while anybody could read it")
			}
			must(t, os.Chmod(r.path(c.private), c.mode))
			if without, with := found(sent), found(sent.overwriting()); without || !with {
				t.Errorf("found without overwrite: %v, and with it: %v", without, with)
			}
		})
	}
}

func TestOnlyReadableRegularFilesAreSearched(t *testing.T) {
	secret := noise(1, 5000)
	for name, put := range map[string]func(r *rig, path string) error{
		"a link to a private file": func(_ *rig, path string) error { return os.Symlink("private", path) },
		"a link that leads out":    func(r *rig, path string) error { return os.Symlink(r.path("outside/secret"), path) },
		"a link to a folder":       func(r *rig, path string) error { return os.Symlink(r.path("outside"), path) },
		"a FIFO":                   func(_ *rig, path string) error { return syscall.Mkfifo(path, 0o644) },
		"a private file":           func(_ *rig, path string) error { return os.WriteFile(path, secret, 0o600) },
		"an unreadable file":       func(_ *rig, path string) error { return os.WriteFile(path, secret, 0) },
	} {
		for _, when := range []string{"from the start", "once indexed"} {
			t.Run(name+" "+when, func(t *testing.T) {
				asNobody(t)
				r, c := newRig(t, Options{}), newContent(file("d/guess", secret))
				r.put("outside/secret", secret)
				r.put("d/old", secret)
				must(t, os.WriteFile(r.path("d/private"), secret, 0o600))
				var before disk.Version
				swap := func() {
					must(t, os.Remove(r.path("d/old")))
					must(t, put(r, r.path("d/old")))
					before = disk.VersionOf(r.stat("d/old"))
				}
				if when == "from the start" {
					swap()
				}
				tr := r.search(c)
				if when == "once indexed" {
					swap()
				}
				if found := c.findOld(t, tr, 0).Found; found > 0 || disk.VersionOf(r.stat("d/old")) != before {
					t.Errorf("%d bytes were found, or it was changed", found)
				}
			})
		}
	}
}

func TestTheSearchStaysOutOfStateAndOtherFileSystems(t *testing.T) {
	out, data := scratch(t), noise(1, 5000)
	mount(t, "tmpfs", out+"/d/mounted", "tmpfs", "mode=755")
	r, c := newRig(t, Options{Out: out}), newContent(file("d/new", data)).overwriting()
	r.put("d/mounted/old", data)
	r.put("d/"+ownFolder+"/old", data)
	if found := c.findOld(t, r.search(c), 0).Found; found > 0 {
		t.Errorf("%d bytes were found", found)
	}
}

func TestReplacedFilesAreNotKeptOnAFullDisk(t *testing.T) {
	out := scratch(t)
	mount(t, "tmpfs", out, "tmpfs", "size=1m")
	r := newRig(t, Options{Out: out})
	tr, c := r.swapHalfway()
	if r.wantReplaced(0); c.findOld(t, tr, 1).Found > 0 {
		t.Error("a file that is gone was found")
	}
}

// The blocks of a file that stays as it is need no space, whether they have been checked or not.
func TestUnchangedFilesLeaveRoomForReplacedOnes(t *testing.T) {
	out := scratch(t)
	mount(t, "tmpfs", out, "tmpfs", fmt.Sprint("size=", spareSpace+4*mib))
	r, x, y, same := newRig(t, Options{Out: out}), noise(1, 5000), noise(2, 6000), make([]byte, 8*mib)
	r.put("d/x", x)
	r.put("d/y", y)
	c := newContent(file("d/x", y), file("d/y", x).class(1), file("d/same", same).class(2)).overwriting()
	r.put("d/same", nil)
	must(t, os.Truncate(r.path("d/same"), 8*mib))
	mtime := time.Unix(0, c.layout.Entries[len(c.layout.Entries)-1].MTime)
	must(t, os.Chtimes(r.path("d/same"), mtime, mtime))
	tr := r.search(c)
	for block := uint32(2); block < 6; block++ {
		if ok, err := tr.Check(block, c.records[block], make([]byte, mib)); !ok {
			t.Fatalf("block %d is not found in its place (%v)", block, err)
		}
	}
	must(t, c.write(tr, 0))
	must(t, tr.Checkpoint(Checkpoint{Vouched: always}))
	r.wantReplaced(1)
}

// Each block is matched before any is written, and the last is written first. So bytes
// that had been found in another block would be gone when they are needed.
func TestADeviceIsPatchedOnlyFromEachBlocksOwnBytes(t *testing.T) {
	const shift = 100_001
	old := noise(1, 3*mib)
	r := newRig(t, Options{Out: loopDevice(t, old), State: scratch(t)})
	c := newContent(file("image", slices.Concat(old[shift:][:2*mib], edited(old[2*mib:], 77)[:mib-5]))).overwriting()
	tr := r.search(c)
	matches := []form.Match{c.findOld(t, tr, 0), c.findOld(t, tr, 1), c.findOld(t, tr, 2)}
	for block, m := range slices.Backward(matches) {
		data := c.patched(t, tr, uint32(block), m)
		if !c.records[block].Matches(data) || m.Found < mib-shift-2*someChunks {
			t.Fatalf("block %d is wrong, or has only %d old bytes", block, m.Found)
		}
		must(t, tr.Write(uint32(block), c.records[block], data))
	}
	_, err := tr.Finish(c.layout.Bytes())
	must(t, err)
	if got, err := os.ReadFile(r.out); err != nil || !bytes.HasPrefix(got, c.bytes) {
		t.Error("the device has the wrong bytes", err)
	}
}
