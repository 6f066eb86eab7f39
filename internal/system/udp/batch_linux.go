package udp

import (
	"cmp"
	"net"
	"net/netip"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A batchSocket moves many packets with each system call.
//
// Its descriptor is kept out of Go's poller, which would wake a thread for every
// packet that arrives or leaves, whether or not anything waits for it.
type batchSocket struct {
	fd     int
	fdMu   sync.RWMutex // read-held while fd is in use
	closed bool

	in  reader
	out writer

	bounceMu sync.Mutex
	bounce   struct { // the latest ICMP error
		to    netip.AddrPort
		errno unix.Errno
	}
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// newBatchSocket takes conn's socket over, and closes conn.
func newBatchSocket(conn *net.UDPConn, c *Conn, o Options) (socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := new(batchSocket)
	if err = withDescriptor(raw, func(fd uintptr) (err error) {
		s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
		return err
	}); err != nil {
		return nil, err
	}
	conn.Close()

	trySetOption(s.fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1) // without it, drops in this host's own queue are not reported
	trySetOption(s.fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
	s.in.gro = setReadOptions(s.fd, !o.NoOffload)
	s.out.gso.Store(!o.NoOffload && trySetOption(s.fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0))
	s.in.admit, s.in.pacer, s.in.plan = c.admit, newReadPacer(c.receiveBuffer), newLanePlan(c, o)

	if err := cmp.Or(s.in.waiter.open(s.fd, unix.EPOLLIN), s.out.waiter.open(s.fd, unix.EPOLLOUT)); err != nil {
		_ = s.close()
		return nil, err
	}
	return s, nil
}

// setReadOptions asks for all that a reader wants to know of a packet, and reports whether packets will be merged.
func setReadOptions(fd int, offload bool) (gro bool) {
	trySetOption(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
	trySetOption(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
	trySetOption(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1)
	trySetOption(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
	return offload && trySetOption(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1)
}

// mmsg makes one call of sendmmsg or recvmmsg. It never blocks, so it is a raw call: the runtime would
// otherwise wake its monitor thread each time, which costs more than the call.
func mmsg(fd int, call uintptr, messages []mmsghdr, flags uintptr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])),
			uintptr(len(messages)), flags|unix.MSG_DONTWAIT, 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// await waits until w's side of the socket is ready.
func (s *batchSocket) await(w *waiter) error {
	hasError, err := w.wait()
	if hasError {
		s.collectErrors()
	}
	return err
}

// collectErrors empties the error queue, which otherwise takes up the receive
// buffer and keeps the socket ready, and keeps the latest for bounced.
func (s *batchSocket) collectErrors() {
	s.bounceMu.Lock()
	defer s.bounceMu.Unlock()
	var name unix.RawSockaddrInet6
	var control controlBuffer
	for {
		var m [1]mmsghdr
		m[0].Name, m[0].Namelen = (*byte)(unsafe.Pointer(&name)), unix.SizeofSockaddrInet6
		m[0].Control = &control.bytes[0]
		m[0].SetControllen(len(control.bytes))
		if _, errno := mmsg(s.fd, unix.SYS_RECVMMSG, m[:], unix.MSG_ERRQUEUE); errno != 0 {
			return
		}
		// The kernel itself acts on "too big", and refuses the next such packet.
		if errno := parseControl(control.bytes[:m[0].Controllen]).icmp; errno != 0 && errno != unix.EMSGSIZE {
			s.bounce.to, s.bounce.errno = parseSockaddr(&name), errno
		}
	}
}

func (s *batchSocket) bounced(to netip.AddrPort) error {
	s.bounceMu.Lock()
	defer s.bounceMu.Unlock()
	if s.bounce.to != netip.AddrPortFrom(to.Addr().WithZone(""), to.Port()) {
		return nil
	}
	s.bounce.to = netip.AddrPort{}
	if err := explain(s.bounce.errno); Passing(err) {
		return err
	}
	return nil
}

func (s *batchSocket) offloads() (gso, gro bool) { return s.out.gso.Load(), s.in.gro }

func (s *batchSocket) control(f func(*net.UDPConn) error) error {
	s.fdMu.RLock()
	defer s.fdMu.RUnlock()
	if s.closed {
		return net.ErrClosed
	}
	fd, err := unix.FcntlInt(uintptr(s.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	conn, err := asConn(fd)
	if err != nil {
		return err
	}
	defer conn.Close()
	return f(conn)
}

func (s *batchSocket) close() error {
	s.in.waiter.close()
	s.out.waiter.close()
	s.fdMu.Lock()
	defer s.fdMu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.closed = true
	s.in.closeExtraLanes()
	return unix.Close(s.fd)
}
