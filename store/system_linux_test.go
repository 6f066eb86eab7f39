package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"downpour/internal/protocol/index"
	"downpour/internal/system/disk"
)

// onOwnThread ties the test to a thread that ends with it, so that it may change what the thread is allowed.
func onOwnThread() { runtime.LockOSThread() }

// asNobody makes the test meet permissions as an ordinary user does.
func asNobody(t *testing.T) {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return
	}
	onOwnThread()
	if _, _ = unix.SetfsuidRetUid(nobody); !isFileUser(nobody) {
		t.Skip("cannot give up root's rights here")
	}
}

func isFileUser(uid int) bool {
	current, _ := unix.SetfsuidRetUid(-1)
	return current == uid
}

// mount mounts something that only this test sees.
func mount(t *testing.T, source, dir, kind, options string) {
	onOwnThread()
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		t.Skip("mounting needs root:", err)
	}
	must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	must(t, os.MkdirAll(dir, 0o755))
	if err := unix.Mount(source, dir, kind, 0, options); err != nil {
		t.Skip("cannot mount:", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
}

func TestShutFoldersAndFilesAsAnOrdinaryUser(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		asNobody(t)
		version := func(n byte) *content {
			return newContent(
				folder("d").mode(0o555), folder("d/shut").mode(0), folder(fmt.Sprint("d/new", n)).mode(0o500),
				file("d/shut/same", noise(0, 5)).mode(0), file("d/shut/small", noise(n, 5)).mode(0o200),
				file("d/big", slices.Concat(noise(0, mib), noise(n, 5))).mode(0o400),
			).overwriting()
		}
		r := newRig(t, o)
		for n := range byte(2) {
			c := version(n)
			r.leaveOff(c, 1)
			outcome, err := r.try(c)
			must(t, err)
			if n > 0 {
				wantNumbers(t, outcome.fetched, 2)
			}
			if r.stat("d").Mode().Perm() != 0o555 || r.stat("d/shut").Mode().Perm() != 0 {
				t.Error("a folder stays open")
			}
		}
		must(t, os.Chmod(r.path("d/shut"), 0o700))
		if r.stat("d/shut/same").Mode() != 0 || r.stat("d/shut/small").Mode() != 0o200 {
			t.Error("a file stays open")
		}
		must(t, os.Chmod(r.path("d/shut/small"), 0o600))
		must(t, os.Chmod(r.path("d/shut/same"), 0o600))
		must(t, wholeOrAbsent(r.out, version(1)))
		r.wantTidy()

		must(t, os.Chmod(r.out, 0o555))
		_, err := Open(Options{Out: r.out})
		wantError(t, err, "cannot write to the output folder", "permission denied")
	})
}

func TestRecheckAsAnOrdinaryUser(t *testing.T) {
	asNobody(t)
	r := newRig(t, Options{})
	c := newContent(folder("d").mode(0), file("d/shut", noise(1, 5)).mode(0), file("z", noise(2, 5)))
	tr, _ := r.finish(c)
	must(t, errors.Join(os.Chmod(r.path("d"), 0o700), os.Chtimes(r.path("d/shut"), longAgo, longAgo), os.Chmod(r.path("d"), 0)))
	if must(t, tr.Recheck()); r.stat("d").Mode().Perm() != 0 {
		t.Error("the folder stays open")
	}
	must(t, os.Remove(r.path("z")))
	if wantIs(t, tr.Recheck(), ErrDamaged); r.stat("d").Mode().Perm() != 0 {
		t.Error("the folder stays open after a failure")
	}
	must(t, os.Chmod(r.path("d"), 0o700))
	if info := r.stat("d/shut"); info.Mode() != 0 || info.ModTime().UnixNano() != someMTime {
		t.Errorf("the file has mode %v and mtime %v", info.Mode(), info.ModTime())
	}
}

func TestCopyIntoAMountPointIsNotReadAgain(t *testing.T) {
	var o Options
	looks := 0
	o.system.Hook = func(_ disk.Op, path string) error {
		if strings.HasSuffix(path, "out/t/f") {
			looks++
		}
		return nil
	}
	r := newRig(t, o)
	mount(t, "tmpfs", r.path("t"), "tmpfs", "")
	tr, _ := r.finish(newContent(file("t/f", noise(1, 5))))
	looks = 0
	if must(t, tr.Recheck()); looks != 1 {
		t.Errorf("%d operations on the file, want one lstat", looks)
	}
	r.put("t/f", noise(2, 5))
	wantIs(t, tr.Recheck(), ErrDamaged)
}

func TestZerosBecomeHoles(t *testing.T) {
	r := newRig(t, Options{})
	must(t, r.start(newContent(file("f", noise(1, 3*mib))), 0, 1).Close())
	r.receive(newContent(file("f", make([]byte, 4*mib)), file("g", make([]byte, mib))))
	if used := disk.Allocated(r.stat("f")) + disk.Allocated(r.stat("g")); used >= mib {
		t.Errorf("zeros take %d bytes", used)
	}
}

func TestFullDisk(t *testing.T) {
	out := scratch(t)
	mount(t, "tmpfs", out, "tmpfs", "size=5m,nr_inodes=100")
	r, c := newRig(t, Options{Out: out}), newContent(file("f", noise(1, 3*mib)))
	tr := r.start(c, 0)
	r.put("filler", make([]byte, 3*mib))
	wantIs(t, c.write(tr, 1), syscall.ENOSPC)
	must(t, tr.Close())
	_, err := r.try(c)
	wantError(t, err, "not enough space")
	must(t, os.Remove(r.path("filler")))
	wantNumbers(t, r.receive(c).fetched, 1, 2)

	tr = r.begin(Offer{})
	_, err = tr.Survey(smallFiles(100, 100, 0))
	wantError(t, err, "not enough space", "files")
}

func TestAnotherFileSystemWithinOut(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		r := newRig(t, o)
		mount(t, "tmpfs", r.path("t"), "tmpfs", "mode=755")
		r.receive(everyKind())
		if r.wantTidy(); r.exists("t/"+ownFolder) || wholeOrAbsent(r.out, everyKind()) != nil {
			t.Error("a copy is left behind")
		}
	})
}

// loopDevice returns a new block device that holds data.
func loopDevice(t *testing.T, data []byte) string {
	image := filepath.Join(scratch(t), "image")
	must(t, os.WriteFile(image, data, 0o600))
	output, err := exec.Command("losetup", "--find", "--show", image).Output()
	if err != nil {
		t.Skip("a loop device needs root and losetup:", err)
	}
	device := strings.TrimSpace(string(output))
	t.Cleanup(func() { must(t, exec.Command("losetup", "--detach", device).Run()) })
	return device
}

func TestDevice(t *testing.T) {
	bothWays(t, func(t *testing.T, o Options) {
		old := noise(1, 4*mib)
		o.Out = loopDevice(t, old)
		t.Setenv("XDG_CACHE_HOME", scratch(t))
		r := newRig(t, o)
		wantHolds := func(data []byte) {
			t.Helper()
			if got, err := os.ReadFile(o.Out); err != nil || !bytes.Equal(got, slices.Concat(data, old[len(data):])) {
				t.Fatal("the device has the wrong bytes", err)
			}
		}
		c := newContent(file("image", slices.Concat(old[:mib], make([]byte, mib), noise(2, mib), make([]byte, 7))))
		for cause, refused := range map[string]*content{
			"--overwrite": c,
			"too small":   newContent(file("image", make([]byte, 4*mib+1))).overwriting(),
			"single file": newContent(file("d/image", old[:9])).overwriting(),
		} {
			_, err := r.try(refused)
			wantError(t, err, cause)
		}
		wantHolds(nil)

		c = c.overwriting()
		r.leaveOff(c, 2)
		if len(list(t, o.Out, "")) != 1 {
			t.Error("the transfer is not listed")
		}
		for _, want := range []outcome{{[]uint32{1, 3}, true}, {nil, false}} {
			got, err := r.try(c)
			if wantNumbers(t, got.fetched, want.fetched...); err != nil || got.changed != want.changed {
				t.Errorf("got %+v, %v", got, err)
			}
		}
		wantHolds(c.bytes)

		stream := Offer{Stream: true, Overwrite: true}
		_, err := sendStream(r, stream, old[:mib], old[:mib], old[:mib], old[:mib], old[:1])
		wantError(t, err, "too small")
		_, err = sendStream(r, stream, old[:mib], old[mib:2*mib], old[2*mib:3*mib], old[3*mib:])
		must(t, err)
		wantHolds(nil)
	})
}

func TestMountedDeviceIsRefused(t *testing.T) {
	device := loopDevice(t, make([]byte, 4*mib))
	if err := exec.Command("mkfs.ext4", "-q", device).Run(); err != nil {
		t.Skip("cannot make a file system:", err)
	}
	o := Options{Out: device, State: scratch(t)}
	early := newRig(t, o)
	mount(t, device, scratch(t), "ext4", "")
	_, err := early.Begin(Offer{Overwrite: true})
	wantError(t, err, "mounted")
	_, err = Open(o)
	wantError(t, err, "mounted")
}

func TestSymbolFilesStayOutOfResidentMemory(t *testing.T) {
	const blocks, size = 200, 16 << 10
	r := newRig(t, Options{})
	tr := r.begin(Offer{})
	var all []Symbols
	for block := range uint32(blocks) {
		all = append(all, Symbols{Block: block, Digest: index.Digest{byte(block)}, SymbolSize: size, IDs: []uint32{0}, Data: [][]byte{symbolFor(0, size)}})
	}
	keep(t, tr, all...)
	for _, s := range all {
		wantNumbers(t, loaded(t, tr, s.Digest, size), 0)
	}
	mappings, err := os.ReadFile("/proc/self/smaps")
	must(t, err)
	_, mapping, _ := strings.Cut(string(mappings), r.find("transfer-*/symbols-0.db"))
	_, figure, _ := strings.Cut(mapping, "Rss:")
	var kib int
	if _, err := fmt.Sscan(figure, &kib); err != nil || kib<<10 > blocks*size/10 {
		t.Errorf("%d KiB are resident, %v", kib, err)
	}
}

func TestMemoryAndDescriptorsDoNotFollowTheTree(t *testing.T) {
	const files, depth = 50_000, 200
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the first leaves what is pooled
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var o Options
	o.Out = scratch(t)
	calls, most := 0, 0
	o.system.Hook = func(disk.Op, string) error {
		if calls++; calls%100 == 0 {
			most = max(most, descriptors(o.Out))
		}
		return nil
	}
	r, l := newRig(t, o), smallFiles(files, 100, 1)
	tr, before := r.begin(Offer{}), heap()
	_, err := tr.Survey(l)
	must(t, err)
	if each := (heap() - before) / files; each > 40 {
		t.Errorf("%d bytes a file", each)
	}
	must(t, tr.Close())
	if r.receive(newContent(file(strings.Repeat("d/", depth)+"f", noise(1, 5)))); most > depth/4 {
		t.Errorf("%d files were open at once", most)
	}
}
