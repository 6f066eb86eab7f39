package pages

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"testing"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// The usual content has these pages, and its last block is the only one on the last of them.
const (
	firstListing = iota
	secondListing
	firstRecords
	lastRecords

	lastBlock  = index.RecordsPerPage
	usualBytes = (lastBlock + 1) * index.BlockSize
	memory     = 16 << 20
)

var signingKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// A content is an index as its sender has it.
type content struct {
	// offer does not announce the content's digest, which is end.
	offer wire.Offer
	end   index.Digest
	pages [][]byte
}

// version returns the usual content. Each letter stands for the bytes on one page of records.
// An Index does not decode the listing, so any bytes do for that. Its first page takes three symbols.
func version(letters string) *content {
	pages := [][]byte{bytes.Repeat([]byte("listing "), 300), []byte("the rest of the listing")}
	return newContent(2, lastBlock+1, usualBytes, append(pages, records(0, index.RecordsPerPage, letters[0]), records(lastBlock, 1, letters[1])))
}

func newContent(listingPages, blocks uint32, size int64, pages [][]byte) *content {
	c := &content{pages: pages}
	var digests []index.Digest
	for _, page := range pages {
		digests = append(digests, index.Sum(page))
	}
	id := index.ListingDigest(digests[:listingPages])
	c.end = index.NewEnd(id, blocks, size, digests[listingPages:]).Digest
	c.offer = wire.Offer{
		ID: id, Stream: listingPages == 0,
		Entries: 1, ListingPages: listingPages, Blocks: blocks, Bytes: size, SymbolSize: 1000,
		Signed: true, Signer: [ed25519.PublicKeySize]byte(signingKey.Public().(ed25519.PublicKey)),
	}
	return c
}

// records returns a page that describes full blocks.
func records(first uint32, count int, letter byte) []byte {
	var all []index.Record
	for block := first; block < first+uint32(count); block++ {
		all = append(all, index.Record{Digest: blockDigest(block, letter), Offset: int64(block) * index.BlockSize, Length: index.BlockSize})
	}
	return index.AppendRecords(nil, first, all)
}

func blockDigest(block uint32, letter byte) index.Digest {
	return index.Sum(fmt.Append(nil, block, letter))
}

func usualLayout() *index.Layout {
	return index.NewLayout([]index.Entry{{Path: "data", Size: usualBytes}})
}

func (c *content) ended() wire.Offer {
	o := c.offer
	o.Ended, o.End = true, c.end
	return o
}

// saved returns some of the pages as a store gives them back.
func (c *content) saved(numbers ...uint32) map[uint32][]byte {
	pages := map[uint32][]byte{}
	for _, number := range numbers {
		pages[number] = c.pages[number]
	}
	return pages
}

func (c *content) newIndex(config Config) *Index {
	config.Offer, config.Memory = c.offer, memory
	return New(config)
}

// A sender is one run that an index follows.
type sender struct {
	t       *testing.T
	index   *Index
	content *content
	source  *Source
}

func follow(t *testing.T, x *Index, c *content) *sender {
	return &sender{t, x, c, x.Follow(uint64(len(x.sources)+1), c.offer)}
}

// symbol returns one symbol of a page, signed if the index checks that.
func (s *sender) symbol(number, id uint32) *wire.Page {
	s.t.Helper()
	data, o := s.content.pages[number], &s.content.offer
	encoder, err := raptorq.NewEncoder(data, o.PageSymbolSize(len(data)))
	if err != nil {
		s.t.Fatal(err)
	}
	p := &wire.Page{Number: number, Length: len(data), ID: id, Digest: index.Sum(data), Symbol: encoder.AppendSymbol(nil, id)}
	if s.index.config.Signed {
		p.Signature = ed25519.Sign(signingKey, o.PageMessage(s.source.run, number, p.Digest))
	}
	return p
}

func (s *sender) give(p *wire.Page, want Verdict) {
	s.t.Helper()
	if got := s.index.Take(s.source, p); got != want {
		s.t.Fatalf("symbol %d of page %d has verdict %d, want %d", p.ID, p.Number, got, want)
	}
}

// send gives symbols of each page until the run has vouched for it.
func (s *sender) send(numbers ...uint32) *sender {
	s.t.Helper()
	for _, number := range numbers {
		for id := uint32(0); !s.source.Pages.Settled().Has(number); id++ {
			if verdict := s.index.Take(s.source, s.symbol(number, id)); verdict > Vouched || id > 3 {
				s.t.Fatalf("symbol %d of page %d has verdict %d, and the index has the error %v", id, number, verdict, s.index.Err())
			}
		}
	}
	return s
}

func (s *sender) sendAll() *sender {
	s.t.Helper()
	return s.send(firstListing, secondListing, firstRecords, lastRecords)
}

// wantVouched checks that the run has vouched for these pages and no others.
func (s *sender) wantVouched(numbers ...uint32) {
	s.t.Helper()
	if got := slices.Collect(s.source.Pages.Settled().All()); !slices.Equal(got, numbers) {
		s.t.Errorf("the run has vouched for the pages %v, want %v", got, numbers)
	}
}

// wantNeeds checks what the run is asked for of the first page.
func (s *sender) wantNeeds(want ...wire.Need) {
	s.t.Helper()
	if got := s.source.Pages.Needs(nil, 1, 10); !slices.Equal(got, want) {
		s.t.Errorf("the run is asked for %v, want %v", got, want)
	}
}

func (s *sender) wantAgrees(want bool) {
	s.t.Helper()
	if end, got := s.index.Agrees(s.source); got != want || got && end.Digest != s.content.end {
		s.t.Errorf("Agrees returns %v and %v", end, got)
	}
}

func wantError(t *testing.T, x *Index, want error) {
	t.Helper()
	if !errors.Is(x.Err(), want) {
		t.Errorf("the index has the error %v, want %v", x.Err(), want)
	}
}

// wantRecord checks which version a block's record is of, or with 0 that it has none.
func wantRecord(t *testing.T, x *Index, block uint32, letter byte) {
	t.Helper()
	if r, ok := x.Record(block); ok != (letter != 0) || ok && r.Digest != blockDigest(block, letter) || x.Described().Has(block) != ok {
		t.Errorf("block %d has the record %v (%v), want that of %q", block, r, ok, letter)
	}
}
