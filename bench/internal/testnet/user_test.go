//go:build linux

package testnet

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

const probeWord = "probe-buffers"

// probeBuffers prints its user, what it gets of a large and a small buffer, and whether it may force one.
func probeBuffers() {
	fd, _ := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	ask := func(option, size int) int {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, size)
		doubled, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, option)
		return doubled / 2
	}
	fmt.Println(os.Getuid(), ask(unix.SO_RCVBUF, 16<<20), ask(unix.SO_SNDBUF, 16<<20), ask(unix.SO_RCVBUF, 8192),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20))
	os.Exit(3)
}

func TestUserHasSmallBuffers(t *testing.T) {
	n := build(t, Config{Receivers: 1})
	// The test's own program lies in a folder that only its owner may enter.
	dir := t.TempDir()
	program := filepath.Join(dir, "probe")
	self, err := os.ReadFile("/proc/self/exe")
	must(t, err, os.WriteFile(program, self, 0o755), os.Chmod(dir, 0o711), os.Chmod(filepath.Dir(dir), 0o711))
	if err := os.Chown(program, User, User); err != nil {
		t.Skip("this user namespace has no other user:", err)
	}
	output, log, err := os.Pipe()
	must(t, err)
	defer output.Close()
	p, err := n.StartAsUser(1, []string{program, probeWord}, log)
	must(t, err, log.Close())
	got, err := io.ReadAll(output)
	must(t, err)
	<-p.Done()
	if want := fmt.Sprintln(User, UserBuffer, UserBuffer, 8192, unix.EPERM); string(got) != want || p.Code != 3 {
		t.Errorf("got %q and code %d, want %q and 3", got, p.Code, want)
	}
}
