package doctor

import (
	"errors"
	"net/netip"
	"time"

	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

const (
	// maxPeers bounds memory. Speakers whose packets verify are counted separately from those whose
	// packets do not, so junk cannot crowd out real peers.
	maxPeers = 1000
	// probesPerPeer gets an answer through 30% loss each way 99 times in 100.
	probesPerPeer = 8
	// probesPerTick bounds the traffic among many doctors.
	probesPerTick = 16
)

// A survey is what has been heard, and the state of the probing. It does no I/O
// but through a writer, and is not safe for concurrent use.
type survey struct {
	addr    netip.AddrPort
	keyed   bool
	label   string
	start   time.Time
	length  time.Duration
	speaker uint64
	seq     uint64
	sealer  *seal.Sealer
	opener  *seal.Opener
	packet  []byte

	peers      map[uint64]*peer
	unverified map[uint64]*peer // whose packets did not verify

	beacons    int   // that left
	ownBeacons int   // that came back from the group
	writeErr   error // the latest from a beacon
	versionErr error
	foreign    int // packets that are not Downpour's
	dropped    int // by our own socket
}

// A peer is one speaker that was heard.
type peer struct {
	from   udp.Peer
	doctor bool
	sealed bool
	name   string
	offer  wire.Offer
	// stream counts a sender's packets, or a doctor's beacons.
	stream           lossCounter
	hasData          bool
	probes           int         // that we sent it
	asked            int         // probes that it sent us
	heardAfterProbes bool        // it was still heard after our last probe
	echoes           lossCounter // of beacons, when the address is a host's
	rtt              time.Duration
}

// A lossCounter finds loss from the gaps in a series of numbers.
type lossCounter struct {
	window    acks.Window
	count     int
	low, high uint64
}

func (t *lossCounter) add(n uint64) {
	if !t.window.Accept(n) {
		return // such as a copy that came by a second interface
	}
	if t.count == 0 {
		t.low = n
	}
	t.count, t.low, t.high = t.count+1, min(t.low, n), max(t.high, n)
}

func (t *lossCounter) loss() float64 {
	if t.count == 0 {
		return 0
	}
	return 1 - float64(t.count)/float64(t.high-t.low+1)
}

func newSurvey(addr netip.AddrPort, key []byte, label string, now time.Time) *survey {
	speaker := wire.NewSpeaker()
	return &survey{
		addr: addr, keyed: len(key) > 0, label: label, start: now,
		speaker: speaker, sealer: seal.NewSealer(key, speaker), opener: seal.NewOpener(key),
		peers: map[uint64]*peer{}, unverified: map[uint64]*peer{},
	}
}

func (s *survey) send(kind wire.Kind, body []byte, w writer, to udp.Peer) error {
	header := wire.Header{Kind: kind, Sealed: s.keyed, Speaker: s.speaker, Seq: s.seq}
	s.packet = s.sealer.Seal(append(header.Append(s.packet[:0]), body...), 0, s.seq)
	s.seq++
	return w.Write(s.packet, to)
}

// beacon makes this doctor known at the address under examination.
func (s *survey) beacon(now time.Time, w writer) {
	p := probe{number: uint32(s.beacons), sent: now.Sub(s.start), label: s.label}
	switch err := s.send(wire.KindProbe, p.encode(), w, udp.Peer{Addr: s.addr}); {
	case err == nil:
		s.beacons++
	case udp.Passing(err):
		s.writeErr = err
	}
}

// probePeers asks some peers for an echo, by the way that a receiver's reports would take.
func (s *survey) probePeers(now time.Time, w writer) {
	budget := probesPerTick
	for speaker, p := range s.peers { // in random order
		// Nothing may be sent to a one-way sender, so a sender is probed only once its offer shows
		// that it is two-way.
		if p.probes >= probesPerPeer || !p.doctor && (p.offer.Name == "" || p.offer.OneWay) {
			continue
		}
		p.probes++
		// A failure shows as the lack of an answer.
		_ = s.send(wire.KindProbe, probe{target: speaker, sent: now.Sub(s.start), label: s.label}.encode(), w, p.from)
		if budget--; budget == 0 {
			return
		}
	}
}

// receive takes in one packet, and answers it through w if it asks for that.
func (s *survey) receive(d udp.Datagram, w writer) {
	h, err := wire.ParseHeader(d.Data)
	if err != nil {
		if s.foreign++; !errors.Is(err, wire.ErrForeign) {
			s.versionErr = err
		}
		return
	}
	body, ok := s.opener.Open(d.Data, h.Speaker, h.Seq)
	switch {
	case h.Speaker == s.speaker:
		s.ownBeacons++
	case !ok:
		s.receiveUnverified(h, d)
	case h.Kind == wire.KindProbe:
		s.receiveProbe(h, body, d, w)
	case h.Kind == wire.KindEcho:
		s.receiveEcho(h, body, d)
	case fromSender(h.Kind):
		s.receiveFromSender(h, body, d)
	}
}

func fromSender(kind wire.Kind) bool {
	return kind == wire.KindAnnouncement || kind == wire.KindPage || kind == wire.KindBlock || kind == wire.KindForm
}

// recordOf returns a speaker's record, and makes one if it is new. Beyond maxPeers, a new record is
// not stored.
func recordOf(known map[uint64]*peer, speaker uint64, from udp.Peer) *peer {
	p := known[speaker]
	if p == nil {
		if p = (&peer{from: from}); len(known) < maxPeers {
			known[speaker] = p
		}
	}
	p.heardAfterProbes = p.probes == probesPerPeer
	return p
}

func (s *survey) receiveUnverified(h wire.Header, d udp.Datagram) {
	_, known := s.peers[h.Speaker]
	damaged := known || !h.Sealed && !seal.Intact(d.Data)
	if damaged || !fromSender(h.Kind) && h.Kind != wire.KindProbe {
		s.foreign++
		return
	}
	p := recordOf(s.unverified, h.Speaker, d.From)
	p.doctor, p.sealed = h.Kind == wire.KindProbe, h.Sealed
	p.stream.add(h.Seq)
}

func (s *survey) receiveProbe(h wire.Header, body []byte, d udp.Datagram, w writer) {
	asked, err := parseProbe(body)
	if err != nil {
		s.foreign++
		return
	}
	p := recordOf(s.peers, h.Speaker, d.From)
	p.doctor, p.name = true, asked.label
	if asked.target == 0 {
		p.stream.add(uint64(asked.number))
	}
	// If every doctor answered a group's beacons, traffic would grow with the square of their number.
	if asked.target == s.speaker || asked.target == 0 && !s.addr.Addr().IsMulticast() {
		p.asked++
		_ = s.send(wire.KindEcho, body, w, d.From) // a failure shows at the other end
	}
}

func (s *survey) receiveEcho(h wire.Header, body []byte, d udp.Datagram) {
	asked, err := parseProbe(body)
	if err != nil || asked.sent < 0 {
		s.foreign++
		return
	}
	p := s.peers[asked.target]
	switch {
	case asked.target == 0:
		p = recordOf(s.peers, h.Speaker, d.From)
		p.echoes.add(uint64(asked.number))
	case p == nil:
		return
	case !p.doctor && h.Speaker == asked.target:
		p.stream.add(h.Seq) // an echo uses up one of the sender's sequence numbers
	}
	// Some clocks are too coarse to see a LAN's round trip, and 0 means no answer.
	if rtt := max(d.At.Sub(s.start)-asked.sent, time.Microsecond); p.rtt == 0 || rtt < p.rtt {
		p.rtt = rtt
	}
}

func (s *survey) receiveFromSender(h wire.Header, body []byte, d udp.Datagram) {
	p := recordOf(s.peers, h.Speaker, d.From)
	p.stream.add(h.Seq)
	if h.Kind != wire.KindAnnouncement {
		p.hasData = true
		return
	}
	var a wire.Announcement
	if a.Parse(body) != nil {
		return
	}
	if offer, err := a.Offer.Parse(); err == nil {
		p.offer, p.name = offer, offer.Name
	}
}
