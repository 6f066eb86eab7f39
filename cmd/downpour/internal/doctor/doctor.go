// Package doctor finds out why a transfer would be slow or would not start. It
// checks this host, and listens for senders and for doctors on other hosts.
// docs/doctor.md lists the checks.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"downpour/internal/system/udp"
)

// DefaultListen is long enough to hear a waiting sender several times.
const DefaultListen = 3 * time.Second

// Options say what to examine. The zero value examines what a plain receive would use.
type Options struct {
	Addr      string        // as for send or receive
	Interface string        // name or IP address
	Out       string        // the folder to check for space
	Key       []byte        // the group key, or nil
	TTL       int           // of probes; 0 is the default
	Listen    time.Duration // for how long; 0 is DefaultListen
}

// Run examines the host and the network. Whatever it finds wrong is a finding:
// the error is for options that cannot be used, or is ctx's, and then the report
// holds what was found until then.
func Run(ctx context.Context, o Options) (Report, error) {
	options := udp.Options{Interface: o.Interface, TTL: o.TTL, GroupOnly: true}
	found, err := udp.Resolve(o.Addr, options)
	if err != nil {
		return Report{}, err
	}
	addr := chooseAddress(found, options)
	options.Fallbacks = map[netip.AddrPort][]netip.AddrPort{found[0]: found[1:]}
	r := Report{Address: addr, Interfaces: []string{}, Senders: []Peer{}, Doctors: []Peer{}}
	s, err := openSockets(addr, options)
	if err != nil {
		return Report{}, err
	}
	defer s.close()

	h := examine(s)
	r.Interfaces = append(r.Interfaces, h.described...)
	r.checkHost(h)
	if h.opened && !h.deaf {
		r.checkNetwork(h, runSurvey(ctx, s, o.Key, cmp.Or(o.Listen, DefaultListen)))
	}
	r.checkSpace(cmp.Or(o.Out, "."))
	return r, ctx.Err()
}

// chooseAddress returns which of a name's addresses to examine. For this host's own name, that is
// one where something listens already, or else the one where a receiver would.
func chooseAddress(found []netip.AddrPort, o udp.Options) netip.AddrPort {
	local := slices.DeleteFunc(slices.Clone(found), func(a netip.AddrPort) bool { return !isLocal(a.Addr()) })
	if len(found) == 1 || len(local) == 0 {
		return found[0]
	}
	for _, addr := range local {
		if c, err := udp.Listen(addr, o); err == nil {
			c.Close()
		} else if errors.Is(err, udp.ErrPortTaken) {
			return addr
		}
	}
	return local[0]
}

// sockets are a receiver's socket and a sender's. For a group there are both,
// and otherwise whichever suits the address.
type sockets struct {
	addr             netip.AddrPort
	named            bool // the user chose the interface
	listener, dialer *udp.Conn
	portTaken        bool

	mu       sync.Mutex
	unjoined []*udp.JoinError
}

// noteJoinFailure keeps err if it is about joining the group, and reports whether it is.
func (s *sockets) noteJoinFailure(err error) bool {
	failure, ok := errors.AsType[*udp.JoinError](err)
	if ok {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unjoined = append(s.unjoined, failure)
	}
	return ok
}

func (s *sockets) joinFailures() []*udp.JoinError {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.unjoined)
}

func openSockets(addr netip.AddrPort, o udp.Options) (*sockets, error) {
	s := &sockets{addr: addr, named: o.Interface != ""}
	o.Warn = func(err error) { s.noteJoinFailure(err) }
	ip := addr.Addr()
	var err error
	if ip.IsMulticast() || ip.IsUnspecified() || isLocal(ip) {
		s.listener, err = udp.Listen(addr, o)
		if s.portTaken = errors.Is(err, udp.ErrPortTaken); err != nil && !s.portTaken && !s.noteJoinFailure(err) {
			return nil, err
		}
	}
	if ip.IsMulticast() || s.listener == nil && !ip.IsUnspecified() {
		if s.dialer, err = udp.Dial(addr, o); err != nil {
			s.close()
			return nil, err
		}
	}
	return s, nil
}

func isLocal(ip netip.Addr) bool {
	addrs, _ := net.InterfaceAddrs() // with none, ip is probed like any other host
	return ip.IsLoopback() || slices.ContainsFunc(addrs, func(a net.Addr) bool {
		prefix, _ := netip.ParsePrefix(a.String())
		return prefix.Addr() == ip.WithZone("")
	})
}

// probeSocket returns the socket that probes leave from. It avoids a group's port, which is shared,
// because answers to that could go to another process.
func (s *sockets) probeSocket() *udp.Conn { return cmp.Or(s.dialer, s.listener) }

func (s *sockets) all() []*udp.Conn {
	return slices.DeleteFunc([]*udp.Conn{s.listener, s.dialer}, func(c *udp.Conn) bool { return c == nil })
}

func (s *sockets) close() {
	for _, c := range s.all() {
		c.Close()
	}
}
