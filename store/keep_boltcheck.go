package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"math"
)

// bbolt trusts its file. Most damage makes it panic, which can be caught, but a
// loop among its pages overflows the stack and a wild count exhausts memory,
// which cannot. So the page structure is checked here before bbolt sees it.
//
// This is version 2 of bbolt's format, in the machine's byte order.
const (
	boltPageSize = 4096
	boltMagic    = 0xED0CDAED
	boltVersion  = 2

	// A page starts with its id (8 bytes), kind (2), count (2) and overflow pages (4).
	// Its elements follow. All of these have the same size.
	boltHead = 16

	boltBranch   = 0x01
	boltLeaf     = 0x02
	boltFreelist = 0x10
	boltIsBucket = 0x01 // an element's flag

	boltMetaSummed = 56 // bytes of a meta page's body before its checksum
	maxBoltDepth   = 16 // far deeper than a symbol file's trees get
)

var native = binary.NativeEndian

type boltMeta struct{ root, freelist, pages, transaction uint64 }

// readBoltMeta returns the newer of the valid meta pages.
func readBoltMeta(file io.ReaderAt) (newest boltMeta, err error) {
	var both [2 * boltPageSize]byte
	if err := readBolt(file, both[:], 0); err != nil {
		return newest, err
	}
	for _, m := range [][]byte{both[boltHead:], both[boltPageSize+boltHead:]} {
		sum := fnv.New64a()
		_, _ = sum.Write(m[:boltMetaSummed]) // a hash never fails
		if native.Uint32(m) != boltMagic || native.Uint32(m[4:]) != boltVersion || native.Uint32(m[8:]) != boltPageSize ||
			native.Uint64(m[boltMetaSummed:]) != sum.Sum64() {
			continue
		}
		meta := boltMeta{native.Uint64(m[16:]), native.Uint64(m[32:]), native.Uint64(m[40:]), native.Uint64(m[48:])}
		if newest.pages == 0 || meta.transaction > newest.transaction {
			newest = meta
		}
	}
	if newest.pages < 2 {
		return newest, fmt.Errorf("%w: it has no valid meta page", errBadBolt)
	}
	return newest, nil
}

// readBolt takes a file that is cut short, or lies on a bad sector, for a damaged one.
func readBolt(file io.ReaderAt, p []byte, offset uint64) error {
	if _, err := file.ReadAt(p, int64(offset)); err != nil {
		return fmt.Errorf("%w: %w", errBadBolt, err)
	}
	return nil
}

// A boltChecker makes sure that each page has one use at most.
type boltChecker struct {
	file io.ReaderAt
	used []bool
}

// checkBolt checks every page that bbolt may write or follow. Of the segments it
// reads only the last leaf: the others are never rewritten, and have checksums.
func checkBolt(file io.ReaderAt, size int64) error {
	meta, err := readBoltMeta(file)
	if err != nil {
		return err
	}
	if meta.pages > maxSymbolFileBytes/boltPageSize {
		return badPage(meta.pages)
	}
	c := boltChecker{file, make([]bool, min(meta.pages, uint64(size/boltPageSize)))}
	if len(c.used) < 2 {
		return badPage(0)
	}
	c.used[0], c.used[1] = true, true
	if _, err := c.tree(meta.root, 0, false); err != nil {
		return err
	}
	return c.freelist(meta)
}

func badPage(id uint64) error { return fmt.Errorf("%w at page %d", errBadBolt, id) }

func (c *boltChecker) use(first, count uint64) error {
	if first >= uint64(len(c.used)) || count > uint64(len(c.used))-first {
		return badPage(first)
	}
	for id := first; id < first+count; id++ {
		if c.used[id] {
			return badPage(id)
		}
		c.used[id] = true
	}
	return nil
}

// page reads a page with its overflow, and marks it used.
func (c *boltChecker) page(id uint64) ([]byte, error) {
	var head [boltHead]byte
	if err := c.use(id, 1); err != nil {
		return nil, err
	}
	if err := readBolt(c.file, head[:], id*boltPageSize); err != nil {
		return nil, err
	}
	overflow := uint64(native.Uint32(head[12:]))
	if native.Uint64(head[:]) != id || overflow > maxSegmentBytes/boltPageSize || overflow > 0 && c.use(id+1, overflow) != nil {
		return nil, badPage(id)
	}
	page := make([]byte, (1+overflow)*boltPageSize)
	return page, readBolt(c.file, page, id*boltPageSize)
}

func pageKind(page []byte) uint16 { return native.Uint16(page[8:]) }
func pageCount(page []byte) int   { return int(native.Uint16(page[10:])) }

// tree checks the pages below id, and reports whether id is a leaf.
func (c *boltChecker) tree(id uint64, depth int, ofSegments bool) (leaf bool, err error) {
	page, err := c.page(id)
	if err != nil {
		return false, err
	}
	if pageKind(page) == boltLeaf {
		return true, c.leaf(id, page, depth)
	}
	count := pageCount(page)
	if pageKind(page) != boltBranch || count == 0 || (1+count)*boltHead > len(page) || depth > maxBoltDepth {
		return false, badPage(id)
	}
	skip := false
	for i := count; i > 0 && err == nil; i-- {
		element := page[i*boltHead:] // key's position (4), key's size (4), child (8)
		child := native.Uint64(element[8:])
		switch {
		case uint64(native.Uint32(element))+uint64(native.Uint32(element[4:])) > uint64(len(element)):
			err = badPage(id)
		case skip:
			err = c.use(child, 1)
		default:
			leaf, err = c.tree(child, depth+1, ofSegments)
			skip = leaf && ofSegments
		}
	}
	return false, err
}

// leaf checks a leaf's elements, and the buckets among them.
func (c *boltChecker) leaf(id uint64, page []byte, depth int) error {
	if len(page) < boltHead || pageKind(page) != boltLeaf || (1+pageCount(page))*boltHead > len(page) || depth > maxBoltDepth {
		return badPage(id)
	}
	for i := range pageCount(page) {
		element := page[(1+i)*boltHead:] // flags (4), key's position (4), key's size (4), value's size (4)
		keyAt := uint64(native.Uint32(element[4:]))
		valueAt := keyAt + uint64(native.Uint32(element[8:]))
		end := valueAt + uint64(native.Uint32(element[12:]))
		if end > uint64(len(element)) {
			return badPage(id)
		}
		if native.Uint32(element)&boltIsBucket != 0 {
			if err := c.bucket(id, element[keyAt:valueAt], element[valueAt:end], depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

// bucket checks a bucket: its root page (8 bytes), its sequence (8) and, if it has no root page, its one leaf.
func (c *boltChecker) bucket(id uint64, name, value []byte, depth int) error {
	if len(value) < boltHead {
		return badPage(id)
	}
	if root := native.Uint64(value); root != 0 {
		_, err := c.tree(root, depth, bytes.Equal(name, segmentsBucket))
		return err
	}
	return c.leaf(id, value[boltHead:], depth)
}

func (c *boltChecker) freelist(meta boltMeta) error {
	page, err := c.page(meta.freelist)
	if err != nil {
		return err
	}
	count, ids := uint64(pageCount(page)), page[boltHead:]
	if count == math.MaxUint16 { // the real count comes first
		count, ids = native.Uint64(ids), ids[8:]
	}
	if pageKind(page) != boltFreelist || count > uint64(len(ids)/8) {
		return badPage(meta.freelist)
	}
	// A free page may lie past the end of the file, if it was never written.
	c.used = append(c.used, make([]bool, meta.pages-uint64(len(c.used)))...)
	for i := range count {
		if err := c.use(native.Uint64(ids[8*i:]), 1); err != nil {
			return err
		}
	}
	return nil
}
