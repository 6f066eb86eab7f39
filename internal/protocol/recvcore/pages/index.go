// Package pages is the part of the receiver's core that puts a transfer's index
// together, and knows which run has vouched for what. It alone decides which bytes
// may leave the core.
//
// A run vouches for a page by naming its digest, under its signature if signers are
// checked. Two runs with the same listing can have different bytes, so nothing that
// a user can see rests on the word of more than one run:
//
//   - A file is published only if one run has vouched for all of its blocks (Vouched).
//   - A block goes to a pipe only if one run has vouched for it and for all before it (Release).
//   - If a digest is pinned, no block is written anywhere until the whole index gives it (Proved).
//   - A transfer succeeds only if one run has vouched for all of it, and its end record agrees (Agrees).
package pages

import (
	"bytes"
	"errors"
	"fmt"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
)

var (
	errBadRecords = fmt.Errorf("the sender's index is refused: %w", index.ErrBadRecords)
	errWrongID    = errors.New("the sender's listing does not match its id")
)

// Config sets up an Index.
type Config struct {
	// Offer is any of the transfer's.
	Offer wire.Offer
	// Signed says that pages count only with their run's signature.
	Signed bool
	// InOrder says that the blocks leave in order, and that nothing is stored.
	InOrder bool
	// Memory is the receiver's limit.
	Memory int64
}

// A Source is one run's part in the index.
type Source struct {
	// Pages are those that the run has vouched for, or is asked for.
	Pages needs.Tracker
	offer wire.Offer // the run's latest
	run   uint64
}

// An Index is a transfer's pages, as far as they have arrived. Each was vouched for by some run.
type Index struct {
	config  Config
	sources []*Source
	err     error

	whole   map[uint32]*page
	partial map[uint32]*partialPage
	// saved came from the store, and wait for a run to vouch for them. unsaved are yet to go there.
	saved, unsaved map[uint32][]byte
	// held is the memory that counts against the limit for the index.
	held int64

	listingPages uint32
	listed       bool // all listing pages are here, and give the transfer's id
	layout       *index.Layout
	// described are the blocks whose records have come, and fresh those since TakeDescribed.
	described, fresh spans.Set
	// extent is where the last known block ends.
	extent int64
	// A stream's pages are let go with their blocks. These are their digests, and their blocks' bytes.
	usedDigests []index.Digest
	usedBytes   int64

	// end is the end record, once a run has vouched for every page. pin is what its digest must be, if not zero.
	end        *index.End
	pin        index.Digest
	pinRefusal error

	// RawSize and CompressedSize are the sizes of the records and of the pages so far.
	RawSize, CompressedSize int64
}

type page struct {
	digest  index.Digest
	listing []byte
	records []index.Record
}

// New returns an index with no pages.
func New(c Config) *Index {
	return &Index{config: c, whole: map[uint32]*page{}, partial: map[uint32]*partialPage{}, unsaved: map[uint32][]byte{}}
}

// Err returns why the index cannot be used, once that is so.
func (x *Index) Err() error { return x.err }

func (x *Index) fail(err error) {
	if x.err == nil {
		x.err = err
	}
}

// add enters a page that a run has vouched for.
func (x *Index) add(number uint32, digest index.Digest, data []byte) {
	if !x.config.InOrder && !bytes.Equal(x.saved[number], data) {
		x.unsaved[number] = data
	}
	delete(x.saved, number)
	x.CompressedSize += int64(len(data))
	if number < x.config.Offer.ListingPages {
		x.addListing(number, digest, data)
	} else {
		x.addRecords(number, digest, data)
	}
}

func (x *Index) addListing(number uint32, digest index.Digest, data []byte) {
	o := &x.config.Offer
	x.whole[number] = &page{digest: digest, listing: data}
	x.held += int64(len(data))
	if x.listingPages++; x.listingPages < o.ListingPages {
		return
	}
	digests, _ := x.digests(0, o.ListingPages)
	if x.listed = index.ListingDigest(digests) == o.ID; !x.listed {
		x.fail(errWrongID)
	}
}

// maxRecordSize is far above what a record takes. A page that has more counts against the limit for good.
const maxRecordSize = 256

func (x *Index) addRecords(number uint32, digest index.Digest, data []byte) {
	first, records, err := index.ParseRecords(data)
	if err != nil {
		x.fail(fmt.Errorf("the sender's index is refused: %w", err))
		return
	}
	from, end := x.config.Offer.BlocksOf(number)
	if first != from || len(records) != int(end-from) || !x.fitLayout(first, records) {
		x.fail(errBadRecords)
		return
	}
	x.whole[number] = &page{digest: digest, records: records}
	x.held += int64(max(0, len(data)-len(records)*maxRecordSize))
	x.RawSize += int64(len(records)) * index.RecordSize
	last := records[len(records)-1]
	x.extent = max(x.extent, last.Offset+int64(last.Length))
	x.described.Add(first, end)
	x.fresh.Add(first, end)
}

// fitLayout reports whether records lie where the listing puts their blocks, if that is known.
func (x *Index) fitLayout(first uint32, records []index.Record) bool {
	for i := 0; i < len(records) && x.layout != nil; i++ {
		if offset, length := x.layout.Block(first + uint32(i)); records[i].Offset != offset || int(records[i].Length) != length {
			return false
		}
	}
	return true
}

// digests returns those of the pages [first, end), if each is used, whole or saved.
func (x *Index) digests(first, end uint32) (digests []index.Digest, ok bool) {
	for number := first; number < end; number++ {
		switch p, data := x.whole[number], x.saved[number]; {
		case int64(number) < int64(len(x.usedDigests)):
			digests = append(digests, x.usedDigests[number])
		case p != nil:
			digests = append(digests, p.digest)
		case data != nil:
			digests = append(digests, index.Sum(data))
		default:
			return nil, false
		}
	}
	return digests, true
}

// Listing returns the listing's pages once they are all here and give the transfer's id, and otherwise nil.
func (x *Index) Listing() (listing [][]byte) {
	for number := uint32(0); x.listed && number < x.config.Offer.ListingPages; number++ {
		listing = append(listing, x.whole[number].listing)
	}
	return listing
}

// SetLayout takes the decoded listing, which must have the offer's number of blocks, and lets go of its pages.
func (x *Index) SetLayout(layout *index.Layout) {
	x.layout = layout
	for number, p := range x.whole {
		x.held -= int64(len(p.listing))
		p.listing = nil
		if first, _ := x.config.Offer.BlocksOf(number); !x.fitLayout(first, p.records) {
			x.fail(errBadRecords)
		}
	}
}

// Record returns a block's record, if its page is here.
func (x *Index) Record(block uint32) (index.Record, bool) {
	o := &x.config.Offer
	number := o.PageOf(block)
	if p := x.whole[number]; p != nil && block < o.BlockLimit() {
		first, _ := o.BlocksOf(number)
		return p.records[block-first], true
	}
	return index.Record{}, false
}

// Length returns a block's length, or 0 while neither its record nor the listing is here.
func (x *Index) Length(block uint32) int {
	if x.layout != nil {
		_, length := x.layout.Block(block)
		return length
	}
	r, _ := x.Record(block)
	return int(r.Length)
}

// Described returns all blocks whose records are here.
func (x *Index) Described() spans.Set { return x.described }

// TakeDescribed returns the blocks whose records have come since the last call.
func (x *Index) TakeDescribed() (blocks spans.Set) {
	blocks, x.fresh = x.fresh, nil
	return blocks
}

// Extent returns the size of the content as far as records have told of it.
func (x *Index) Extent() int64 { return x.extent }

// TakeUnsaved returns the pages that the store does not have yet.
func (x *Index) TakeUnsaved() (pages map[uint32][]byte) {
	if len(x.unsaved) > 0 {
		pages, x.unsaved = x.unsaved, map[uint32][]byte{}
	}
	return pages
}
