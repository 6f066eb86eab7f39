package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A controlBuffer holds every control message that one packet can carry here.
type controlBuffer struct {
	_     [0]unix.Cmsghdr // for alignment
	bytes [256]byte
}

// packetInfo is what the control messages said about a packet.
type packetInfo struct {
	dst       netip.Addr
	local     netip.Addr // dst, if that is unicast
	ifindex   int
	timestamp int64  // by the wall clock, in nanoseconds since 1970
	segment   int    // the size of each packet in a merged read
	drops     uint32 // over the socket's life
	icmp      unix.Errno
}

// as reads a T from the start of b, or the zero T if b is too short.
func as[T any](b []byte) (v T) {
	if uintptr(len(b)) >= unsafe.Sizeof(v) {
		v = *(*T)(unsafe.Pointer(&b[0]))
	}
	return v
}

func parseControl(b []byte) (info packetInfo) {
	type kind struct{ level, name int32 }
	for len(b) >= unix.SizeofCmsghdr {
		h := as[unix.Cmsghdr](b)
		if h.Len < unix.SizeofCmsghdr || uint64(len(b)) < uint64(h.Len) { //nolint:unconvert // Len has 32 bits on some systems
			break
		}
		data := b[unix.SizeofCmsghdr:h.Len]
		switch (kind{h.Level, h.Type}) {
		case kind{unix.IPPROTO_IP, unix.IP_PKTINFO}:
			p := as[unix.Inet4Pktinfo](data)
			info.dst, info.ifindex = netip.AddrFrom4(p.Addr), int(p.Ifindex)
			if p.Addr == p.Spec_dst { // they differ for a group or a broadcast
				info.local = info.dst
			}
		case kind{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			p := as[unix.Inet6Pktinfo](data)
			info.dst, info.ifindex = netip.AddrFrom16(p.Addr).Unmap(), int(p.Ifindex)
			if info.dst.Is6() && !info.dst.IsMulticast() {
				info.local = info.dst
			}
		case kind{unix.SOL_SOCKET, unix.SCM_TIMESTAMPNS}:
			timestamp := as[unix.Timespec](data)
			info.timestamp = timestamp.Nano()
		case kind{unix.SOL_SOCKET, unix.SO_RXQ_OVFL}:
			info.drops = as[uint32](data)
		case kind{unix.IPPROTO_UDP, unix.UDP_GRO}:
			info.segment = int(as[int32](data))
		case kind{unix.IPPROTO_IP, unix.IP_RECVERR}, kind{unix.IPPROTO_IPV6, unix.IPV6_RECVERR}:
			info.icmp = unix.Errno(as[unix.SockExtendedErr](data).Errno)
		}
		b = b[min(unix.CmsgSpace(len(data)), len(b)):]
	}
	return info
}

// putControl writes a control message at offset, and returns the offset after it.
func putControl[T any](c *controlBuffer, offset int, level, name int32, value T) int {
	size := int(unsafe.Sizeof(value))
	h := (*unix.Cmsghdr)(unsafe.Pointer(&c.bytes[offset]))
	h.Level, h.Type = level, name
	h.SetLen(unix.CmsgLen(size))
	*(*T)(unsafe.Pointer(&c.bytes[offset+unix.SizeofCmsghdr])) = value
	return offset + unix.CmsgSpace(size)
}

// putPath writes via's source and interface, and returns the length used.
func putPath(c *controlBuffer, via path) int {
	switch {
	case via.ifindex == 0 && !via.source.IsValid():
		return 0
	case via.to.Addr().Is4():
		info := unix.Inet4Pktinfo{Ifindex: int32(via.ifindex)}
		if via.source.Is4() {
			info.Spec_dst = via.source.As4()
		}
		return putControl(c, 0, unix.IPPROTO_IP, unix.IP_PKTINFO, info)
	}
	return putControl(c, 0, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO,
		unix.Inet6Pktinfo{Ifindex: uint32(via.ifindex), Addr: via.source.As16()})
}

// parseSockaddr reads an address of either family. It leaves out the zone.
func parseSockaddr(name *unix.RawSockaddrInet6) netip.AddrPort {
	addr := netip.AddrFrom16(name.Addr).Unmap()
	if name.Family == unix.AF_INET {
		addr = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr)
	}
	return netip.AddrPortFrom(addr, networkOrder(name.Port))
}

// putSockaddr writes via's destination, and returns the length used. Linux takes
// an IPv4 address as it is even on an IPv6 socket.
func putSockaddr(name *unix.RawSockaddrInet6, via path) uint32 {
	addr, port := via.to.Addr(), networkOrder(via.to.Port())
	if addr.Is4() {
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(name)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: addr.As4()}
		return unix.SizeofSockaddrInet4
	}
	*name = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: addr.As16(), Scope_id: uint32(via.ifindex)}
	return unix.SizeofSockaddrInet6
}
