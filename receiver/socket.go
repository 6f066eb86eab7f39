package receiver

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// errorLasts is three seconds of a puller's requests. A host may limit its refusals to one a second.
const errorLasts = 12

// A socket reads packets and opens them, and writes what the core has sealed. One
// goroutine reads, and the driver's lock guards the writing.
type socket struct {
	settings *settings
	conn     *udp.Conn
	opener   *seal.Opener
	batch    batch
	// writeErr is the last error in sending, until errorLasts writes in a row have succeeded. goodWrites counts those.
	writeErr   error
	goodWrites int
}

// A batch is what one read gave.
type batch struct {
	packets []recvcore.Packet
	// rejected did not pass their checksum or their tag, and dropped found the socket full.
	rejected [][]byte
	dropped  int
}

func openSocket(s *settings, events *eventQueue) (*socket, error) {
	open := udp.Listen
	if s.From != "" {
		open = udp.Dial
	}
	conn, err := open(s.address, udp.Options{
		Interface: s.Interface, Source: s.source, NoOffload: s.NoOffload, CounterAt: wire.CounterAt,
		Fallbacks: map[netip.AddrPort][]netip.AddrPort{s.address: s.fallbacks},
		Warn:      func(err error) { events.add(Notice{Message: err.Error()}) },
	})
	return &socket{settings: s, conn: conn, opener: seal.NewOpener(s.Key)}, err
}

func (k *socket) close() { _ = k.conn.Close() } // nothing is buffered

// read returns the next batch, which is valid until the next call. Its times count from began.
func (k *socket) read(began time.Time) (*batch, error) {
	datagrams, dropped, err := k.conn.Read()
	if err != nil {
		return nil, fmt.Errorf("reading the socket: %w", err)
	}
	b := &k.batch
	b.packets, b.rejected, b.dropped = b.packets[:0], b.rejected[:0], dropped
	for i := range datagrams {
		d := &datagrams[i]
		if h, body, ok := k.open(d.Data); ok {
			size := udp.HeaderSize(d.From.Addr.Addr()) + len(d.Data)
			b.packets = append(b.packets, recvcore.Packet{Header: h, Body: body, From: recvcore.Peer(d.From), Size: size, At: d.At.Sub(began), Merged: d.Merged})
		} else {
			b.rejected = append(b.rejected, d.Data)
		}
	}
	if len(k.settings.fallbacks) > 0 && len(b.packets) > 0 {
		k.conn.Heard(k.settings.address, udp.Peer(b.packets[0].From), b.packets[0].Speaker)
	}
	return b, nil
}

func (k *socket) open(data []byte) (h wire.Header, body []byte, ok bool) {
	h, err := wire.ParseHeader(data)
	if err == nil && h.Sealed == (k.settings.Key != nil) {
		body, ok = k.opener.Open(data, h.Speaker, h.Seq)
	}
	return h, body, ok
}

// write sends a packet. Others will follow it, so an error serves only to explain a wait.
func (k *socket) write(p recvcore.Outgoing) {
	if err := k.conn.Write(p.Data, udp.Peer(p.To)); err != nil {
		k.writeErr, k.goodWrites = err, 0
	} else if k.goodWrites++; k.goodWrites == errorLasts {
		k.writeErr = nil
	}
}

// listening returns the event that says where the socket listens.
func (k *socket) listening() Listening {
	address := k.settings.address
	if !address.Addr().IsMulticast() {
		address = k.conn.LocalAddr()
	}
	return Listening{Address: address, Interfaces: k.conn.Interfaces(), SmallBuffer: k.conn.ReceiveBuffer() < udp.SmallReceiveBuffer}
}

// likelyCauses says why no sender may be heard. If some were heard and refused, the reasons for that are the causes.
func (k *socket) likelyCauses(refusals []string) string {
	s := k.settings
	place := fmt.Sprintf("Listening on %v", s.address)
	causes := []string{"no sender is running yet", fmt.Sprintf("a firewall drops UDP port %d", s.address.Port())}
	switch {
	case s.From != "":
		place = fmt.Sprintf("Asking %v", s.address)
		for _, other := range s.fallbacks {
			place += fmt.Sprintf(" or %v", other)
		}
		// A server does not answer the wrong key. Any other sender would be heard, and refused for it.
		causes = append(causes, "it has another key")
	case s.address.Addr().IsMulticast():
		causes = append(causes, "the sender is on another interface or group", "its TTL is too low to cross a router",
			"a switch does IGMP snooping without a querier")
	}
	if s.Source != "" {
		causes = append(causes, "it is not at --source "+s.Source)
	}
	if len(refusals) > 0 {
		causes = refusals
	} else if s.From != "" && k.writeErr != nil {
		causes = []string{k.writeErr.Error()}
	}
	if interfaces := k.conn.Interfaces(); len(interfaces) > 0 {
		place += " through " + strings.Join(interfaces, ", ")
	}
	return place + ". Likely causes: " + strings.Join(causes, "; ")
}
