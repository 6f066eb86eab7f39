package pages

import (
	"testing"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
)

var wholePage = wire.Need{First: 0, End: 1}

func moreSymbols(n int) wire.Need { return wire.Need{First: 0, End: 1, Symbols: n} }

func TestTheSymbolsOfTwoRunsAddUp(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{Signed: true})
	a, b := follow(t, x, c), follow(t, x, c)
	a.wantNeeds(wholePage)
	for range 3 {
		a.give(a.symbol(firstListing, 0), Taken)
	}
	a.wantNeeds(moreSymbols(2))
	b.give(b.symbol(firstListing, 10), Taken)
	b.give(b.symbol(firstListing, 11), Vouched)
	a.wantVouched()
	a.wantNeeds(wholePage)
	if want := int64(len(c.pages[firstListing])); x.held != want {
		t.Errorf("%d bytes are held for a page of %d", x.held, want)
	}
}

func TestAPageThatDecodesToOtherBytesIsRejectedAndAskedForAgain(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	s := follow(t, x, c)
	wrong := s.symbol(firstListing, 0)
	wrong.Symbol[0]++
	s.give(wrong, Taken)
	s.give(s.symbol(firstListing, 1), Taken)
	s.give(s.symbol(firstListing, 2), Rejected)
	if s.wantNeeds(wholePage); x.held != 0 {
		t.Errorf("%d bytes are still held", x.held)
	}
	s.send(firstListing)
}

func TestASymbolThatCannotBeDecodedVouchesForNothing(t *testing.T) {
	c := version("aa")
	s := follow(t, c.newIndex(Config{}), c)
	p := s.symbol(secondListing, 0)
	p.ID, p.Digest = wire.SymbolIDs, index.Sum(nil)
	s.give(p, Rejected)

	p = s.symbol(firstListing, 0)
	p.ID = wire.SymbolIDs
	s.give(p, Taken)
	s.give(s.symbol(firstListing, 1), Taken)
	s.give(s.symbol(firstListing, 2), Rejected)
}

func TestSymbolsThatNeverAddUpAreGivenUp(t *testing.T) {
	c := version("aa")
	c.pages[secondListing] = []byte{1}
	encoder, err := raptorq.NewEncoder(c.pages[secondListing], 1)
	if err != nil {
		t.Fatal(err)
	}
	s := follow(t, c.newIndex(Config{}), c)
	// About one symbol in 256 is zero whatever the page holds, and so says nothing about it.
	var useless []*wire.Page
	for id := uint32(0); len(useless) <= needs.MaxSurplus; id++ {
		if encoder.AppendSymbol(nil, id)[0] == 0 {
			useless = append(useless, s.symbol(secondListing, id))
		}
	}
	for _, p := range useless[1:] {
		s.give(p, Taken)
	}
	s.give(useless[0], Rejected)
}

func TestSymbolsOfDifferentPagesAreNotMixed(t *testing.T) {
	for name, change := range map[string]func(*wire.Page){
		"digest":      func(p *wire.Page) { p.Digest[0]++ },
		"length":      func(p *wire.Page) { p.Length-- },
		"symbol size": func(p *wire.Page) { p.Symbol = p.Symbol[1:] },
	} {
		t.Run(name, func(t *testing.T) {
			c := version("aa")
			s := follow(t, c.newIndex(Config{}), c)
			other := s.symbol(firstListing, 5)
			change(other)
			s.give(other, Taken)
			s.give(s.symbol(firstListing, 0), Taken)
			s.wantNeeds(moreSymbols(2))
			s.send(firstListing)
		})
	}
}

// floodUntilFailure gives symbols of pages that never become whole, and returns how many it took.
func floodUntilFailure(t *testing.T, x *Index, symbolSize int) (symbols int) {
	t.Helper()
	source, p := x.Follow(1, x.config.Offer), wire.Page{Length: index.MaxPageSize, Symbol: make([]byte, symbolSize)}
	for ; x.Err() == nil; symbols++ {
		if symbols*(symbolSize+partialCost) > 2*maxBase {
			t.Fatal("the index takes any number of symbols")
		}
		p.Number = uint32(symbols)
		x.Take(source, &p)
	}
	if wantError(t, x, errTooLarge); len(x.partial) == symbols {
		t.Error("the symbol that was one too many is kept")
	}
	return symbols
}

func TestUnfinishedPagesTakeBoundedMemory(t *testing.T) {
	for name, c := range map[string]struct {
		entries, symbolSize, memory, limit int
	}{
		"one entry":         {1, 1000, memory, minBase + basePerEntry + heldPerEntry},
		"tiny symbols":      {1, 1, memory, minBase + basePerEntry + heldPerEntry},
		"many entries":      {1000, 8000, memory, maxBase + 1000*heldPerEntry},
		"more than may fit": {index.MaxEntries, 8000, 1 << 20, maxBase + 1<<20},
	} {
		t.Run(name, func(t *testing.T) {
			x := New(Config{Offer: wire.Offer{Entries: c.entries, ListingPages: index.MaxListingPages}, Memory: int64(c.memory)})
			if got, want := floodUntilFailure(t, x, c.symbolSize), c.limit/(c.symbolSize+partialCost)+2; got != want {
				t.Errorf("the index failed at symbol %d, want %d", got, want)
			}
		})
	}
}

func TestPaddedRecordsCountAgainstTheLimit(t *testing.T) {
	c := version("aa")
	c.pages[lastRecords] = extendedRecord(2000, false)
	x := c.newIndex(Config{})
	follow(t, x, c).send(firstRecords, lastRecords)
	if wantError(t, x, nil); x.held != int64(len(c.pages[lastRecords])-maxRecordSize) {
		t.Errorf("%d bytes are counted", x.held)
	}
}

func TestOnlySoManyRecordsAreKeptBeforeTheListing(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	for number := range uint32(maxEarlyPages) {
		x.whole[lastRecords+1+number] = &page{}
	}
	s := follow(t, x, c)
	s.give(s.symbol(firstRecords, 0), Taken)
	s.send(firstListing, secondListing)
	x.layout = usualLayout()
	s.give(s.symbol(firstRecords, 0), Vouched)
}
