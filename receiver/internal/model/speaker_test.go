package model

import (
	"crypto/ed25519"
	"net/netip"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/wire"
)

// firstRepairID is where a sender's repair symbols may start.
const firstRepairID = 4096

// A burst is an announcement, or enough symbols for one piece.
type burst struct {
	piece   piece // zero for an announcement
	packets []recvcore.Packet
}

// A speaker makes one run's packets, as they are once they have been opened.
type speaker struct {
	run     uint64
	content *content
	offer   *wire.Offer
	seq     uint64

	sent     map[piece]bool
	repairID uint32
	// Signing is slow, so each signature is kept.
	announced      wire.Offer
	signed         wire.SignedOffer
	pageSignatures map[uint32][]byte
}

func newSpeaker(run uint64, c *content, o *wire.Offer, d dice) speaker {
	return speaker{
		run: run, content: c, offer: o, repairID: firstRepairID + d.Uint32N(wire.SymbolIDs/2),
		sent: map[piece]bool{}, pageSignatures: map[uint32][]byte{},
	}
}

func (s *speaker) packet(kind wire.Kind, body []byte) recvcore.Packet {
	s.seq++
	return recvcore.Packet{
		Header: wire.Header{Kind: kind, Speaker: s.run, Seq: s.seq - 1}, Body: body, Size: wire.HeaderSize + len(body),
		From: recvcore.Peer{Addr: netip.AddrPortFrom(netip.IPv6Loopback(), uint16(s.run))},
	}
}

func (s *speaker) announce(o *wire.Offer, a *wire.Announcement) burst {
	if *o != s.announced {
		s.announced, s.signed = *o, o.Sign(signerKey, s.run)
	}
	a.Offer = s.signed
	return burst{packets: []recvcore.Packet{s.packet(wire.KindAnnouncement, a.Append(nil))}}
}

func (s *speaker) symbols(p piece) burst {
	if p.kind == wire.KindPage {
		return burst{p, s.page(p.number)}
	}
	return burst{p, s.block(p)}
}

// page returns a page's source symbols.
func (s *speaker) page(number uint32) (packets []recvcore.Packet) {
	data := s.content.pages[number]
	p, size := wire.Page{Number: number, Length: len(data), Digest: index.Sum(data)}, s.offer.PageSymbolSize(len(data))
	if s.offer.Signed && s.pageSignatures[number] == nil {
		s.pageSignatures[number] = ed25519.Sign(signerKey, s.offer.PageMessage(s.run, number, p.Digest))
	}
	p.Signature = s.pageSignatures[number]
	for ; int(p.ID)*size < len(data); p.ID++ {
		p.Symbol = make([]byte, size)
		copy(p.Symbol, data[int(p.ID)*size:])
		packets = append(packets, s.packet(wire.KindPage, p.Append(nil)))
	}
	return packets
}

// block returns a block's source symbols the first time, and then repair symbols. A full
// block always gets its source symbols, since it would take too long to solve.
func (s *speaker) block(p piece) (packets []recvcore.Packet) {
	r, size := s.content.records[p.number], s.offer.SymbolSize
	if r.Zeros {
		return nil
	}
	for i := range uint32(wire.Symbols(int(r.Length), size)) {
		symbol := wire.Block{Number: p.number, ID: i}
		if s.sent[p] && r.Length < index.BlockSize {
			s.repairID++
			symbol.ID = s.repairID
		}
		body := symbol.Append(make([]byte, 0, wire.BlockHeaderSize+size))
		packets = append(packets, s.packet(wire.KindBlock, s.content.appendSymbol(body, int(p.number), size, symbol.ID)))
	}
	s.sent[p] = true
	return packets
}
