package source

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"downpour/internal/protocol/index"
)

func TestEntries(t *testing.T) {
	const odd = "t/\xff\n\x1b\\*"
	enter(t, odd)
	when := time.Unix(1e9, 123456789)
	must(t, os.Chmod(odd, 0o750|os.ModeSetuid), os.Chtimes(odd, when, when),
		os.Symlink("../nowhere", "t/link"), os.Symlink("t", "current"), unix.Mkfifo("t/pipe", 0o644))
	tree, warnings := scan(t, Options{Priorities: []Priority{{"link", 0.5}}}, "current")
	wantListing(t, tree, "current current/link current"+odd[1:])
	folder, link, file := tree.Layout.Entries[0], tree.Layout.Entries[1], tree.Layout.Entries[2]
	if folder.Kind != index.Folder || folder.Size != 0 || link.Kind != index.Symlink || link.Target != "../nowhere" || link.Size != 0 {
		t.Errorf("got %+v and %+v", folder, link)
	}
	if want := (index.Entry{Path: file.Path, Size: int64(len(odd)), MTime: when.UnixNano(), Mode: 0o4750}); file != want {
		t.Errorf("got %+v, want %+v", file, want)
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], "current/pipe") {
		t.Errorf("warnings: %q", warnings)
	}
	if _, err := Scan(t.Context(), []string{"t/pipe"}, Options{}); err == nil || !strings.Contains(err.Error(), "send -") {
		t.Errorf("a FIFO by name: got %v", err)
	}
}

func TestDotDotFollowsLinks(t *testing.T) {
	enter(t, "real/sub/f")
	must(t, os.Symlink("real/sub", "link"))
	tree, _ := scan(t, Options{}, "link/..")
	wantListing(t, tree, "real real/sub real/sub/f")
}

func TestDisguisedChangesAreNoticed(t *testing.T) {
	rewrite := func(path string) error {
		return errors.Join(write(path, make([]byte, 2*index.BlockSize)), os.Chtimes(path, time.Time{}, time.Unix(1e9, 0)))
	}
	for name, change := range map[string]func(string) error{
		"same size and mtime": rewrite,
		"renamed over":        func(path string) error { return errors.Join(rewrite("new"), os.Rename("new", path)) },
		"removed":             os.Remove,
		"now a FIFO":          func(path string) error { return errors.Join(os.Remove(path), unix.Mkfifo(path, 0o644)) },
		"now a folder":        func(path string) error { return errors.Join(os.Remove(path), os.Mkdir(path, 0o755)) },
		"now a link":          func(path string) error { return errors.Join(os.Rename(path, "t/b"), os.Symlink("b", path)) },
	} {
		t.Run(name, func(t *testing.T) { wantChangeNoticed(t, change) })
	}
}

func TestUnreadableEntriesAreLeftOut(t *testing.T) {
	if os.Geteuid() == 0 {
		rerunWithoutPrivilege(t)
		return
	}
	enter(t, "t/closed/f", "t/open", "t/secret")
	must(t, os.Chmod("t/closed", 0), os.Chmod("t/secret", 0))
	t.Cleanup(func() { must(t, os.Chmod("t/closed", 0o755)) })
	tree, _ := scan(t, Options{}, "t")
	wantListing(t, tree, "t t/open")
	if got := fmt.Sprint(tree.Unreadable); got != `[cannot read "t/closed": permission denied cannot read "t/secret": permission denied]` {
		t.Errorf("unreadable: %s", got)
	}
	wantChanged(t, tree, false)
	if _, err := Scan(t.Context(), []string{"t/secret"}, Options{}); !errors.Is(err, os.ErrPermission) {
		t.Errorf("with nothing readable: got %v", err)
	}
	must(t, os.Chmod("t/secret", 0o600))
	wantChanged(t, tree, true)
}

// rerunWithoutPrivilege runs the test again in a user namespace, as an ordinary owner of its files.
func rerunWithoutPrivilege(t *testing.T) {
	self, err := os.Executable()
	must(t, err)
	var out bytes.Buffer
	cmd := exec.Command(self, "-test.run=^"+t.Name()+"$")
	cmd.Stdout, cmd.Stderr = &out, &out
	cmd.SysProcAttr = &unix.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: 1, HostID: 0, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: 1, HostID: os.Getegid(), Size: 1}},
	}
	if err := cmd.Start(); err != nil {
		t.Skipf("root reads everything, and there are no user namespaces: %v", err)
	}
	if err := cmd.Wait(); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
}

func TestPathsBeyondTheLimitAreLeftOut(t *testing.T) {
	enter(t, "t/f")
	root, err := os.OpenRoot("t")
	must(t, err)
	defer root.Close()
	must(t, root.MkdirAll(strings.Repeat(strings.Repeat("n", index.MaxName)+"/", 17), 0o755))
	tree, _ := scan(t, Options{}, "t")
	if len(tree.Layout.Entries) != 2+15 || len(tree.Unreadable) != 1 || !errors.Is(tree.Unreadable[0], errTooLong) {
		t.Errorf("%d entries, %d unreadable", len(tree.Layout.Entries), len(tree.Unreadable))
	}
}

func TestHolesAreCountedAndDescriptorsBounded(t *testing.T) {
	enter(t)
	const files, size = 2 * maxIdleFiles, index.BlockSize + 1
	for i := range files {
		path := fmt.Sprint("t/", i)
		must(t, write(path, nil), os.Truncate(path, size))
	}
	tree, _ := scan(t, Options{}, "t")
	if tree.Zeros < files*size/2 {
		t.Errorf("Zeros is %d of %d", tree.Zeros, files*size)
	}
	descriptors := func() int {
		open, err := os.ReadDir("/proc/self/fd")
		must(t, err)
		return len(open)
	}
	before, buf := descriptors(), make([]byte, index.BlockSize)
	for block := range tree.Layout.Blocks() {
		_, err := tree.ReadBlock(block, buf)
		must(t, err)
	}
	reading := descriptors()
	must(t, tree.Close())
	if after := descriptors(); reading != before+maxIdleFiles || after != before {
		t.Errorf("%d descriptors, then %d, then %d", before, reading, after)
	}
}

func TestDisk(t *testing.T) {
	enter(t)
	image := noise(index.BlockSize + 4096)
	must(t, write("image", image))
	out, err := exec.Command("losetup", "--find", "--show", "--read-only", "image").Output()
	if err != nil {
		t.Skipf("no loop device: %v", err)
	}
	device := strings.TrimSpace(string(out))
	t.Cleanup(func() { must(t, exec.Command("losetup", "--detach", device).Run()) })
	tree, _ := scan(t, Options{Name: "disk"}, device)
	if e := tree.Layout.Entries[0]; e.Kind != index.File || e.Size != int64(len(image)) || tree.Zeros != e.Size {
		t.Fatalf("got %+v with %d zeros", e, tree.Zeros)
	}
	if data, err := tree.ReadBlock(1, make([]byte, index.BlockSize)); !bytes.Equal(data, image[index.BlockSize:]) {
		t.Errorf("the last block differs: %v", err)
	}
}
