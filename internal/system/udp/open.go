package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// WantedReceiveBuffer is what a Conn asks for: 13 ms at 10 Gbit/s.
	WantedReceiveBuffer = 16 << 20
	// SmallReceiveBuffer is the size below which a fast stream overflows whenever the reader waits for a processor.
	SmallReceiveBuffer = 1 << 20

	// sendBuffer, which Linux doubles, is less than the thousand packets of an
	// interface's queue, so a slow card blocks the writer before the queue drops.
	// It is more than the 208 KiB that may wait for an answer to ARP, so a host
	// that never answers does not block the writer.
	sendBuffer = 512 << 10

	maxTTL  = 255
	maxDSCP = 63
)

// Options adjust a socket. The zero value chooses everything itself.
type Options struct {
	Interface string     // name or IP address of the only interface to use
	Bind      string     // for Dial: the local address, port or both
	Source    netip.Addr // for Listen: join the group for this sender alone
	TTL, DSCP int        // 0 is the system's default, which for a group is a TTL of 1
	NoOffload bool       // use neither GSO nor GRO
	// GroupOnly makes Listen leave unicast for a group's port to the receivers that
	// share it, where the system allows. Otherwise the latest socket gets it all.
	GroupOnly bool
	// CounterAt, unless it is 0, is where the packets that will be read have a 16-bit big-endian number
	// that counts them. With that, a Conn can make up for a small buffer on Linux: see lanes_linux.go.
	CounterAt int
	// Fallbacks gives, for Dial, the other addresses of a destination that will answer. What is
	// written to the destination goes to each in turn, until Conn.Heard is told of an answer.
	Fallbacks map[netip.AddrPort][]netip.AddrPort
	// Warn, unless it is nil, is told of what the socket has to do without. It may be called from
	// any goroutine, one call at a time, and must not use the Conn.
	Warn func(error)

	portable      bool // use the plain socket even on Linux
	receiveBuffer int  // ask for this much, and not for WantedReceiveBuffer
}

// A role is what a Conn was opened for. It never changes.
type role struct {
	listening    bool
	remote       netip.AddrPort // as given to Dial
	group        netip.Addr     // not valid for unicast
	source       netip.Addr     // Options.Source
	device       string         // the only interface to use, if there is one
	deviceAddr   netip.Addr     // the address that it was named by, if it was
	loopbackOnly bool           // that interface is loopback
}

// Listen opens a socket that waits at addr. A group is joined on the named
// interface, or on every suitable one, including those that come later. Its port
// is shared with other receivers on this host, and takes unicast too.
func Listen(addr netip.AddrPort, o Options) (*Conn, error) {
	addr = unmap(addr)
	r := role{listening: true, source: o.Source.Unmap().WithZone("")}
	local := cmp.Or(addr.Addr(), netip.IPv6Unspecified())
	if local.IsMulticast() {
		o.Interface = cmp.Or(o.Interface, local.Zone())
		r.group, local = local.WithZone(""), netip.IPv6Unspecified()
		if !joinsAcrossFamilies {
			local = wildcard(r.group)
		}
		if r.source.IsValid() && r.source.Is4() != r.group.Is4() {
			return nil, fmt.Errorf("the source %s and the group %s must both be IPv4 or both IPv6", r.source, r.group)
		}
	}
	return open(r, netip.AddrPortFrom(local, addr.Port()), o)
}

// Dial opens a socket for talking to a host or a group. It is not connected, so
// it hears replies from any address.
func Dial(to netip.AddrPort, o Options) (*Conn, error) {
	to = unmap(to)
	addr := to.Addr()
	if !addr.IsValid() || addr.IsUnspecified() || to.Port() == 0 {
		return nil, fmt.Errorf("a destination needs a host or a group, and a port other than 0, such as %s", DefaultGroup)
	}
	local, err := bindAddr(o.Bind, addr)
	if err != nil {
		return nil, err
	}
	if local.Addr().IsUnspecified() && slices.ContainsFunc(o.Fallbacks[to], sameFamilyAs(netip.IPv6Unspecified())) {
		local = netip.AddrPortFrom(netip.IPv6Unspecified(), local.Port()) // which has both families
	}
	r := role{remote: to}
	switch {
	case addr.IsMulticast():
		r.group = addr.WithZone("")
		o.Interface = cmp.Or(o.Interface, addr.Zone())
		if o.Interface == "" && !local.Addr().IsUnspecified() {
			o.Interface = local.Addr().String()
		}
	case addr.IsLoopback():
		o.Interface = "" // only the loopback interface reaches this address
	case addr.Is6() && addr.IsLinkLocalUnicast():
		if o.Interface = cmp.Or(addr.Zone(), o.Interface); o.Interface == "" {
			return nil, fmt.Errorf("%s is link-local, so it needs an interface, as in %s%%eth0", addr, addr)
		}
	}
	return open(r, local, o)
}

func bindAddr(bind string, remote netip.Addr) (netip.AddrPort, error) {
	found, err := resolve(cmp.Or(bind, ":0"), 0)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if len(found) > 1 {
		all, _ := scanLinks() // without them, the first address of the family is tried
		found = found.narrow(func(a netip.Addr) bool { return a.Is4() == remote.Is4() }).narrow(all.isLocal)
	}
	local := found[0]
	switch addr := local.Addr(); {
	case addr.IsUnspecified():
		return netip.AddrPortFrom(wildcard(remote), local.Port()), nil
	case addr.IsMulticast():
		return local, fmt.Errorf("cannot bind to the group %s: give an address of this host, or :PORT", addr)
	case addr.Is4() != remote.Is4():
		return local, fmt.Errorf("cannot reach %s from %s: both must be IPv4 or both IPv6", remote, addr)
	}
	return local, nil
}

func wildcard(like netip.Addr) netip.Addr {
	if like.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

func open(r role, local netip.AddrPort, o Options) (*Conn, error) {
	if o.TTL < 0 || o.TTL > maxTTL {
		return nil, fmt.Errorf("the TTL must be from 1 to %d, not %d", maxTTL, o.TTL)
	}
	if o.DSCP < 0 || o.DSCP > maxDSCP {
		return nil, fmt.Errorf("the DSCP must be from 0 to %d, not %d", maxDSCP, o.DSCP)
	}
	o.portable = o.portable || !hasBatchSocket
	if o.Interface != "" {
		var err error
		if local, err = r.useInterface(local, o); err != nil {
			return nil, err
		}
	}
	conn, err := r.bind(local, o.GroupOnly)
	if err != nil {
		return nil, err
	}
	if o.Warn == nil {
		o.Warn = func(error) {}
	}
	c := &Conn{role: r, warn: o.Warn}
	c.local = unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort())
	if !r.listening {
		c.searches = newSearches(o.Fallbacks, c.local.Addr())
	}
	if err := c.adopt(conn, o); err != nil {
		conn.Close()
		return nil, fmt.Errorf("cannot set up the socket on %s: %w", c.local, err)
	}
	if err := c.trackLinks(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// useInterface records the interface that o names, and returns the address to bind.
func (r *role) useInterface(local netip.AddrPort, o Options) (netip.AddrPort, error) {
	all, err := scanLinks()
	if err != nil {
		return local, err
	}
	device, byAddr, err := all.find(o.Interface)
	if err != nil {
		return local, err
	}
	r.device, r.loopbackOnly = device.name, device.loopback()
	other := cmp.Or(r.group, r.remote.Addr())
	if !other.IsValid() || other.Is4() == byAddr.Is4() {
		r.deviceAddr = byAddr
	}
	if r.loopbackOnly && !r.group.IsValid() {
		if addr := cmp.Or(other, local.Addr()); !addr.IsLoopback() && !addr.IsUnspecified() {
			return local, fmt.Errorf("%s is not on the loopback interface %s: name another interface, or none", addr, device.name)
		}
	}
	// The batch socket picks the interface for each packet. The plain socket can pick one only by
	// binding its address. A listener for a group must not do that, because it would no longer get the
	// group's packets.
	pin := o.portable || r.deviceAddr.IsValid() && !r.listening
	if !pin || !local.Addr().IsUnspecified() || r.listening && r.group.IsValid() {
		return local, nil
	}
	addr := cmp.Or(r.deviceAddr, device.address(!other.Is6()), local.Addr())
	if addr.Is6() && addr.IsLinkLocalUnicast() {
		addr = addr.WithZone(device.name)
	}
	return netip.AddrPortFrom(addr, local.Port()), nil
}

func (r *role) bind(local netip.AddrPort, groupOnly bool) (*net.UDPConn, error) {
	if groupOnly && r.listening && r.group.IsValid() {
		if conn, err := r.bindGroup(local.Port()); err == nil {
			return conn, nil
		}
	}
	network, address := "udp", local.String()
	if local.Addr().Is4() {
		network = "udp4"
	} else if local.Addr().IsUnspecified() { // both families, or IPv4 on a host without IPv6
		address = fmt.Sprint(":", local.Port())
	}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return withDescriptor(raw, r.prepare)
	}}
	conn, err := config.ListenPacket(context.Background(), network, address)
	switch {
	case err == nil:
		return conn.(*net.UDPConn), nil
	case errors.Is(err, errnoPortInUse):
		return nil, fmt.Errorf("UDP port %d is taken: stop the program that has it, or choose another port (%w)", local.Port(), ErrPortTaken)
	case errors.Is(err, errnoNoAddress):
		return nil, fmt.Errorf("%s is not an address of this host: give one that is, or only the port, as :%d", local.Addr(), local.Port())
	case errors.Is(err, os.ErrPermission) && local.Port() != 0:
		return nil, fmt.Errorf("this user may not use UDP port %d: choose one above 1023", local.Port())
	}
	return nil, fmt.Errorf("cannot open a socket: %w", err)
}

// adopt configures conn and makes it c's socket.
func (c *Conn) adopt(conn *net.UDPConn, o Options) error {
	if err := c.setIPOptions(conn, o); err != nil {
		return err
	}
	wanted := cmp.Or(o.receiveBuffer, WantedReceiveBuffer)
	growBuffer(conn.SetReadBuffer, wanted)
	growBuffer(conn.SetWriteBuffer, sendBuffer)
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	if err = withDescriptor(raw, func(fd uintptr) (err error) {
		c.receiveBuffer, err = tune(fd, wanted)
		return err
	}); err != nil {
		return err
	}
	if o.portable {
		c.socket = newPlainSocket(conn, c.admit)
		return nil
	}
	c.socket, err = newBatchSocket(conn, c, o)
	return err
}

// setIPOptions sets the TTL, the DSCP and multicast loopback. An IPv6 socket may carry IPv4 too, where
// the system allows, so the options of both families are tried.
func (c *Conn) setIPOptions(conn *net.UDPConn, o Options) error {
	const dscpShift = 2 // below it are the ECN bits
	var err4, err6 error
	p4, p6 := ipv4.NewPacketConn(conn), ipv6.NewPacketConn(conn)
	if c.group.IsValid() {
		err4, err6 = p4.SetMulticastLoopback(true), p6.SetMulticastLoopback(true)
	}
	if o.TTL != 0 {
		err4 = cmp.Or(err4, p4.SetTTL(o.TTL), p4.SetMulticastTTL(o.TTL))
		err6 = cmp.Or(err6, p6.SetHopLimit(o.TTL), p6.SetMulticastHopLimit(o.TTL))
	}
	var mark4, mark6 error
	if o.DSCP != 0 {
		mark4, mark6 = p4.SetTOS(o.DSCP<<dscpShift), p6.SetTrafficClass(o.DSCP<<dscpShift)
	}
	err, unmarked, family := err6, mark6, "IPv6"
	if c.local.Addr().Is4() {
		err, unmarked, family = err4, mark4, "IPv4"
	}
	if unmarked != nil { // Windows has no such option for IPv6
		c.warn(fmt.Errorf("%s packets go without the DSCP mark, because this system does not let a program set it (%w): "+
			"have its QoS policy or the switch mark them", family, unmarked))
	}
	return err
}

// growBuffer asks for size, and for less where too much is an error (Linux just clamps it).
func growBuffer(set func(int) error, size int) {
	for size > maxDatagram && set(size) != nil {
		size -= size / 4
	}
}

func withDescriptor(raw syscall.RawConn, f func(fd uintptr) error) error {
	var inner error
	err := raw.Control(func(fd uintptr) { inner = f(fd) })
	return cmp.Or(err, inner)
}
