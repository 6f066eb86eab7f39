//go:build darwin || freebsd

package udp

import "golang.org/x/sys/unix"

// prepare sets the options that must precede bind.
func (r *role) prepare(fd uintptr) error {
	if !r.listening || !r.group.IsValid() {
		return nil
	}
	return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
}

// tune forbids fragments, in whichever families the socket has, and returns the receive buffer's size.
func tune(fd uintptr, _ int) (int, error) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, 1)
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1)
	return unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
}
