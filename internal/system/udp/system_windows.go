package udp

import (
	"encoding/binary"
	"net"
	"net/netip"

	"golang.org/x/sys/windows"
)

const (
	errnoTooBig     = windows.WSAEMSGSIZE
	errnoPortInUse  = windows.WSAEADDRINUSE
	errnoLinkDown   = windows.WSAENETDOWN
	errnoNoRoute    = windows.WSAENETUNREACH
	errnoNoHost     = windows.WSAEHOSTUNREACH
	errnoHostDown   = windows.WSAEHOSTDOWN
	errnoRefused    = windows.WSAECONNRESET
	errnoQueueFull  = windows.WSAENOBUFS
	errnoGroupLimit = windows.WSAETOOMANYREFS
	errnoFirewall   = windows.ERROR_ACCESS_DENIED
	errnoProhibited = windows.WSAEACCES
	errnoNoAddress  = windows.WSAEADDRNOTAVAIL
	errnoNoDevice   = windows.ERROR_NETWORK_UNREACHABLE
	errnoInvalid    = windows.WSAEINVAL
)

// dontFragment is both IP_DONTFRAGMENT and IPV6_DONTFRAG in ws2ipdef.h.
const dontFragment = 14

// prepare sets the options that must precede bind.
func (r *role) prepare(fd uintptr) error {
	if !r.listening || !r.group.IsValid() {
		return nil
	}
	return windows.SetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_REUSEADDR, 1)
}

// tune forbids fragments, in whichever families the socket has, and returns the receive buffer's size.
func tune(fd uintptr, _ int) (int, error) {
	_ = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, dontFragment, 1)
	_ = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, dontFragment, 1)
	return windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_RCVBUF)
}

// joinSource joins group on l for one sender. Package x/net does not implement that on Windows.
func joinSource(conn *net.UDPConn, l link, group, source netip.Addr) error {
	// These are MCAST_JOIN_SOURCE_GROUP and the layout of GROUP_SOURCE_REQ in ws2ipdef.h: an
	// interface's index, and two SOCKADDR_STORAGE that are aligned to 8 bytes.
	const option, groupAt, sourceAt, size = 45, 8, 136, 264
	level, family, addrAt := int32(windows.IPPROTO_IPV6), uint16(windows.AF_INET6), 8
	if group.Is4() {
		level, family, addrAt = windows.IPPROTO_IP, windows.AF_INET, 4
	}
	request := make([]byte, size)
	binary.NativeEndian.PutUint32(request, uint32(l.index))
	for at, addr := range map[int]netip.Addr{groupAt: group, sourceAt: source} {
		binary.NativeEndian.PutUint16(request[at:], family)
		copy(request[at+addrAt:], addr.AsSlice())
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return withDescriptor(raw, func(fd uintptr) error {
		return windows.Setsockopt(windows.Handle(fd), level, option, &request[0], size)
	})
}
