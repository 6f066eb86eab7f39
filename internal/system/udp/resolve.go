package udp

import (
	"cmp"
	"net/netip"
	"slices"
)

// Resolve reads a destination for Dial: GROUP:PORT or HOST:PORT. The port may be left
// out, and then an IPv6 address needs no brackets. "" is the default group.
//
// It returns at least one address. Of a name's addresses it keeps those that this host can reach with
// o's Bind and Interface, IPv4 first. If it can reach none, it keeps them all, since a route may come.
func Resolve(addr string, o Options) ([]netip.AddrPort, error) {
	found, err := resolve(cmp.Or(addr, DefaultGroup), DefaultPort)
	if len(found) < 2 {
		return found, err
	}
	all, _ := scanLinks() // without them, routes still decide
	if bound, err := resolve(cmp.Or(o.Bind, ":0"), 0); err == nil && !bound[0].Addr().IsUnspecified() {
		bound = bound.narrow(all.isLocal)
		found = found.narrow(func(a netip.Addr) bool { return slices.ContainsFunc(bound, sameFamilyAs(a)) })
	}
	return all.reachable(found, o.Interface), nil
}

// ResolveLocal reads an address for Listen, which may also be :PORT. That is [::]:PORT, which
// Listen takes for both families. Of a name's addresses it returns one that this host has, on
// o's Interface if possible, and IPv4 if there is still a choice.
func ResolveLocal(addr string, o Options) (netip.AddrPort, error) {
	found, err := resolve(cmp.Or(addr, DefaultGroup), DefaultPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if len(found) == 1 {
		return found[0], nil
	}
	all, _ := scanLinks() // without them, the first address is tried
	if found[0].Addr().IsMulticast() {
		found = found.narrow(func(a netip.Addr) bool { return !o.Source.IsValid() || a.Is4() == o.Source.Unmap().Is4() })
		return all.reachable(found, o.Interface)[0], nil
	}
	found = found.narrow(all.isLocal)
	if device, byAddr, err := all.find(o.Interface); err == nil {
		found = found.narrow(func(a netip.Addr) bool { return all.onSubnetOf(a).index == device.index })
		found = found.narrow(func(a netip.Addr) bool { return a == byAddr })
	}
	return found[0], nil
}

// candidates are the addresses of one name, the most preferred first.
type candidates []netip.AddrPort

// narrow returns the candidates that pass a test, or all of them if none does.
func (cs candidates) narrow(passes func(netip.Addr) bool) candidates {
	passed := slices.DeleteFunc(slices.Clone(cs), func(a netip.AddrPort) bool { return !passes(a.Addr()) })
	if len(passed) == 0 {
		return cs
	}
	return passed
}

func sameFamilyAs(a netip.Addr) func(netip.AddrPort) bool {
	return func(b netip.AddrPort) bool { return a.Is4() == b.Addr().Is4() }
}

// isLocal reports whether a is an address of this host.
func (ls links) isLocal(a netip.Addr) bool {
	return ls.owner(a).index != 0 || a.IsLoopback() && ls.loopback().address(a.Is4()).IsValid()
}

// reachable narrows cs to those that there is a way to, by the named interface if there is one.
func (ls links) reachable(cs candidates, nameOrIP string) candidates {
	device, byAddr, err := ls.find(nameOrIP)
	named := err == nil // Dial reports an interface that is not there
	// Nearly every interface has a link-local IPv6 address, so that one shows nothing.
	hasFamily := func(l link, a netip.Addr) bool {
		own := l.address(a.Is4())
		return own.IsValid() && (own.Is4() || !own.IsLinkLocalUnicast() || a.IsLinkLocalUnicast())
	}
	route := func(a netip.Addr) link { return ls.routedLink(netip.AddrPortFrom(a, DefaultPort)) }
	switch {
	case named:
		cs = cs.narrow(func(a netip.Addr) bool { return hasFamily(device, a) || a.IsLoopback() })
		cs = cs.narrow(func(a netip.Addr) bool {
			return a.IsMulticast() || links{device}.onSubnetOf(a).index != 0 || route(a).index == device.index
		})
		cs = cs.narrow(func(a netip.Addr) bool { return byAddr.IsValid() && a.Is4() == byAddr.Is4() })
	case cs[0].Addr().IsMulticast(): // a group needs no route
		cs = cs.narrow(func(a netip.Addr) bool {
			return slices.ContainsFunc(ls, func(l link) bool { return l.suits(a) && hasFamily(l, a) })
		})
	default:
		cs = cs.narrow(func(a netip.Addr) bool { return route(a).addr.IsValid() })
	}
	if cs[0].Addr().IsMulticast() {
		return cs[:1]
	}
	return cs
}
