package udp

import (
	"net"
	"net/netip"
)

// LocalAddr returns the address that the socket is bound to.
func (c *Conn) LocalAddr() netip.AddrPort { return c.local }

// ReceiveBuffer returns the bytes of receive buffer that the system granted, in
// the terms of net.core.rmem_max.
func (c *Conn) ReceiveBuffer() int { return c.receiveBuffer }

// Interfaces describes the interfaces now in use, each like "eth0 (10.0.0.5)".
// It is empty if there is no way to the destination.
func (c *Conn) Interfaces() []string { return c.inUse(c.view.Load()).strings() }

// A Setup is what a Conn has chosen and been granted, for diagnosis.
type Setup struct {
	Interfaces []net.Interface // those of Conn.Interfaces
	Routed     string          // the interface that a multicast route names for a dialled group, if any
	GSO, GRO   bool
}

// Setup returns how the Conn stands now.
func (c *Conn) Setup() Setup {
	v := c.view.Load()
	s := Setup{Routed: v.all.numbered(v.routed).name}
	for _, l := range c.inUse(v) {
		s.Interfaces = append(s.Interfaces, *l.asInterface())
	}
	s.GSO, s.GRO = c.socket.offloads()
	return s
}

func (c *Conn) inUse(v *view) links {
	var used links
	switch local := c.local.Addr(); {
	case c.group.IsValid():
		return v.all
	case !local.IsUnspecified():
		used = c.withAddresses(links{v.links.onSubnetOf(local)})
	case c.device != "":
		used = c.withAddresses(links{v.device})
	case c.listening:
		used = c.withAddresses(v.links.where(func(l link) bool { return l.running() && len(l.prefixes) > 0 }))
	default:
		used = links{v.links.routedLink(c.remote)}
	}
	return used.where(func(l link) bool { return l.index != 0 })
}
