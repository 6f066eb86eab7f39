package demo

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

const (
	anyLoopbackPort = "127.0.0.1:0"
	// relayBuffer rides out a pause of the relay, so that it adds no loss of its own.
	relayBuffer = 4 << 20
)

// A relay stands in for a lossy multicast network. It copies the sender's packets
// to every receiver, less a random share for each, and carries their reports back.
type relay struct {
	front, back *net.UDPConn // facing the sender, and facing the receivers
	sender      atomic.Pointer[netip.AddrPort]
	receivers   [receivers]atomic.Pointer[netip.AddrPort]
	loops       sync.WaitGroup
}

func startRelay() (r *relay, err error) {
	r = new(relay)
	local := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(anyLoopbackPort))
	if r.front, err = net.ListenUDP("udp4", local); err != nil {
		return nil, err
	}
	if r.back, err = net.ListenUDP("udp4", local); err != nil {
		return nil, errors.Join(err, r.front.Close())
	}
	_ = r.front.SetReadBuffer(relayBuffer) // a smaller one only costs some repair
	r.loops.Go(func() { forEachPacket(r.front, r.fanOut) })
	r.loops.Go(func() {
		forEachPacket(r.back, func(report []byte, _ netip.AddrPort) { forward(r.front, report, r.sender.Load()) })
	})
	return r, nil
}

// address is where the sender must send to.
func (r *relay) address() string { return r.front.LocalAddr().String() }

// feed says where receiver i now listens.
func (r *relay) feed(i int, address netip.AddrPort) { r.receivers[i].Store(&address) }

func (r *relay) close() {
	r.front.Close()
	r.back.Close()
	r.loops.Wait()
}

func (r *relay) fanOut(packet []byte, from netip.AddrPort) {
	r.sender.Store(&from)
	for i := range r.receivers {
		if rand.Float64() >= loss {
			forward(r.back, packet, r.receivers[i].Load())
		}
	}
}

// forEachPacket handles every packet that arrives, until the socket is closed.
func forEachPacket(socket *net.UDPConn, handle func(packet []byte, from netip.AddrPort)) {
	buffer := make([]byte, mtu)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			handle(buffer[:n], from)
		}
	}
}

func forward(socket *net.UDPConn, packet []byte, to *netip.AddrPort) {
	if to != nil {
		_, _ = socket.WriteToUDPAddrPort(packet, *to) // a failure is just one more lost packet
	}
}
