package udp

import (
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A waiter parks a goroutine until a socket is ready, or for a time finer than
// Go's timers resolve. It is an epoll instance inside Go's poller, which is armed
// only during a wait: at other times the socket's traffic wakes nobody.
// One goroutine at a time may wait, and any may close.
type waiter struct {
	sockets []int
	ready   uint32 // EPOLLIN or EPOLLOUT

	epoll, timer *os.File
	timerFD      int
	raw          syscall.RawConn
	step         func(epoll uintptr) bool // w.advance, bound once so that waits do not allocate

	// The wait in progress.
	armed bool
	nap   time.Duration // 0 when waiting for the socket
	event [1]unix.EpollEvent
	err   error
}

func (w *waiter) open(socket int, ready uint32) (err error) {
	w.ready, w.step = ready, w.advance
	if w.timerFD, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC); err != nil {
		return err
	}
	w.timer = os.NewFile(uintptr(w.timerFD), "timer")
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	err = unix.SetNonblock(epoll, true) // which makes NewFile add it to Go's poller
	w.epoll = os.NewFile(uintptr(epoll), "epoll")
	if err != nil {
		return err
	}
	if err := unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, w.timerFD, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET}); err != nil {
		return err
	}
	if w.raw, err = w.epoll.SyscallConn(); err != nil {
		return err
	}
	return w.watch(socket)
}

// watch adds a socket to those that end a wait.
func (w *waiter) watch(socket int) error {
	w.sockets = append(w.sockets, socket)
	return withDescriptor(w.raw, func(epoll uintptr) error {
		return unix.EpollCtl(int(epoll), unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: unix.EPOLLONESHOT})
	})
}

// wait returns when the socket is ready or has a queued error, and reports the latter.
func (w *waiter) wait() (hasError bool, err error) {
	err = w.sleep(0)
	return err == nil && w.event[0].Events&unix.EPOLLERR != 0, err
}

// sleep returns after nap, whatever the socket does meanwhile.
func (w *waiter) sleep(nap time.Duration) error {
	w.armed, w.nap = false, nap
	if w.raw.Read(w.step) != nil {
		return net.ErrClosed
	}
	return w.err
}

// advance arms the wait when first called, and reports whether it is over. It polls on the first call
// too, because Go's poller forgets what it saw before the wait began.
func (w *waiter) advance(epoll uintptr) bool {
	if !w.armed {
		if w.armed, w.err = true, w.arm(int(epoll)); w.err != nil {
			return true
		}
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&w.event[0])), 1, 0, 0, 0) // raw for the same reason as mmsg
	return errno == 0 && n > 0
}

func (w *waiter) arm(epoll int) error {
	if w.nap > 0 {
		return unix.TimerfdSettime(w.timerFD, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(w.nap))}, nil)
	}
	for _, socket := range w.sockets {
		if err := unix.EpollCtl(epoll, unix.EPOLL_CTL_MOD, socket, &unix.EpollEvent{Events: w.ready | unix.EPOLLONESHOT}); err != nil {
			return err
		}
	}
	return nil
}

// close ends any wait. Closing epoll blocks until the wait has ended, so the timer is no longer in use
// when it is closed.
func (w *waiter) close() {
	w.epoll.Close()
	w.timer.Close()
}
