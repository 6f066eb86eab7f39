package recvcore

import (
	"bytes"
	"fmt"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const symbolSize = 1440

// A content is what a sender has to send. A test may change any of it, to make a sender that lies.
type content struct {
	offer  wire.Offer
	pages  [][]byte
	blocks [][]byte
}

// newContent returns files whose bytes are all the same letter. Its offer announces its digest.
func newContent(letter byte, entries ...index.Entry) *content {
	return fillContent(entries, func(_ uint32, length int) []byte { return bytes.Repeat([]byte{letter}, length) })
}

// fillContent returns files with the blocks that fill gives, or nil for a block of zeros.
func fillContent(entries []index.Entry, fill func(block uint32, length int) []byte) *content {
	layout := index.NewLayout(entries)
	c := &content{pages: index.EncodeListing(entries, nil)}
	o := &c.offer
	*o = wire.Offer{
		Name: entries[0].Path, Several: slices.ContainsFunc(entries[1:], func(e index.Entry) bool { return e.TopLevel() }),
		Entries: len(entries), Bytes: layout.Bytes(), Blocks: layout.Blocks(), ListingPages: uint32(len(c.pages)),
		ID: index.ListingDigest(c.digests()), SymbolSize: symbolSize, Ended: true,
	}
	for page := o.ListingPages; page < o.PageLimit(); page++ {
		var records []index.Record
		first, end := o.BlocksOf(page)
		for block := first; block < end; block++ {
			offset, length := layout.Block(block)
			c.blocks = append(c.blocks, fill(block, length))
			record := index.NewRecord(offset, c.blocks[block])
			record.Length = int32(length)
			records = append(records, record)
		}
		c.pages = append(c.pages, index.AppendRecords(nil, first, records))
	}
	o.End = index.NewEnd(o.ID, o.Blocks, o.Bytes, c.digests()[o.ListingPages:]).Digest
	return c
}

func (c *content) digests() (digests []index.Digest) {
	for _, page := range c.pages {
		digests = append(digests, index.Sum(page))
	}
	return digests
}

// smallFile returns a file of one block, which takes three symbols.
func smallFile(name string, letter byte) *content {
	return newContent(letter, index.Entry{Path: name, Size: 3 * symbolSize})
}

// manyBlocks returns a folder of tiny files that have a block each, since no two have the same priority.
func manyBlocks(letter byte, count int) *content {
	entries := []index.Entry{{Path: "site", Kind: index.Folder}}
	for i := range count {
		entries = append(entries, index.Entry{Path: fmt.Sprint("site/", i), Size: 10, Class: uint8(i)})
	}
	return newContent(letter, entries...)
}

// sparseFile returns a file whose first block is all the same letter, and whose others are zeros.
func sparseFile(letter byte, blocks int) *content {
	return fillContent([]index.Entry{{Path: "data", Size: int64(blocks) * index.BlockSize}}, func(block uint32, length int) []byte {
		if block > 0 {
			return nil
		}
		return bytes.Repeat([]byte{letter}, length)
	})
}
