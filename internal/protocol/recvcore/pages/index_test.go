package pages

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"downpour/internal/base/field"
	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
)

func TestTheListingIsGivenOutOnlyWhenItIsWhole(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	s := follow(t, x, c).send(secondListing)
	if x.Listing() != nil {
		t.Error("half a listing is given out")
	}
	if s.send(firstListing); !slices.EqualFunc(x.Listing(), c.pages[:2], bytes.Equal) {
		t.Errorf("the listing is %q", x.Listing())
	}
	if x.SetLayout(usualLayout()); x.held != 0 || x.whole[firstListing].listing != nil {
		t.Errorf("%d bytes are still held for a listing that is decoded", x.held)
	}
	wantError(t, x, nil)
}

func TestAListingMustGiveTheID(t *testing.T) {
	c := version("aa")
	c.pages[secondListing] = []byte("another listing")
	x := c.newIndex(Config{})
	s, other := follow(t, x, c), follow(t, x, c)
	s.send(firstListing, secondListing)
	if wantError(t, x, errWrongID); x.Listing() != nil || x.Proved() {
		t.Error("the index is still of use")
	}
	other.wantVouched()
	s.give(s.symbol(firstRecords, 0), Taken)
	wantRecord(t, x, 0, 0)
}

func TestRecordsDescribeTheirBlocks(t *testing.T) {
	c := version("ab")
	x := c.newIndex(Config{})
	s := follow(t, x, c).send(lastRecords)
	wantRecord(t, x, 0, 0)
	wantRecord(t, x, lastBlock, 'b')
	wantRecord(t, x, lastBlock+1, 0)
	if x.Length(0) != 0 || x.Length(lastBlock) != index.BlockSize {
		t.Errorf("before the listing, the lengths are %d and %d", x.Length(0), x.Length(lastBlock))
	}
	if x.SetLayout(usualLayout()); x.Length(0) != index.BlockSize {
		t.Errorf("the listing gives a length of %d", x.Length(0))
	}
	x.TakeDescribed()
	s.send(firstRecords)
	wantRecord(t, x, lastBlock-1, 'a')
	if got := x.TakeDescribed(); !slices.Equal(got, spans.Set{{First: 0, End: lastBlock}}) || x.Extent() != usualBytes {
		t.Errorf("the new blocks are %v, and the extent is %d", got, x.Extent())
	}
}

func TestBadRecordsFailTheIndex(t *testing.T) {
	const offset = lastBlock * index.BlockSize
	one := func(first uint32, r index.Record) []byte { return index.AppendRecords(nil, first, []index.Record{r}) }
	for name, page := range map[string][]byte{
		"malformed":      {0xff},
		"another block":  records(0, 1, 'a'),
		"too many":       records(lastBlock, 2, 'a'),
		"another offset": one(lastBlock, index.Record{Offset: offset - 1, Length: index.BlockSize}),
		"another length": one(lastBlock, index.Record{Offset: offset, Length: 1}),
	} {
		t.Run(name, func(t *testing.T) {
			c := version("aa")
			c.pages[lastRecords] = page
			before, after := c.newIndex(Config{}), c.newIndex(Config{})
			before.SetLayout(usualLayout())
			follow(t, before, c).sendAll().wantAgrees(false)
			wantError(t, before, index.ErrBadRecords)
			wantRecord(t, before, lastBlock, 0)

			follow(t, after, c).sendAll()
			after.SetLayout(usualLayout())
			wantError(t, after, index.ErrBadRecords)
		})
	}
}

// extendedRecord returns the last page of records, with an extension of so many bytes.
func extendedRecord(size int, required bool) []byte {
	page := records(lastBlock, 1, 'a')
	page[len(page)-len(index.Digest{})-1] |= 2 // the flag for extensions
	kind := byte(2)
	if required {
		kind = 3
	}
	return field.AppendPrefixed(page, field.AppendPrefixed([]byte{kind}, make([]byte, size)))
}

func TestARecordFromALaterReleaseIsRefusedAsSuch(t *testing.T) {
	c := version("aa")
	c.pages[lastRecords] = extendedRecord(1, true)
	x := c.newIndex(Config{})
	follow(t, x, c).send(lastRecords)
	wantError(t, x, field.ErrUnsupported)
}

func TestEachNewPageGoesToTheStoreOnce(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	x.Adopt(c.saved(firstRecords))
	follow(t, x, c).send(firstRecords, lastRecords)
	if got := x.TakeUnsaved(); !maps.EqualFunc(got, c.saved(lastRecords), bytes.Equal) {
		t.Errorf("the pages to store are %v", got)
	}
	if got := x.TakeUnsaved(); got != nil {
		t.Errorf("then they are %v", got)
	}

	x = c.newIndex(Config{InOrder: true})
	if follow(t, x, c).sendAll(); x.TakeUnsaved() != nil {
		t.Error("pages are kept for a store that a pipe does not have")
	}
}
