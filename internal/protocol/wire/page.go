package wire

import (
	"crypto/ed25519"
	"encoding/binary"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
)

// pageHeaderSize is the length of a page packet's body before its signature and symbol.
const pageHeaderSize = 4 + 3 + 3 + len(index.Digest{})

// A Page is the body of a KindPage packet. Every symbol says what it is a symbol
// of, so one packet is enough to recognise a page that is already here.
type Page struct {
	Number uint32
	Length int // of the page
	ID     uint32
	Digest index.Digest
	// Signature is there if the Offer has a Signer. It stays outside the coded
	// bytes, so that the symbols of different runs add up.
	Signature []byte
	Symbol    []byte
}

// PageHeaderSize returns the length of a page packet's body before its symbol.
func (o *Offer) PageHeaderSize() int {
	if o.Signed {
		return pageHeaderSize + ed25519.SignatureSize
	}
	return pageHeaderSize
}

// PageSymbolSize returns the symbol size of a page: the least that takes as few
// packets as possible, none larger than a block's.
func (o *Offer) PageSymbolSize(length int) int {
	room := BlockHeaderSize + o.SymbolSize - o.PageHeaderSize()
	return Symbols(length, Symbols(length, room))
}

// PageMessage returns what a page's signature covers.
func (o *Offer) PageMessage(run uint64, number uint32, digest index.Digest) []byte {
	b := append([]byte("downpour page"), o.ID[:]...)
	b = binary.BigEndian.AppendUint64(b, run)
	b = binary.BigEndian.AppendUint64(b, uint64(o.Start))
	b = binary.BigEndian.AppendUint32(b, number)
	return append(b, digest[:]...)
}

// Append appends the body to b. With a nil Symbol, the caller appends that itself.
func (p *Page) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, p.Number)
	b = field.AppendUint(b, uint64(p.Length), 3)
	b = field.AppendUint(b, uint64(p.ID), 3)
	b = append(b, p.Digest[:]...)
	b = append(b, p.Signature...)
	return append(b, p.Symbol...)
}

// ParsePage reads the body of a KindPage packet of the run that made offer.
func ParsePage(body []byte, offer *Offer) (Page, error) {
	in := field.NewReader(body)
	p := Page{Number: uint32(in.Uint(4)), Length: int(in.Uint(3)), ID: uint32(in.Uint(3))}
	copy(p.Digest[:], in.Bytes(len(p.Digest)))
	if offer.Signed {
		p.Signature = in.Bytes(ed25519.SignatureSize)
	}
	p.Symbol = in.Rest()
	if p.Number >= offer.PageLimit() || p.Length == 0 || p.Length > index.MaxPageSize ||
		len(p.Symbol) != offer.PageSymbolSize(p.Length) {
		in.Fail()
	}
	return p, in.Err()
}
