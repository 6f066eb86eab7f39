// Package udp moves batches of datagrams through a socket, unicast or multicast,
// IPv4 or IPv6, and chooses the interfaces to do it on.
//
// A Conn holds the policy, which is the same everywhere. Behind it is a socket:
// on Linux one that uses sendmmsg, recvmmsg, GSO and GRO, and elsewhere a plain
// one that makes a call for each packet. Neither allocates in steady state.
package udp

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// maxDatagram is room for any datagram, and for any merged read.
const maxDatagram = 1 << 16

// A full interface queue cannot be polled, so a write is tried again this often
// and for this long. That is the time of one packet at 600 kbit/s.
const (
	queueNap     = 250 * time.Microsecond
	maxQueueWait = 20 * time.Millisecond
)

// A Peer is the other end of a datagram. Only Addr is needed to write to one.
type Peer struct {
	Addr netip.AddrPort
	// Local is our address that the peer wrote to, if known and unicast.
	// Replies leave from it.
	Local netip.Addr
	// Interface is the index of the interface that the peer is on, or 0 if unknown.
	Interface int
}

// A Datagram is one packet that was read.
type Datagram struct {
	Data []byte
	From Peer
	// At is when the kernel received it or, failing that, when it was read. It
	// has a monotonic reading, like time.Now.
	At time.Time
	// Merged means that the kernel handed it over in one piece with the one
	// before, so the gap between the two is unknown.
	Merged bool
}

// A socket is the part of a Conn that differs between systems.
type socket interface {
	// read is Conn.Read.
	read(relaxed bool) (batch []Datagram, dropped int, err error)
	// write sends buf as packets of size bytes. It is safe for concurrent use.
	write(buf []byte, size int, via path) error
	// bounced returns the last ICMP error about a packet for to, and forgets it.
	bounced(to netip.AddrPort) error
	// offloads reports whether GSO and GRO are in use.
	offloads() (gso, gro bool)
	// control lends out the socket for setting options.
	control(func(*net.UDPConn) error) error
	close() error
}

// An admitFunc is Conn.admit.
type admitFunc func(from *Peer, dst netip.Addr) bool

// A path is a destination, and how to leave for it.
type path struct {
	to      netip.AddrPort
	source  netip.Addr // the kernel chooses if it is not valid
	ifindex int        // the kernel chooses if it is 0
}

// A Conn is a UDP socket. One goroutine at a time may call Read; all else is
// safe for concurrent use.
type Conn struct {
	relaxed atomic.Bool
	role
	socket        socket
	local         netip.AddrPort
	receiveBuffer int
	warn          func(error)
	searches      map[netip.AddrPort]*search // for Options.Fallbacks; the map never changes

	view         atomic.Pointer[view]
	stopWatching func()
	audience     audience
	// writes counts the calls of Write while there is a spare interface.
	writes atomic.Uint32

	mu          sync.Mutex // held while making the next view
	memberships memberships
}

// Read waits for datagrams and returns those that have come, which are valid
// until the next Read, and how many the socket has dropped for lack of room
// since the last (a merged read counts as one). After Close it returns
// net.ErrClosed. It never returns an ICMP error.
func (c *Conn) Read() (batch []Datagram, dropped int, err error) {
	return c.socket.read(c.relaxed.Load())
}

// Relax tells the Conn whether latency is unimportant, because no peer is waiting for an answer. If
// so, Read lets the packets of a slow stream gather for longer, and wakes less often.
func (c *Conn) Relax(relaxed bool) { c.relaxed.Store(relaxed) }

// admit fills in from's interface and zone, and reports whether a packet from there is for us. The
// socket calls it with whatever the system told it, so dst may be unknown.
func (c *Conn) admit(from *Peer, dst netip.Addr) bool {
	v := c.view.Load()
	source := from.Addr.Addr()
	if dst.IsMulticast() && dst != c.group || c.loopbackOnly && !source.IsLoopback() {
		return false
	}
	// An extra lane hears the group from every sender that any socket of this host has asked for.
	if (c.source.IsValid() && dst.IsMulticast() || v.filterSource && !dst.IsValid()) && source.WithZone("") != c.source {
		return false
	}
	told := from.Interface != 0
	if !told {
		from.Interface = v.links.onSubnetOf(source).index
	}
	if source.Is6() && source.IsLinkLocalUnicast() && source.Zone() == "" {
		from.Addr = netip.AddrPortFrom(source.WithZone(v.links.zone(from.Interface)), from.Addr.Port())
	}
	if c.listening {
		return !told || c.device == "" || source.IsLoopback() || from.Interface == v.device.index
	}
	// A report may come back by another way than the group went out. The address
	// that it was sent to tells which of our interfaces reached the receiver.
	for i := range v.all {
		if l := &v.all[i]; l.addr == from.Local && l.addr.IsValid() && !l.addr.IsLinkLocalUnicast() {
			from.Interface = l.index
			break
		}
	}
	return true
}

// Write sends one packet. To a group it goes out of every interface in use, though
// only now and then out of a spare one, and fails only if none took it. If an earlier
// packet for to has bounced, Write sends this one and returns that error, which is Passing.
func (c *Conn) Write(p []byte, to Peer) error {
	v := c.view.Load()
	outlets := v.all
	if len(v.usual) < len(v.all) && to.Addr.Addr().IsMulticast() && c.writes.Add(1)%spareEvery != 0 {
		outlets = v.usual
	}
	search := c.searches[to.Addr]
	if search != nil {
		to.Addr = search.try(time.Now())
	}
	err := c.write(p, len(p), to, v, outlets)
	if err == nil {
		err = c.socket.bounced(unmap(to.Addr))
	}
	if search != nil && Passing(err) {
		search.failed(to.Addr)
	}
	return err
}

// WriteBatch sends buf as packets of size bytes, of which the last may be
// shorter. It blocks while the socket is full. To a group they go out of the
// interfaces described at Heard. After an error some may have been sent.
func (c *Conn) WriteBatch(buf []byte, size int, to Peer) error {
	if len(buf) == 0 {
		return nil
	}
	if size <= 0 {
		return errors.New("udp: a batch needs a packet size")
	}
	if search := c.searches[to.Addr]; search != nil {
		to.Addr = search.try(time.Now())
	}
	v := c.view.Load()
	return c.write(buf, min(size, len(buf)), to, v, v.bulk)
}

func (c *Conn) write(buf []byte, size int, to Peer, v *view, outlets links) error {
	to.Addr = unmap(to.Addr)
	if addr := to.Addr.Addr(); addr.IsMulticast() && c.group.IsValid() {
		return c.writeGroup(buf, size, to.Addr, v, outlets)
	} else if c.loopbackOnly && !addr.IsLoopback() {
		return errLoopbackOnly
	}
	via := c.pathTo(to, v)
	err := explain(c.socket.write(buf, size, via))
	if errors.Is(err, errnoNoRoute) && via.ifindex == 0 && to.Interface != 0 {
		// On a network with no router, a peer in another subnet is still on the wire.
		via.ifindex = to.Interface
		err = explain(c.socket.write(buf, size, via))
	}
	return err
}

func (c *Conn) pathTo(to Peer, v *view) path {
	via := path{to: to.Addr, source: to.Local.Unmap()}
	if zone := to.Addr.Addr().Zone(); zone != "" {
		via.ifindex = v.links.named(zone).index
	} else if !c.listening && !c.group.IsValid() {
		via.ifindex = v.device.index
	}
	if via.ifindex == 0 && via.source.Is6() && via.source.IsLinkLocalUnicast() {
		via.ifindex = to.Interface
	}
	return via
}

func (c *Conn) writeGroup(buf []byte, size int, group netip.AddrPort, v *view, outlets links) error {
	var sent, tooBig bool
	var failure error = errNoInterface
	for i := range outlets {
		l := &outlets[i]
		err := explain(c.socket.write(buf, size, path{group, c.sourceOn(l), l.index}))
		if err == nil {
			sent = true
			continue
		}
		failure = err
		// A packet that is too big for one interface is reported even if another took it, because the
		// receivers behind this one get nothing.
		tooBig = tooBig || errors.Is(err, ErrTooBig) && v.bulk.has(l.index)
	}
	switch {
	case tooBig:
		return ErrTooBig
	case sent:
		return nil
	}
	return failure
}

// sourceOn returns the source address for a group's packets on l. Left to
// itself Linux borrows another interface's IPv4 address for loopback, whereas
// only the kernel knows which IPv6 addresses are ready for use.
func (c *Conn) sourceOn(l *link) netip.Addr {
	if c.group.Is4() || c.deviceAddr.IsValid() {
		return l.addr
	}
	return netip.Addr{}
}

// HeaderSize returns the most bytes that IP and UDP may add to a packet for to.
func (c *Conn) HeaderSize(to Peer) int {
	size := HeaderSize(to.Addr.Addr())
	if search := c.searches[to.Addr]; search != nil {
		for _, addr := range search.addrs {
			size = max(size, HeaderSize(addr.Addr()))
		}
	}
	return size
}

// MTU returns the size of the largest IP packet that reaches to, as far as this
// host knows. For a group that is the least over the interfaces that WriteBatch
// uses. It asks the kernel each time: call it again after ErrTooBig, not for
// each packet.
func (c *Conn) MTU(to Peer) int {
	search := c.searches[to.Addr]
	if search == nil {
		return c.mtuTo(to)
	}
	mtu := math.MaxInt
	for _, to.Addr = range search.possible() {
		mtu = min(mtu, c.mtuTo(to))
	}
	return mtu
}

func (c *Conn) mtuTo(to Peer) int {
	const unknown, ethernet = 1 << 30, 1500
	v := c.view.Load()
	to.Addr = unmap(to.Addr)
	mtu := unknown
	consider := func(via path, l link) {
		if l.loopback() {
			mtu = min(mtu, l.mtu)
			return
		}
		for _, n := range []int{pathMTU(via, v.links), l.mtu} {
			if n > 0 {
				mtu = min(mtu, n)
			}
		}
	}
	switch addr := to.Addr.Addr(); {
	case addr.IsMulticast():
		for _, l := range v.bulk {
			consider(path{to: to.Addr, ifindex: l.index}, l)
		}
	case addr.IsLoopback():
		consider(path{to: to.Addr}, v.links.loopback())
	default:
		consider(c.pathTo(to, v), v.links.numbered(to.Interface))
	}
	if mtu == unknown {
		return ethernet
	}
	return mtu
}

// Close closes the socket, and ends any Read or write with net.ErrClosed.
func (c *Conn) Close() error {
	c.stopWatching()
	err := c.socket.close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memberships.close()
	return err
}
