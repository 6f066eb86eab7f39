package store

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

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

func TestEntryIsLeftOutIfItsFolderCannotBeMovedAside(t *testing.T) {
	for name, test := range map[string]struct {
		prepare func(t *testing.T, out string)
		cause   string
	}{
		"mount point": {func(t *testing.T, out string) { mount(t, "tmpfs", out+"/d/x", "tmpfs", "") }, stuckMounted},
		"bind mount": {func(t *testing.T, out string) {
			mount(t, "tmpfs", out, "tmpfs", "")
			must(t, errors.Join(os.MkdirAll(out+"/d/x", 0o755), unix.Mount(out+"/d/x", out+"/d/x", "", unix.MS_BIND, "")))
		}, "mount point"},
		"lower layer": {func(t *testing.T, out string) {
			layers := scratch(t)
			must(t, errors.Join(os.MkdirAll(layers+"/lower/d/x", 0o755), os.Mkdir(layers+"/upper", 0o755), os.Mkdir(layers+"/work", 0o755)))
			mount(t, "overlay", out, "overlay", fmt.Sprintf("lowerdir=%[1]s/lower,upperdir=%[1]s/upper,workdir=%[1]s/work,redirect_dir=off", layers))
		}, stuckInLayer},
	} {
		t.Run(name, func(t *testing.T) {
			out := scratch(t)
			test.prepare(t, out)
			r, rest := newRig(t, Options{Out: out}), []item{file("d/a", noise(1, 5)), file("d/z", noise(2, 5)).class(1), link("d/zz", "z")}
			for _, stuck := range []item{link("d/x", "a"), file("d/x", noise(3, 5))} {
				c := newContent(append(rest, stuck)...).overwriting()
				r.leaveOff(c, 0)
				_, err := r.try(c)
				wantIs(t, err, ErrLeftOut)
				wantError(t, err, "1 of 5", test.cause, `"d/x"`)
				must(t, newContent(rest...).compare(out))
			}
			_, err := sendStream(newRig(t, Options{Out: out + "/d"}), Offer{Name: "x", Stream: true, Overwrite: true}, noise(1, 5))
			wantIs(t, err, ErrInTheWay)
			wantError(t, err, test.cause)
		})
	}
}

func TestSubvolumeIsMovedAside(t *testing.T) {
	device, out := loopDevice(t, make([]byte, 16*mib)), scratch(t)
	if err := exec.Command("mkfs.btrfs", "--quiet", "--mixed", device).Run(); err != nil {
		t.Skip("cannot make a Btrfs file system:", err)
	}
	mount(t, device, out, "btrfs", "")
	r := newRig(t, Options{Out: out})
	must(t, exec.Command("btrfs", "subvolume", "create", r.path("x")).Run())
	r.put("x/kept", nil)
	r.receive(newContent(link("x", "y")).overwriting())
	r.wantAside(".")
}
