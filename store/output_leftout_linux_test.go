package store

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"downpour/internal/protocol/index"
)

// mountOld mounts an ext2 of the oldest kind: its times are whole seconds, its
// links have under 1 KiB of target, and its files have at most 16 GiB.
func mountOld(t *testing.T, dir string) {
	device := loopDevice(t, make([]byte, 4*mib))
	if err := exec.Command("mkfs.ext2", "-q", "-b", "1024", "-I", "128", device).Run(); err != nil {
		t.Skip("cannot make a file system:", err)
	}
	mount(t, device, dir, "ext2", "")
	must(t, os.Remove(dir+"/lost+found"))
}

func oldFileSystem(t *testing.T) string {
	dir := scratch(t)
	mountOld(t, dir)
	return dir
}

func TestLimitsOfARealFileSystem(t *testing.T) {
	for name, prepare := range map[string]func(t *testing.T) *rig{
		"Out": func(t *testing.T) *rig { return newRig(t, Options{Out: oldFileSystem(t)}) },
		"a mount point in Out": func(t *testing.T) *rig {
			r := newRig(t, Options{})
			mountOld(t, r.path("d"))
			return r
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := prepare(t)
			tr := r.begin(Offer{Zeros: 1 << 40})
			_, err := tr.Survey(index.NewLayout([]index.Entry{
				{Path: "d", Kind: index.Folder, Mode: 0o755}, {Path: "d/far", Kind: index.Symlink, Target: strings.Repeat("x", 2000)},
				{Path: "d/huge", Size: 20 << 30}, {Path: "d/large", Size: 5 << 30}, {Path: "d/near", Kind: index.Symlink, Target: "x"},
			}))
			must(t, err)
			wantError(t, tr.LeftOut(), "2 of 5", `no link with such a target (file name too long): "d/far"`, `no file that large: "d/huge"`)
			if names, _ := os.ReadDir(r.path("d")); len(names) > 0 {
				t.Errorf("%v is left behind", names)
			}
		})
	}
}

func TestMountPointIsNotMovedAside(t *testing.T) {
	r := newRig(t, Options{})
	mount(t, "tmpfs", r.path("d"), "tmpfs", "")
	_, err := r.try(newContent(link("d", "e")).overwriting())
	wantError(t, err, "mount point")
}
