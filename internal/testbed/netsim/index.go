package netsim

import (
	"encoding/binary"
	"fmt"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
)

const (
	contentName = "content"
	// listingPerEntry is how many bytes of a padded listing each of its entries stands for.
	listingPerEntry = 1000
)

// A contentIndex is the real index of a scenario's content. Only the blocks' digests are made up.
type contentIndex struct {
	// offer is that of the whole content.
	offer   wire.Offer
	listing *admission.Listing
	pages   [][]byte
	digests []index.Digest
	// encoders are by page and symbol size.
	encoders map[[2]int]*raptorq.Encoder
}

func newContentIndex(s *Scenario) *contentIndex {
	x := &contentIndex{encoders: map[[2]int]*raptorq.Encoder{}}
	o := &x.offer
	*o = wire.Offer{Name: contentName, Entries: 1, Stream: s.Stream, Bytes: s.Bytes, Blocks: s.blocks(), Ended: true}
	if o.ID = index.Sum([]byte(contentName)); !s.Stream {
		x.addListing(s)
	}
	for page := o.ListingPages; page < o.PageLimit(); page++ {
		first, end := o.BlocksOf(page)
		var records []index.Record
		for block := first; block < end; block++ {
			r := index.Record{Offset: int64(block) * index.BlockSize, Length: int32(s.blockLength(block)), Zeros: s.Zeros.Has(block)}
			if !r.Zeros {
				r.Digest = index.Sum(binary.BigEndian.AppendUint32(nil, block))
			}
			records = append(records, r)
		}
		x.add(index.AppendRecords(nil, first, records))
	}
	o.End = index.NewEnd(o.ID, o.Blocks, o.Bytes, x.digests[o.ListingPages:]).Digest
	return x
}

// addListing lists one file with all the bytes, and enough empty ones to account for the listing's size, which it pads.
func (x *contentIndex) addListing(s *Scenario) {
	entries := []index.Entry{{Path: contentName, Size: s.Bytes}}
	for i := range s.Listing / listingPerEntry {
		entries = append(entries, index.Entry{Path: fmt.Sprintf("empty-%05d", i)})
	}
	page := index.EncodeListing(entries, nil)[0]
	x.add(append(page, make([]byte, max(0, min(s.Listing, index.MaxPageSize)-len(page)))...))
	x.listing = admission.NewListing(entries)
	o := &x.offer
	o.ID, o.Entries, o.Several, o.ListingPages = index.ListingDigest(x.digests), len(entries), len(entries) > 1, 1
}

func (x *contentIndex) add(page []byte) {
	x.pages, x.digests = append(x.pages, page), append(x.digests, index.Sum(page))
}

// pageBody returns the body of a page's packet, in a run that makes this offer.
func (x *contentIndex) pageBody(o *wire.Offer, number, id uint32) []byte {
	data := x.pages[number]
	key := [2]int{int(number), o.PageSymbolSize(len(data))}
	if x.encoders[key] == nil {
		encoder, err := raptorq.NewEncoder(data, key[1])
		if err != nil {
			panic(fmt.Sprintf("netsim: a page cannot be coded: %v", err))
		}
		x.encoders[key] = encoder
	}
	page := wire.Page{Number: number, Length: len(data), ID: id, Digest: x.digests[number]}
	return x.encoders[key].AppendSymbol(page.Append(nil), id)
}
