package wake

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A kernelTimer is a timerfd in the runtime's poller. It is never read, because the
// poller sees each expiry as a new edge.
type kernelTimer struct {
	fd   int
	file *os.File
	raw  syscall.RawConn
	step func(uintptr) bool // bound once, so that waits do not allocate

	// The wait in progress.
	length time.Duration
	armed  bool
}

// newKernelTimer returns nil if the system refuses. Each wait calls arm at the moment from which
// the poller misses no expiry, and ends at once if that returns false.
func newKernelTimer(arm func(time.Duration) bool) *kernelTimer {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil
	}
	t := &kernelTimer{fd: fd, file: os.NewFile(uintptr(fd), "timer")}
	// Only a file that the poller has accepted takes a deadline.
	if t.raw, err = t.file.SyscallConn(); err != nil || t.file.SetReadDeadline(time.Time{}) != nil {
		t.close()
		return nil
	}
	t.step = func(uintptr) (over bool) {
		t.armed = !t.armed && arm(t.length)
		return !t.armed
	}
	return t
}

func (t *kernelTimer) wait(d time.Duration) {
	t.length, t.armed = d, false
	_ = t.raw.Read(t.step) // it fails only once the file is closed
}

// set makes the timer expire after d, and reports whether it will.
func (t *kernelTimer) set(d time.Duration) bool {
	expiry := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(d, 1)))} // zero would stop it
	return unix.TimerfdSettime(t.fd, 0, &expiry, nil) == nil
}

func (t *kernelTimer) close() { _ = t.file.Close() } // nothing was written
