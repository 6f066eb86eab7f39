package source

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"downpour/internal/protocol/index"
)

// enterDisk is enter for tests that need a file system which writes pages out.
func enterDisk(t *testing.T) {
	enter(t)
	var fs unix.Statfs_t
	if must(t, unix.Statfs(".", &fs)); fs.Type == unix.TMPFS_MAGIC {
		t.Skip("tmpfs never writes pages out")
	}
}

// mapDirty makes the file t/db and maps it. Its first and its last page are dirty, so a further write to them moves no time.
func mapDirty(t *testing.T, size int) []byte {
	must(t, write("t/db", noise(size)))
	f, err := os.OpenFile("t/db", os.O_RDWR, 0)
	must(t, err)
	defer f.Close()
	view, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Munmap(view)) })
	view[0]++
	view[size-1]++
	must(t, os.Chtimes("t/db", time.Time{}, longAgo))
	return view
}

func TestAWriteThroughAMemoryMapIsNoticed(t *testing.T) {
	t.Run("on a disk", func(t *testing.T) {
		enterDisk(t)
		wantMappedWriteNoticed(t)
	})
	t.Run("on tmpfs", func(t *testing.T) {
		folder, err := os.MkdirTemp("/dev/shm", "source")
		if err != nil {
			t.Skipf("there is no tmpfs to write to: %v", err)
		}
		t.Cleanup(func() { must(t, os.RemoveAll(folder)) })
		t.Chdir(folder)
		wantMappedWriteNoticed(t)
	})
}

func wantMappedWriteNoticed(t *testing.T) {
	const size = 2 * index.BlockSize
	view := mapDirty(t, size)
	tree, _ := scan(t, Options{}, "t")
	buf := make([]byte, index.BlockSize)
	_, err := tree.ReadBlock(0, buf)
	must(t, err)
	view[0]++
	view[size-1]++
	if _, err := tree.ReadBlock(1, buf); err == nil {
		t.Error("read the second half of another version")
	}
}

func TestChangesHasAWriteThroughAMemoryMap(t *testing.T) {
	for _, size := range []int{100, 2 * index.BlockSize} {
		for _, choice := range []Choice{List, Snapshot} {
			for _, lookFirst := range []bool{false, true} {
				t.Run(fmt.Sprint(size, choice, lookFirst), func(t *testing.T) {
					enterDisk(t)
					view := mapDirty(t, size)
					tree, _ := scan(t, choosing(choice), "t")
					if wantContent(t, tree, view); lookFirst {
						wantChanged(t, tree, false)
					}
					view[0]++
					wantChanged(t, tree, true)
					wantChanged(t, tree, true) // a change must be seen for as long as it settles
				})
			}
		}
	}
}

func TestWritableMounts(t *testing.T) {
	enter(t)
	for folder, number := range map[string]string{"sda": "8:0", "sda/sda1": "8:1", "sda/sda2": "8:2", "sdb": "8:16", "sdc": "8:32", "dm-0": "254:0"} {
		must(t, write(folder+"/dev", []byte(number+"\n")), os.MkdirAll("block", 0o755), os.Symlink("../"+folder, "block/"+number))
		if filepath.Dir(folder) != "." {
			must(t, write(folder+"/partition", nil))
		}
	}
	must(t, os.Mkdir("dm-0/slaves", 0o755), os.Symlink("../../sda/sda2", "dm-0/slaves/sda2"))
	const table = `20 1 0:5 / /proc rw - proc proc rw
21 1 8:1 / /boot ro shared:1 - ext4 first ro,errors=remount-ro
22 1 254:0 / /my\040data rw - ext4 volume rw
23 1 8:16 / /bound ro - xfs second rw,noquota
`
	for disk, want := range map[string]string{"8:0": "/my data", "8:1": "", "8:2": "/my data", "254:0": "/my data", "8:16": "/bound", "8:32": ""} {
		if got := findWritableMount(table, "block", disk); got != want {
			t.Errorf("%s: got %q, want %q", disk, got, want)
		}
	}
}

func TestADiskThatIsMountedReadWriteGetsAWarning(t *testing.T) {
	enter(t)
	must(t, write("image", nil), os.Truncate("image", 4<<20), os.Mkdir("mounted", 0o755))
	out, err := exec.Command("sh", "-c", "mkfs.ext2 -q image >&2 && mount -o loop image mounted && findmnt -no SOURCE mounted").Output()
	t.Cleanup(func() { _ = unix.Unmount("mounted", 0) }) // it may not be mounted
	if err != nil {
		t.Skipf("cannot mount an image: %v", err)
	}
	device := strings.TrimSpace(string(out))
	if _, warnings := scan(t, Options{}, device); len(warnings) != 1 || !strings.Contains(warnings[0], "mounted read-write") {
		t.Errorf("warnings: %q", warnings)
	}
	must(t, unix.Mount("", "mounted", "", unix.MS_REMOUNT|unix.MS_RDONLY, ""))
	if _, warnings := scan(t, Options{}, device); len(warnings) > 0 {
		t.Errorf("read-only, the warnings are %q", warnings)
	}
}
