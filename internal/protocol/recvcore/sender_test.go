package recvcore

import (
	"crypto/ed25519"
	"net/netip"

	"downpour/codec/adaptive"
	"downpour/codec/raptorq"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

var (
	signingKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	trusted    = []ed25519.PublicKey{signingKey.Public().(ed25519.PublicKey)}
)

// A sender is one run, which sends only what a test tells it to.
type sender struct {
	rig     *rig
	content *content
	offer   wire.Offer
	status  wire.Status
	id, seq uint64
	peer    Peer
}

// newSender returns a two-way run that begins later than all before it. It signs if the receiver checks signers.
func (r *rig) newSender(c *content) *sender {
	r.senders++
	s := &sender{rig: r, content: c, offer: c.offer, id: r.senders}
	s.offer.Start = int64(s.id)
	s.peer.Addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1}), uint16(s.id))
	if s.offer.Signed = len(r.config.Trust) > 0; s.offer.Signed {
		copy(s.offer.Signer[:], trusted[0])
	}
	return s
}

func (s *sender) packet(kind wire.Kind, body []byte) *Packet {
	s.seq++
	return &Packet{Header: wire.Header{Kind: kind, Speaker: s.id, Seq: s.seq}, Body: body, From: s.peer, Size: len(body), At: s.rig.now}
}

func (s *sender) send(kind wire.Kind, body []byte) {
	s.rig.core.Take(s.rig.now, s.packet(kind, body))
	s.rig.advance()
}

func (s *sender) announcement() []byte {
	return (&wire.Announcement{Offer: s.offer.Sign(signingKey, s.id), Status: s.status}).Append(nil)
}

func (s *sender) announce() *sender {
	s.send(wire.KindAnnouncement, s.announcement())
	return s
}

// symbols returns the source symbols of a page or a block.
func (s *sender) symbols(data []byte, size int) (symbols [][]byte) {
	encoder, err := raptorq.NewEncoder(data, size)
	if err != nil {
		s.rig.t.Fatal(err)
	}
	for id := range wire.Symbols(len(data), size) {
		symbols = append(symbols, encoder.AppendSymbol(nil, uint32(id)))
	}
	return symbols
}

func (s *sender) pageBodies(number uint32) (bodies [][]byte) {
	data := s.content.pages[number]
	page := wire.Page{Number: number, Length: len(data), Digest: s.content.digests()[number]}
	if s.offer.Signed {
		page.Signature = ed25519.Sign(signingKey, s.offer.PageMessage(s.id, number, page.Digest))
	}
	for id, symbol := range s.symbols(data, s.offer.PageSymbolSize(len(data))) {
		page.ID, page.Symbol = uint32(id), symbol
		bodies = append(bodies, page.Append(nil))
	}
	return bodies
}

func (s *sender) blockBodies(number uint32) (bodies [][]byte) {
	for id, symbol := range s.symbols(s.content.blocks[number], s.offer.SymbolSize) {
		bodies = append(bodies, wire.Block{Number: number, ID: uint32(id), Symbol: symbol}.Append(nil))
	}
	return bodies
}

func (s *sender) sendPage(number uint32) *sender {
	for _, body := range s.pageBodies(number) {
		s.send(wire.KindPage, body)
	}
	return s
}

func (s *sender) sendIndex() *sender {
	for number := range s.content.pages {
		s.sendPage(uint32(number))
	}
	return s
}

func (s *sender) sendBlock(number uint32) *sender {
	for _, body := range s.blockBodies(number) {
		s.send(wire.KindBlock, body)
	}
	return s
}

func (s *sender) sendBlocks() *sender {
	for number, data := range s.content.blocks {
		if data != nil {
			s.sendBlock(uint32(number))
		}
	}
	return s
}

func (s *sender) sendAll() *sender { return s.announce().sendIndex().sendBlocks() }

// close announces that the run is over.
func (s *sender) close() {
	s.status.Closed = true
	s.announce()
}

// lastReport returns the latest report that was sent to the run, or a zero one.
func (s *sender) lastReport() (report wire.Report) {
	s.rig.t.Helper()
	reader := adaptive.NewReader(wire.ReportModel())
	for _, p := range s.rig.packets {
		if p.To != s.peer {
			continue
		}
		h, _ := wire.ParseHeader(p.Data)
		body, _ := seal.NewOpener(nil).Open(p.Data, h.Speaker, h.Seq)
		run, compressed, _ := wire.ParseReportBody(body)
		message, err := reader.Decode(nil, uint16(h.Seq), compressed, wire.MaxReportSize)
		if err != nil || run != s.id || report.Parse(message) != nil {
			s.rig.t.Fatalf("report %d to run %d cannot be read (%v)", h.Seq, s.id, err)
		}
	}
	return report
}
