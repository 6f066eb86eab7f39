package pages

import (
	"bytes"
	"errors"
	"slices"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
)

// The listing's pages and the symbols of unfinished pages may take a base amount of
// memory, and heldPerEntry for each announced entry. A transfer of few entries gets less than
// the full base, but enough for the longest of paths.
const (
	minBase      = 256 << 10
	maxBase      = 8 << 20
	basePerEntry = 4 * index.MaxPath
	heldPerEntry = 100
	// partialCost is charged for each page that has symbols, so that many tiny ones count too.
	partialCost = 256
	// maxEarlyPages is how many record pages are kept before the listing has borne out the offer.
	maxEarlyPages = 16 << 10
)

var errTooLarge = errors.New("the sender's index is far larger than its files, or --memory, allow for")

// A partialPage is the symbols of a page that is not whole yet.
type partialPage struct {
	digest             index.Digest
	length, symbolSize int
	ids                []uint32
	symbols            []byte
	// The signature that was last verified, and whose it is.
	signature []byte
	signedBy  *Source
}

// symbolsOf returns the K of a page, or 0 if none of its symbols is here.
func (x *Index) symbolsOf(number uint32) int {
	if p := x.partial[number]; p != nil {
		return wire.Symbols(p.length, p.symbolSize)
	}
	return 0
}

// gather keeps a symbol, and returns the page once it decodes to its digest. ok is false if it decodes to something else.
func (x *Index) gather(s *Source, symbol *wire.Page) (data []byte, ok bool) {
	number := symbol.Number
	p := x.partial[number]
	if p != nil && (p.digest != symbol.Digest || p.length != symbol.Length || p.symbolSize != len(symbol.Symbol)) {
		x.dropPartial(number)
		p = nil
	}
	if !x.hasRoom(number) {
		return nil, true
	}
	if p == nil {
		p = &partialPage{digest: symbol.Digest, length: symbol.Length, symbolSize: len(symbol.Symbol)}
		x.partial[number] = p
		x.held += partialCost
	}
	if slices.Contains(p.ids, symbol.ID) {
		return nil, true
	}
	p.signedBy, p.signature = s, append(p.signature[:0], symbol.Signature...)
	p.ids, p.symbols = append(p.ids, symbol.ID), append(p.symbols, symbol.Symbol...)
	x.held += int64(len(symbol.Symbol))

	data, err := p.decode()
	if errors.Is(err, raptorq.ErrNeedMore) && len(p.ids) < x.symbolsOf(number)+needs.MaxSurplus {
		s.Pages.Recount(number, len(p.ids), len(p.ids))
		return nil, true
	}
	x.dropPartial(number)
	if err != nil || index.Sum(data) != p.digest {
		return nil, false
	}
	return data, true
}

// hasRoom reports whether more of the index may be held, and fails it if it is past its limit.
func (x *Index) hasRoom(number uint32) bool {
	o := &x.config.Offer
	entries := int64(o.Entries)
	if x.held > min(minBase+basePerEntry*entries, maxBase)+min(heldPerEntry*entries, x.config.Memory) {
		x.fail(errTooLarge)
		return false
	}
	return number < o.ListingPages || x.layout != nil || len(x.whole) < maxEarlyPages
}

func (p *partialPage) decode() ([]byte, error) {
	if len(p.symbols) < p.length {
		return nil, raptorq.ErrNeedMore
	}
	decoder, err := raptorq.NewDecoder(p.length, p.symbolSize)
	for i := 0; i < len(p.ids) && err == nil; i++ {
		err = decoder.Add(p.ids[i], p.symbols[i*p.symbolSize:][:p.symbolSize])
	}
	if err != nil {
		return nil, err
	}
	data, err := decoder.Decode()
	return bytes.Clone(data), err
}

func (x *Index) dropPartial(number uint32) {
	if p := x.partial[number]; p != nil {
		x.held -= partialCost + int64(len(p.symbols))
		delete(x.partial, number)
		for _, s := range x.sources {
			s.Pages.Recount(number, 0, 0)
		}
	}
}
