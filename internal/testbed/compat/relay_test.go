package compat

import (
	"math"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"downpour/internal/protocol/wire"
)

const unlimited = math.MaxInt

// A relay stands between one sender and its receivers on loopback. It forwards
// only as many of the sender's bytes as it is allowed to, and at first none. So a
// test can stop a transfer at a certain point without depending on the clock.
type relay struct {
	t    *testing.T
	conn *net.UDPConn

	mu         sync.Mutex
	sender     netip.AddrPort
	receivers  []netip.AddrPort
	allowance  int  // bytes that may still go to the receivers
	dropped    int  // bytes that came while there was no allowance
	forms      int  // packets of forms that came
	announcing bool // announcements need no allowance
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
		for _, to := range r.route(from, packet[:n]) {
			_, _ = r.conn.WriteToUDPAddrPort(packet[:n], to) // a failure is one more lost packet
		}
	}
}

func (r *relay) route(from netip.AddrPort, packet []byte) []netip.AddrPort {
	r.mu.Lock()
	defer r.mu.Unlock()
	h, _ := wire.ParseHeader(packet)
	if h.Kind == wire.KindReport {
		return []netip.AddrPort{r.sender}
	}
	if r.sender = from; h.Kind == wire.KindForm {
		r.forms++
	}
	if r.allowance <= 0 && (h.Kind != wire.KindAnnouncement || !r.announcing) {
		r.dropped += len(packet)
		return nil
	}
	r.allowance -= len(packet)
	return r.receivers
}

func (r *relay) with(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

// forward lets the sender's next bytes through to a receiver, and to no other.
func (r *relay) forward(receiver string, bytes int) {
	r.with(func() { r.receivers = []netip.AddrPort{netip.MustParseAddrPort(receiver)} })
	r.allow(bytes)
}

func (r *relay) add(receiver string) {
	r.with(func() { r.receivers = append(r.receivers, netip.MustParseAddrPort(receiver)) })
}

func (r *relay) allow(bytes int) { r.with(func() { r.allowance, r.dropped = bytes, 0 }) }

// passAnnouncements lets receivers join while the content is held back.
func (r *relay) passAnnouncements() { r.with(func() { r.announcing = true }) }

func (r *relay) formCount() (count int) {
	r.with(func() { count = r.forms })
	return count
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
