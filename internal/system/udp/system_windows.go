package udp

import "golang.org/x/sys/windows"

const (
	errnoTooBig     = windows.WSAEMSGSIZE
	errnoPortInUse  = windows.WSAEADDRINUSE
	errnoLinkDown   = windows.WSAENETDOWN
	errnoNoRoute    = windows.WSAENETUNREACH
	errnoNoHost     = windows.WSAEHOSTUNREACH
	errnoHostDown   = windows.WSAEHOSTDOWN
	errnoRefused    = windows.WSAECONNRESET
	errnoQueueFull  = windows.WSAENOBUFS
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
func tune(fd uintptr) (int, error) {
	_ = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, dontFragment, 1)
	_ = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, dontFragment, 1)
	return windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_RCVBUF)
}
