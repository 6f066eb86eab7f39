package sender

import (
	"net/netip"
	"slices"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// A socketSet has a socket for each address, or one for all if they must leave from one port.
type socketSet struct {
	addresses []netip.AddrPort
	sockets   []*socket
}

func openSockets(s *settings, events *eventSink) (*socketSet, error) {
	o := udp.Options{Interface: s.Interface, Bind: s.Bind, TTL: s.TTL, DSCP: s.DSCP, NoOffload: s.NoOffload, Fallbacks: s.fallbacks}
	o.Warn = func(err error) { events.notice("%v", err) }
	open, addresses := udp.Dial, s.addresses
	if s.Serve != "" {
		open = udp.Listen
	}
	if s.Bind != "" {
		// The one socket is opened for a group if there is one, since it can then also write to hosts.
		first := max(0, slices.IndexFunc(addresses, func(a netip.AddrPort) bool { return a.Addr().IsMulticast() }))
		for _, other := range addresses {
			if other.Addr().Is4() != addresses[first].Addr().Is4() {
				return nil, fault.New(ErrOptions, "one bind address cannot serve both IPv4 and IPv6 destinations")
			}
		}
		addresses = addresses[first : first+1]
	}
	set := &socketSet{addresses: s.addresses}
	for _, address := range addresses {
		conn, err := open(address, o)
		if err != nil {
			set.close()
			return nil, err
		}
		if twins := conn.SameSubnet(); s.OneWay && twins != nil {
			events.notice("%s and %s are in one subnet: if they are on one LAN, everything arrives twice. "+
				"A one-way sender cannot tell, so choose one with --interface", twins[0], twins[1])
		}
		set.sockets = append(set.sockets, newSocket(conn, s.Key, s.MTU, events))
	}
	return set, nil
}

func (set *socketSet) close() {
	for _, k := range set.sockets {
		k.close()
	}
}

// forAddress returns the socket for the address with the given index.
func (set *socketSet) forAddress(i int) *socket { return set.sockets[min(i, len(set.sockets)-1)] }

func (set *socketSet) interfaces() []string {
	var all []string
	for _, k := range set.sockets {
		all = append(all, k.conn.Interfaces()...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// symbolSize returns the largest size that reaches every address, so that all share one encoding.
func (set *socketSet) symbolSize() int {
	size := wire.MaxSymbolSize
	for i, address := range set.addresses {
		size = min(size, set.forAddress(i).symbolSize(udp.Peer{Addr: address}))
	}
	return size
}
