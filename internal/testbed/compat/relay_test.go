package compat

import (
	"math"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"
)

const unlimited = math.MaxInt

// A relay stands between one sender and one receiver on loopback. It forwards
// only as many of the sender's bytes as it is allowed to, and at first none. So a
// test can stop a transfer at a certain point without depending on the clock.
type relay struct {
	t    *testing.T
	conn *net.UDPConn

	mu               sync.Mutex
	sender, receiver netip.AddrPort
	allowance        int // bytes that may still go to the receiver
	dropped          int // bytes that came while there was no allowance
}

func newRelay(t *testing.T) *relay {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(anyPort)))
	must(t, err)
	_ = conn.SetReadBuffer(4 << 20) // a smaller buffer only loses more packets
	r := &relay{t: t, conn: conn}
	var running sync.WaitGroup
	running.Go(r.run)
	t.Cleanup(func() {
		conn.Close()
		running.Wait()
	})
	return r
}

func (r *relay) address() string { return r.conn.LocalAddr().String() }

func (r *relay) run() {
	packet := make([]byte, 1<<16)
	for {
		n, from, err := r.conn.ReadFromUDPAddrPort(packet)
		if err != nil {
			return
		}
		if to, ok := r.route(from, n); ok {
			_, _ = r.conn.WriteToUDPAddrPort(packet[:n], to) // a failure is one more lost packet
		}
	}
}

func (r *relay) route(from netip.AddrPort, size int) (to netip.AddrPort, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if from == r.receiver {
		return r.sender, true
	}
	r.sender = from
	if r.allowance <= 0 {
		r.dropped += size
		return to, false
	}
	r.allowance -= size
	return r.receiver, true
}

// forward lets the sender's next bytes through to a receiver.
func (r *relay) forward(receiver string, bytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.receiver, r.allowance, r.dropped = netip.MustParseAddrPort(receiver), bytes, 0
}

// awaitDropped waits until the allowance is used up, and this many more bytes have come.
func (r *relay) awaitDropped(bytes int) {
	r.t.Helper()
	for start := time.Now(); time.Since(start) < patience; time.Sleep(time.Millisecond) {
		r.mu.Lock()
		dropped := r.dropped
		r.mu.Unlock()
		if dropped >= bytes {
			return
		}
	}
	r.t.Fatal("the sender did not send enough")
}
