package udp

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// A link is a network interface as it was when last scanned. The zero link is "none".
type link struct {
	index    int
	name     string
	mtu      int
	flags    net.Flags
	prefixes []netip.Prefix
	addr     netip.Addr // the one that a Conn uses here, once the link is chosen
}

func (l link) loopback() bool { return l.flags&net.FlagLoopback != 0 }

func (l link) running() bool {
	const both = net.FlagUp | net.FlagRunning
	return l.flags&both == both
}

// suits reports whether l could carry group to or from other hosts.
func (l link) suits(group netip.Addr) bool {
	const both = net.FlagUp | net.FlagMulticast
	return l.flags&both == both && !l.loopback() && l.address(group.Is4()).IsValid()
}

// address returns l's first address of a family, a link-local one only if there is no other.
func (l link) address(is4 bool) netip.Addr {
	var found netip.Addr
	for _, p := range l.prefixes {
		if a := p.Addr(); a.Is4() == is4 && (!found.IsValid() || found.IsLinkLocalUnicast() && !a.IsLinkLocalUnicast()) {
			found = a
		}
	}
	return found
}

func (l link) asInterface() *net.Interface {
	return &net.Interface{Index: l.index, Name: l.name, MTU: l.mtu, Flags: l.flags}
}

func (l link) String() string {
	state := "no address"
	if l.addr.IsValid() {
		state = l.addr.String()
	}
	if !l.running() {
		state += ", down"
	}
	return l.name + " (" + state + ")"
}

type links []link

func scanLinks() (links, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	all := make(links, len(interfaces))
	for i, ifi := range interfaces {
		all[i] = link{index: ifi.Index, name: ifi.Name, mtu: ifi.MTU, flags: ifi.Flags}
		if ifi.MTU <= 0 { // Windows says -1 for loopback
			all[i].mtu = maxDatagram
		}
		addrs, _ := ifi.Addrs() // one that has just gone has none
		for _, a := range addrs {
			if p, err := netip.ParsePrefix(a.String()); err == nil {
				all[i].prefixes = append(all[i].prefixes, p)
			}
		}
	}
	return all, nil
}

func (ls links) first(match func(link) bool) link {
	if i := slices.IndexFunc(ls, match); i >= 0 {
		return ls[i]
	}
	return link{}
}

func (ls links) where(match func(link) bool) links {
	return slices.DeleteFunc(slices.Clone(ls), func(l link) bool { return !match(l) })
}

func (ls links) loopback() link { return ls.first(link.loopback) }

func (ls links) numbered(index int) link {
	return ls.first(func(l link) bool { return l.index == index })
}

func (ls links) has(index int) bool { return ls.numbered(index).index != 0 }

// named finds a link by its name or, as an IPv6 zone may, by its index.
func (ls links) named(name string) link {
	l := ls.first(func(l link) bool { return l.name == name })
	if l.index == 0 && name != "" {
		index, _ := strconv.Atoi(name)
		return ls.numbered(index)
	}
	return l
}

// zone is the reverse of named.
func (ls links) zone(index int) string {
	if l := ls.numbered(index); l.index != 0 {
		return l.name
	}
	return strconv.Itoa(index)
}

// owner finds the link that has addr.
func (ls links) owner(addr netip.Addr) link {
	if addr.Zone() != "" {
		return ls.named(addr.Zone())
	}
	return ls.first(func(l link) bool {
		return slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Addr() == addr })
	})
}

// onSubnetOf finds the link whose subnet holds addr.
func (ls links) onSubnetOf(addr netip.Addr) link {
	if l := ls.owner(addr); l.index != 0 {
		return l
	}
	return ls.first(func(l link) bool {
		return slices.ContainsFunc(l.prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
	})
}

// find returns the link that a user named, and the address if they named it by one.
func (ls links) find(nameOrIP string) (link, netip.Addr, error) {
	l := ls.named(nameOrIP)
	addr, err := netip.ParseAddr(nameOrIP)
	if addr = addr.Unmap(); err == nil {
		l = ls.owner(addr)
	}
	if l.index != 0 {
		return l, addr.WithZone(""), nil
	}
	choices := ls.where(func(l link) bool { return len(l.prefixes) > 0 })
	for i := range choices {
		choices[i].addr = choices[i].prefixes[0].Addr()
	}
	return l, addr, fmt.Errorf("there is no interface %q: this host has %s", nameOrIP, strings.Join(choices.strings(), ", "))
}

func (ls links) strings() []string {
	names := make([]string, len(ls))
	for i, l := range ls {
		names[i] = l.String()
	}
	return names
}

// routedLink returns the link by which the kernel would reach to, with the address that it would use.
func (ls links) routedLink(to netip.AddrPort) link {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)) // sends nothing
	if err != nil {
		return link{}
	}
	defer conn.Close()
	source := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	l := ls.owner(source)
	l.addr = source.WithZone("")
	return l
}
