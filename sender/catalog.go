package sender

import (
	"cmp"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A catalog is the index as far as the content has been hashed. The cache's lock guards it.
type catalog struct {
	offer   wire.Offer
	layout  *index.Layout // nil for a stream
	listing [][]byte
	// digests has one for each page, and pages one for each record page.
	digests []index.Digest
	pages   []recordPage
	// complete counts the record pages that have all their records, and hashed the
	// bytes of the blocks that have a record.
	complete int
	hashed   int64
	size     Compression
	// choices has the form of each block, as far as any is chosen. All below chosen are.
	choices []choice
	chosen  uint32
}

// A recordPage gathers its blocks' records. A record that is not there yet has a Length of 0.
type recordPage struct {
	records []index.Record
	missing int
}

// newCatalog starts the index of some files, or of a stream or a placeholder if layout is nil.
func newCatalog(offer wire.Offer, layout *index.Layout, listing [][]byte) *catalog {
	c := &catalog{offer: offer, layout: layout, listing: listing}
	if layout == nil {
		return c
	}
	c.size.Raw = index.ListingSize(layout.Entries)
	for _, page := range listing {
		c.digests = append(c.digests, index.Sum(page))
		c.size.Compressed += int64(len(page))
	}
	c.offer.ID, c.offer.ListingPages = index.ListingDigest(c.digests), uint32(len(listing))
	c.pages = make([]recordPage, c.offer.PageLimit()-c.offer.ListingPages)
	c.digests = append(c.digests, make([]index.Digest, len(c.pages))...)
	if len(c.pages) == 0 {
		c.end()
	}
	return c
}

// place returns where a block's record goes.
func (c *catalog) place(block uint32) (p *recordPage, position uint32) {
	page := c.offer.PageOf(block)
	first, _ := c.offer.BlocksOf(page)
	return &c.pages[page-c.offer.ListingPages], block - first
}

// record returns a block's record, if it has one.
func (c *catalog) record(block uint32) (index.Record, bool) {
	if block >= c.offer.Blocks {
		return index.Record{}, false
	}
	if p, i := c.place(block); p.records != nil {
		return p.records[i], p.records[i].Length > 0
	}
	return index.Record{}, false
}

// add stores the first record of a block, and reports whether that completed its page.
func (c *catalog) add(block uint32, r index.Record) bool {
	page := c.offer.PageOf(block)
	p, i := c.place(block)
	if p.records == nil {
		first, end := c.offer.BlocksOf(page)
		p.records, p.missing = make([]index.Record, end-first), int(end-first)
	}
	p.records[i] = r
	c.hashed += int64(r.Length)
	if p.missing--; p.missing > 0 {
		return false
	}
	data := c.page(nil, page)
	c.digests[page] = index.Sum(data)
	c.size.Raw += int64(len(p.records)) * index.RecordSize
	c.size.Compressed += int64(len(data))
	if c.complete++; c.complete == len(c.pages) && !c.offer.Stream {
		c.end()
	}
	return true
}

// choice returns the form that has been chosen for a block, or 0.
func (c *catalog) choice(block uint32) choice {
	if int(block) < len(c.choices) {
		return c.choices[block]
	}
	return 0
}

// choose settles a block's form, unless that is done.
func (c *catalog) choose(block uint32, f wire.Form) {
	if missing := int(block) + 1 - len(c.choices); missing > 0 {
		c.choices = append(c.choices, make([]choice, missing)...)
	}
	c.choices[block] = cmp.Or(c.choices[block], newChoice(f))
	for c.choice(c.chosen) != 0 {
		c.chosen++
	}
}

// compressedSize returns the bytes of all blocks in the forms that were chosen for them. Zeros take none.
func (c *catalog) compressedSize() (bytes int64) {
	for block := range c.offer.Blocks {
		if r, _ := c.record(block); !r.Zeros {
			bytes += int64(cmp.Or(c.choice(block).form().Length, r.Length))
		}
	}
	return bytes
}

// extend adds the record of a stream's next block.
func (c *catalog) extend(r index.Record) {
	c.pages, c.digests = append(c.pages, recordPage{}), append(c.digests, index.Digest{})
	c.offer.Blocks++
	c.offer.Bytes += int64(r.Length)
	c.add(c.offer.Blocks-1, r)
}

// forget drops the record of a stream's block, which will not be sent again.
func (c *catalog) forget(block uint32) { c.pages[block].records = nil }

// end makes the end record.
func (c *catalog) end() {
	o := &c.offer
	o.End, o.Ended = index.NewEnd(o.ID, o.Blocks, o.Bytes, c.digests[o.ListingPages:]).Digest, true
}

// hasPage reports whether a page can be sent.
func (c *catalog) hasPage(page uint32) bool {
	if page < c.offer.ListingPages {
		return c.listing != nil
	}
	i := int(page - c.offer.ListingPages)
	return i < len(c.pages) && c.pages[i].records != nil && c.pages[i].missing == 0
}

// page returns a page that the catalog has. A record page is built in buf.
func (c *catalog) page(buf []byte, page uint32) []byte {
	if page < c.offer.ListingPages {
		return c.listing[page]
	}
	first, _ := c.offer.BlocksOf(page)
	return index.AppendRecords(buf[:0], first, c.pages[page-c.offer.ListingPages].records)
}
