package udp

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// A plainSocket uses only what package net has on every system: one packet a
// call, and no word of drops, timestamps or the address that a packet was for.
type plainSocket struct {
	conn  *net.UDPConn
	admit admitFunc
	buf   []byte
	batch [1]Datagram

	mu     sync.Mutex // held while writing
	outlet int        // the interface that multicast is set to leave by
}

func newPlainSocket(conn *net.UDPConn, admit admitFunc) *plainSocket {
	return &plainSocket{conn: conn, admit: admit, buf: make([]byte, maxDatagram)}
}

func (s *plainSocket) read(bool) ([]Datagram, int, error) {
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(s.buf)
		if err = explain(err); Passing(err) || errors.Is(err, ErrTooBig) {
			continue // an ICMP error
		}
		if err != nil {
			return nil, 0, err
		}
		s.batch[0] = Datagram{Data: s.buf[:n:n], From: Peer{Addr: unmap(from)}, At: time.Now()}
		if s.admit(&s.batch[0].From, netip.Addr{}) {
			return s.batch[:], 0, nil
		}
	}
}

func (s *plainSocket) write(buf []byte, size int, via path) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if via.to.Addr().IsMulticast() && via.ifindex != s.outlet {
		if err := s.setOutlet(via); err != nil {
			return err
		}
	}
	for {
		n := min(size, len(buf))
		if err := s.send(buf[:n], via.to); err != nil {
			return err
		}
		if buf = buf[n:]; len(buf) == 0 {
			return nil
		}
	}
}

// send sends one packet, and waits a while for room in the interface's queue. The BSDs
// refuse a packet for a full queue, where other systems block the writer.
func (s *plainSocket) send(packet []byte, to netip.AddrPort) error {
	for waited := time.Duration(0); ; {
		_, err := s.conn.WriteToUDPAddrPort(packet, to)
		if err == nil || !errors.Is(err, errnoQueueFull) || waited >= maxQueueWait {
			return err
		}
		start := time.Now()
		time.Sleep(queueNap)
		waited += time.Since(start) // a sleep may take far longer than was asked
	}
}

func (s *plainSocket) setOutlet(via path) error {
	set := ipv6.NewPacketConn(s.conn).SetMulticastInterface
	if via.to.Addr().Is4() {
		set = ipv4.NewPacketConn(s.conn).SetMulticastInterface
	}
	if err := set(&net.Interface{Index: via.ifindex}); err != nil {
		if errors.Is(err, net.ErrClosed) {
			return err
		}
		return errnoNoAddress // some systems name an interface by its address
	}
	s.outlet = via.ifindex
	return nil
}

func (s *plainSocket) bounced(netip.AddrPort) error { return nil }

func (s *plainSocket) offloads() (gso, gro bool) { return false, false }

func (s *plainSocket) control(f func(*net.UDPConn) error) error { return f(s.conn) }

func (s *plainSocket) close() error { return s.conn.Close() }
