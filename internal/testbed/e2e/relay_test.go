package e2e

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/receiver"
)

// A relay stands in for a group: what a sender sends it goes to all of its
// receivers, and their reports go back to the sender of the run that they name.
type relay struct {
	t    *testing.T
	conn *net.UDPConn

	mu        sync.Mutex
	receivers []netip.AddrPort
	senders   []netip.AddrPort
	random    *rand.Rand
	// loss applies to each receiver by itself, and to the reports.
	loss float64
	// filter may change a sender's packet, or return nil to drop it for all.
	filter func(h wire.Header, packet []byte) []byte
	// symbols counts the packets of blocks that came from senders, and passed those that got through the filter.
	symbols, passed int
}

// hasSymbol reports whether a packet is of a block, in whatever form.
func hasSymbol(h wire.Header) bool { return h.Kind == wire.KindBlock || h.Kind == wire.KindForm }

// symbolIn reads a packet that is of a block and is not sealed.
func symbolIn(h wire.Header, packet []byte) (symbol wire.Block, ok bool) {
	parse := wire.ParseBlock
	if h.Kind == wire.KindForm {
		parse = wire.ParseForm
	}
	symbol, err := parse(packet[wire.HeaderSize : len(packet)-seal.Overhead(false)])
	return symbol, hasSymbol(h) && err == nil
}

func newRelay(t *testing.T, loss float64, receivers ...*receiving) *relay {
	t.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(loopback)})
	must(t, err)
	_ = conn.SetReadBuffer(16 * mib)
	r := &relay{t: t, conn: conn, loss: loss, random: rand.New(rand.NewPCG(1, 2))}
	r.connect(receivers...)
	var running sync.WaitGroup
	running.Go(r.run)
	t.Cleanup(func() {
		conn.Close()
		running.Wait()
	})
	return r
}

func (r *relay) address() []string { return []string{r.conn.LocalAddr().String()} }

func (r *relay) with(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

// connect replaces the receivers.
func (r *relay) connect(receivers ...*receiving) {
	var addresses []netip.AddrPort
	for _, one := range receivers {
		addresses = append(addresses, await[receiver.Listening](one, 1).Address)
	}
	r.with(func() { r.receivers = addresses })
}

func (r *relay) setFilter(filter func(wire.Header, []byte) []byte) {
	r.with(func() { r.filter, r.symbols, r.passed = filter, 0, 0 })
}

// cutAfter lets about so many bytes of blocks through, and returns a wait for that.
func (r *relay) cutAfter(size int) (wait func()) {
	limit := size / symbolSize
	r.setFilter(func(h wire.Header, packet []byte) []byte {
		if hasSymbol(h) && r.passed >= limit {
			return nil
		}
		return packet
	})
	return func() {
		r.t.Helper()
		eventually(r.t, "the cut", func() (cut bool) {
			r.with(func() { cut = r.passed >= limit })
			return cut
		})
	}
}

// silenceAfter is cutAfter for packets of every kind. A sender that loses only its large
// packets goes over to smaller symbols, and those do not add up with the earlier ones.
func (r *relay) silenceAfter(size int) {
	r.setFilter(func(_ wire.Header, packet []byte) []byte {
		if r.passed >= size/symbolSize {
			return nil
		}
		return packet
	})
}

// blockBytes returns the bytes of block symbols that were sent since the filter was set.
func (r *relay) blockBytes() (size int) {
	r.with(func() { size = r.symbols * symbolSize })
	return size
}

// record keeps all that senders send from now on, and returns a function that sends it again.
func (r *relay) record() (replay func()) {
	var packets [][]byte
	r.setFilter(func(_ wire.Header, packet []byte) []byte {
		packets = append(packets, bytes.Clone(packet))
		return packet
	})
	return func() {
		for i := 0; ; i++ {
			more := false
			r.with(func() {
				if more = i < len(packets); more {
					r.fanOut(packets[i])
				}
			})
			if !more {
				return
			}
			time.Sleep(100 * time.Microsecond)
		}
	}
}

// symbolSize is that of an open transfer at an MTU of 1500.
const symbolSize = 1440

func (r *relay) run() {
	buf := make([]byte, 1<<16)
	for {
		n, from, err := r.conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		r.with(func() { r.carry(buf[:n], from) })
	}
}

func (r *relay) carry(packet []byte, from netip.AddrPort) {
	h, _ := wire.ParseHeader(packet)
	if h.Kind == wire.KindReport {
		r.sendTo(r.senders, packet)
		return
	}
	if !slices.Contains(r.senders, from) {
		r.senders = append(r.senders[max(0, len(r.senders)-3):], from)
	}
	if hasSymbol(h) {
		r.symbols++
	}
	if r.filter != nil {
		packet = r.filter(h, packet)
	}
	if packet != nil && hasSymbol(h) {
		r.passed++
	}
	r.fanOut(packet)
}

func (r *relay) fanOut(packet []byte) { r.sendTo(r.receivers, packet) }

func (r *relay) sendTo(addresses []netip.AddrPort, packet []byte) {
	for _, address := range addresses {
		if packet != nil && r.random.Float64() >= r.loss {
			_, _ = r.conn.WriteToUDPAddrPort(packet, address)
		}
	}
}
