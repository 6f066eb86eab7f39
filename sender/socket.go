package sender

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// A socket reads what comes back, and hands each report to the destination whose run it names.
type socket struct {
	*udp.Conn
	reading sync.WaitGroup

	mu   sync.Mutex
	runs map[uint64]*twoWay
	// onRequest is set while content is being served.
	onRequest func(from udp.Peer, speaker uint64)
}

// openSockets opens a socket for each address, or one for all if they must leave from one port.
func (s *sender) openSockets() error {
	o := udp.Options{Interface: s.Interface, Bind: s.Bind, TTL: s.TTL, DSCP: s.DSCP, NoOffload: s.NoOffload}
	open, addresses := udp.Dial, s.addresses
	if s.Serve != "" {
		open = udp.Listen
	}
	if s.Bind != "" {
		// A socket opened for a group can also write to hosts.
		first := max(0, slices.IndexFunc(addresses, func(a netip.AddrPort) bool { return a.Addr().IsMulticast() }))
		for _, other := range addresses {
			if other.Addr().Is4() != addresses[first].Addr().Is4() {
				return fault.New(ErrOptions, "one bind address cannot serve both IPv4 and IPv6 destinations")
			}
		}
		addresses = addresses[first : first+1]
	}
	for _, address := range addresses {
		conn, err := open(address, o)
		if err != nil {
			return err
		}
		k := &socket{Conn: conn, runs: map[uint64]*twoWay{}}
		s.sockets = append(s.sockets, k)
		k.reading.Go(func() { k.read(s) })
	}
	return nil
}

func (s *sender) closeSockets() {
	for _, k := range s.sockets {
		_ = k.Close() // nothing is buffered
		k.reading.Wait()
	}
}

// socketFor returns the socket of one of s.addresses.
func (s *sender) socketFor(address int) *socket { return s.sockets[min(address, len(s.sockets)-1)] }

func (s *sender) interfaces() []string {
	var all []string
	for _, k := range s.sockets {
		all = append(all, k.Interfaces()...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// envelope returns the bytes around the body of a packet to a peer.
func (s *sender) envelope(to udp.Peer) int {
	return udp.HeaderSize(to.Addr.Addr()) + wire.HeaderSize + seal.Overhead(s.Key != nil)
}

// symbolSize returns the largest symbol size that is known to reach a peer.
func (s *sender) symbolSize(k *socket, to udp.Peer) int {
	return wire.SymbolSize(min(k.MTU(to), cmp.Or(s.MTU, wire.MaxMTU), wire.MaxMTU), s.envelope(to))
}

// sharedSymbolSize returns one that reaches every destination, so that they share an encoding.
func (s *sender) sharedSymbolSize() int {
	size := wire.MaxSymbolSize
	for i, address := range s.addresses {
		size = min(size, s.symbolSize(s.socketFor(i), udp.Peer{Addr: address}))
	}
	return size
}

// route sends a run's reports to d, or with nil drops them.
func (k *socket) route(run uint64, d *twoWay) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if d == nil {
		delete(k.runs, run)
	} else {
		k.runs[run] = d
	}
}

func (k *socket) serveWith(onRequest func(from udp.Peer, speaker uint64)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.onRequest = onRequest
}

func (k *socket) read(s *sender) {
	key, warned := s.Key, false
	opener := seal.NewOpener(key)
	echo := wire.Header{Kind: wire.KindEcho, Sealed: key != nil, Speaker: wire.NewSpeaker()}
	sealer := seal.NewSealer(key, echo.Speaker)
	for {
		batch, _, err := k.Read()
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				s.notice("no more reports can be read: %v", err)
			}
			return
		}
		for _, datagram := range batch {
			h, err := wire.ParseHeader(datagram.Data)
			if err != nil {
				if !warned && !errors.Is(err, wire.ErrForeign) {
					warned = true
					s.notice("%v: upgrade the older side", err)
				}
				continue
			}
			body, ok := opener.Open(datagram.Data, h.Speaker, h.Seq)
			if ok && h.Kind == wire.KindProbe {
				_ = k.Write(sealer.Seal(append(echo.Append(nil), body...), 0, echo.Seq), datagram.From) // the doctor counts it as lost
				echo.Seq++
			} else if ok {
				k.dispatch(datagram.From, h, body)
			}
		}
	}
}

func (k *socket) dispatch(from udp.Peer, h wire.Header, body []byte) {
	run, compressed, err := wire.ParseReportBody(body)
	k.mu.Lock()
	d, onRequest := k.runs[run], k.onRequest
	k.mu.Unlock()
	switch {
	case h.Kind == wire.KindReport && err == nil && d != nil:
		d.report(from, h, compressed)
	case h.Kind == wire.KindRequest && len(body) >= wire.RequestSize && onRequest != nil:
		onRequest(from, h.Speaker)
	}
}
