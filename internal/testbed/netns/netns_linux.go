package netns

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

func startIsolated(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET, Pdeathsig: unix.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return cmd.Start()
}

// newNamespace returns the path of a namespace that lasts as long as the test.
func newNamespace(t *testing.T) (path string) {
	t.Helper()
	visit(t, threadNamespace, func() {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			t.Skipf("cannot make a second network namespace: %v", err)
		}
		f := open(t, threadNamespace)
		t.Cleanup(func() { f.Close() })
		path = fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), f.Fd())
	})
	return path
}

// visit calls f with this goroutine's thread in the namespace at path.
func visit(t *testing.T, path string, f func()) {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, away := open(t, threadNamespace), open(t, path)
	defer home.Close()
	defer away.Close()
	switchTo := func(namespace *os.File) {
		if err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			t.Fatal(err)
		}
	}
	switchTo(away)
	defer switchTo(home)
	f()
}

func open(t *testing.T, path string) *os.File {
	t.Helper()
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	return f
}
