package udp

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math/bits"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	hasBatchSocket = true
	// joinsAcrossFamilies: an IPv6 socket can join an IPv4 group, so a group's
	// port takes unicast of both families.
	joinsAcrossFamilies = true

	// settleTime gathers the several changes of an interface coming up into one scan.
	settleTime = 50 * time.Millisecond
)

// trySetOption sets an option that a socket can do without: one of the other family,
// one that needs privilege, or one that an old kernel lacks.
func trySetOption(fd, level, option, value int) bool {
	return unix.SetsockoptInt(fd, level, option, value) == nil
}

// prepare sets the options that must precede bind.
func (r *role) prepare(descriptor uintptr) error {
	fd := int(descriptor)
	// By default a socket hears every group that any socket of the host has joined.
	trySetOption(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
	trySetOption(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
	if r.loopbackOnly {
		_ = unix.BindToDevice(fd, r.device) // before Linux 5.7 only root may; Conn checks addresses too
	}
	if !r.listening || !r.group.IsValid() {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
}

// hearAllGroups lets conn hear every group of group's family that any socket of the host has joined.
func hearAllGroups(conn *net.UDPConn, group netip.Addr) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return withDescriptor(raw, func(fd uintptr) error { return hearAllGroupsOn(int(fd), group) })
}

func hearAllGroupsOn(fd int, group netip.Addr) error {
	if group.Is4() {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 1)
	}
	// A kernel that lacks this option always hears them.
	trySetOption(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 1)
	return nil
}

// membershipFix returns the command that helps when not even a new socket has room to join group.
// It gives a limit its default value.
func membershipFix(group netip.Addr) string {
	setting := "net.core.optmem_max=131072"
	if limit, _ := os.ReadFile("/proc/sys/net/ipv4/igmp_max_memberships"); group.Is4() && string(limit) == "0\n" {
		setting = "net.ipv4.igmp_max_memberships=20"
	}
	return "sudo sysctl -w " + setting
}

// tune forbids fragments, lifts the buffers past the system's limit if it may,
// and returns the receive buffer's size.
func tune(descriptor uintptr, receiveBuffer int) (int, error) {
	fd := int(descriptor)
	trySetOption(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	trySetOption(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_DO)
	trySetOption(fd, unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1)
	trySetOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer)
	trySetOption(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer)
	doubled, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return doubled / 2, err // the other half is the kernel's allowance for its bookkeeping
}

// socketFor opens a socket of the family of via's destination, and returns that as a sockaddr.
func socketFor(via path) (int, unix.Sockaddr, error) {
	addr, port := via.to.Addr(), int(via.to.Port())
	family := unix.AF_INET6
	var name unix.Sockaddr = &unix.SockaddrInet6{Addr: addr.As16(), Port: port, ZoneId: uint32(via.ifindex)}
	if addr.Is4() {
		family, name = unix.AF_INET, &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	return fd, name, err
}

// asConn wraps the socket fd, which the caller no longer owns, even after an error.
func asConn(fd int) (*net.UDPConn, error) {
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// unboundSocket opens a socket of like's family that has no port, so it receives nothing.
func unboundSocket(like netip.Addr) (*net.UDPConn, error) {
	fd, _, err := socketFor(path{to: netip.AddrPortFrom(like, 0)})
	if err != nil {
		return nil, err
	}
	return asConn(fd)
}

// bindGroup binds the group's own address, which package net would replace with the wildcard.
func (r *role) bindGroup(port uint16) (*net.UDPConn, error) {
	fd, name, err := socketFor(path{to: netip.AddrPortFrom(r.group, port)})
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(r.prepare(uintptr(fd)), unix.Bind(fd, name)); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return asConn(fd)
}

// pathMTU returns what the kernel has learned of a path, or 0 if there is none.
// Only a connected socket can ask.
func pathMTU(via path, all links) int {
	fd, to, err := socketFor(via)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	trySetOption(fd, unix.SOL_SOCKET, unix.SO_BROADCAST, 1)
	if via.ifindex != 0 && !trySetOption(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, via.ifindex) {
		return all.numbered(via.ifindex).mtu
	}
	if !via.to.IsValid() || unix.Connect(fd, to) != nil {
		return 0
	}
	level, option := unix.IPPROTO_IPV6, unix.IPV6_MTU
	if via.to.Addr().Is4() {
		level, option = unix.IPPROTO_IP, unix.IP_MTU
	}
	mtu, _ := unix.GetsockoptInt(fd, level, option)
	return max(mtu, 0)
}

// watchLinks calls changed after an interface or an address has changed, until it is stopped.
func watchLinks(changed func()) (stop func()) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return pollLinks(changed)
	}
	const topics = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
	if unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: topics}) != nil {
		unix.Close(fd)
		return pollLinks(changed)
	}
	netlink := os.NewFile(uintptr(fd), "netlink")
	go func() {
		for awaitLinkChange(netlink) {
			changed()
		}
	}()
	return func() { netlink.Close() }
}

// awaitLinkChange discards one burst of messages, and reports false once netlink is closed.
func awaitLinkChange(netlink *os.File) bool {
	var message [1]byte
	_ = netlink.SetReadDeadline(time.Time{})
	for first := true; ; first = false {
		_, err := netlink.Read(message[:])
		if err != nil && !errors.Is(err, unix.ENOBUFS) { // lost messages mean that something changed too
			return errors.Is(err, os.ErrDeadlineExceeded)
		}
		if first {
			_ = netlink.SetReadDeadline(time.Now().Add(settleTime))
		}
	}
}

// multicastRoute returns the interface of the best route that was made for
// multicast and covers group, or 0. The default route says nothing of where
// receivers are, and nor does the route that every IPv6 interface is born with.
func multicastRoute(group netip.Addr) int {
	family := unix.AF_INET6
	if group.Is4() {
		family = unix.AF_INET
	}
	dump, _ := syscall.NetlinkRIB(unix.RTM_GETROUTE, family)
	messages, _ := syscall.ParseNetlinkMessage(dump)
	var best route
	for _, m := range messages {
		r := parseRoute(&m)
		if r.prefix.Addr().IsMulticast() && r.prefix.Contains(group) && r.rank() > best.rank() {
			best = r
		}
	}
	return best.ifindex
}

type route struct {
	prefix  netip.Prefix
	ifindex int
	metric  uint32
}

// rank is higher for the longer prefix, and then for the lower metric.
func (r route) rank() int64 { return int64(r.prefix.Bits())<<32 - int64(r.metric) }

// parseRoute returns the zero route for a message that is no route, or is the kernel's own.
func parseRoute(m *syscall.NetlinkMessage) (r route) {
	var header unix.RtMsg
	if _, err := binary.Decode(m.Data, binary.NativeEndian, &header); err != nil ||
		m.Header.Type != unix.RTM_NEWROUTE || header.Protocol == unix.RTPROT_KERNEL || header.Flags&unix.RTM_F_CLONED != 0 {
		return route{}
	}
	attributes, _ := syscall.ParseNetlinkRouteAttr(m)
	for _, a := range attributes {
		switch a.Attr.Type {
		case unix.RTA_DST:
			addr, _ := netip.AddrFromSlice(a.Value)
			r.prefix = netip.PrefixFrom(addr, int(header.Dst_len))
		case unix.RTA_OIF:
			r.ifindex = int(binary.NativeEndian.Uint32(a.Value))
		case unix.RTA_PRIORITY:
			r.metric = binary.NativeEndian.Uint32(a.Value)
		}
	}
	return r
}

// networkOrder converts a port to or from the way that a sockaddr holds it.
func networkOrder(port uint16) uint16 {
	if binary.NativeEndian.Uint16([]byte{0, 1}) == 1 {
		return port
	}
	return bits.ReverseBytes16(port)
}
