package store

import (
	"io/fs"
	"os"
	"os/exec"
	"testing"

	"downpour/internal/system/disk"
)

// openFolder has a folder that anybody may write, with a file in each of two blocks.
func openFolder(seed byte) *content {
	return newContent(folder("d/e").mode(0o777), file("d/e/a", noise(seed, 5)), file("d/e/z", noise(2, 5)).class(1))
}

func TestFolderThatTheUserMakesBetweenTriesKeepsItsMode(t *testing.T) {
	r := newRig(t, Options{})
	r.leaveOff(openFolder(1), 0)
	must(t, os.Rename(r.path("d"), r.path("elsewhere")))
	r.makeFolder("d/e", 0o700)
	r.succeed(openFolder(1))
	r.wantMode("d/e", 0o700)
	r.wantWarnings(`kept the mode that was here for "d/e"`)
}

func TestFolderThatReusesAnInodeKeepsItsMode(t *testing.T) {
	device, out := loopDevice(t, make([]byte, 8*mib)), scratch(t)
	if err := exec.Command("mkfs.ext4", "-q", "-I", "256", device).Run(); err != nil {
		t.Skip("cannot make a file system:", err)
	}
	mount(t, device, out, "ext4", "")
	r := newRig(t, Options{Out: out})
	r.leaveOff(openFolder(1), 0)
	parent, err := disk.System{}.Open(r.path("d"))
	must(t, err)
	defer parent.Close()
	first, err := parent.Identify("e")
	if must(t, err); first.Born == 0 {
		t.Skip("this system does not tell when a folder was made")
	}
	for now := first; now.Born == first.Born; { // until the file system's clock has moved
		must(t, os.RemoveAll(r.path("d/e")))
		r.makeFolder("d/e", 0o700)
		now, err = parent.Identify("e")
		must(t, err)
	}
	r.succeed(openFolder(1))
	r.wantMode("d/e", 0o700)
}

func TestFolderThatAppearsDuringATryKeepsItsMode(t *testing.T) {
	for name, early := range map[string]func(uint32, uint32) bool{"at a checkpoint": always, "at the end": nil} {
		t.Run(name, func(t *testing.T) {
			asNobody(t)
			for _, mode := range []fs.FileMode{0o700, 0o500} {
				r, c := newRig(t, Options{}), openFolder(1)
				tr := r.start(c, 0)
				r.makeFolder("d/e", mode)
				must(t, tr.Checkpoint(Checkpoint{Vouched: early}))
				must(t, c.write(tr, 1))
				_, err := tr.Finish(c.layout.Bytes())
				must(t, err)
				must(t, wholeOrAbsent(r.out, c))
				r.wantMode("d/e", mode)
				r.wantWarnings(`kept the mode that was here for "d/e"`)
			}
		})
	}
}

func TestWhatIsCopiedIntoPlaceIsTheTransfersOwn(t *testing.T) {
	r := newRig(t, Options{})
	mount(t, "tmpfs", r.path("d"), "tmpfs", "mode=755")
	r.leaveOff(openFolder(1), 0)
	r.receive(openFolder(3))
	r.wantWarnings()
}
