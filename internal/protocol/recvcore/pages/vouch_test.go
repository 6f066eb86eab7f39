package pages

import (
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

func TestAPageNeedsItsOwnRunsSignature(t *testing.T) {
	c := version("aa")
	for name, forge := range map[string]func(s, other *sender) *wire.Page{
		"another run's": func(_, other *sender) *wire.Page { return other.symbol(firstListing, 1) },
		"another page's": func(s, _ *sender) *wire.Page {
			p := s.symbol(secondListing, 0)
			p.Number = firstListing
			return p
		},
		"another digest's": func(s, _ *sender) *wire.Page {
			p := s.symbol(firstListing, 1)
			p.Digest[0]++
			return p
		},
		"a damaged one": func(s, _ *sender) *wire.Page {
			p := s.symbol(firstListing, 1)
			p.Signature[0]++
			return p
		},
	} {
		t.Run(name, func(t *testing.T) {
			x := c.newIndex(Config{Signed: true})
			s, other := follow(t, x, c), follow(t, x, c)
			// The index remembers the last good signature, which must not let a wrong one through.
			s.give(forge(s, other), Rejected)
			s.give(s.symbol(firstListing, 0), Taken)
			s.give(forge(s, other), Rejected)
			other.give(other.symbol(firstListing, 2), Taken)
			s.give(forge(s, other), Rejected)
			other.send(firstListing)
			s.give(forge(s, other), Rejected)
			s.wantVouched()
		})
	}
}

func TestASignatureIsVerifiedOnceForAllSymbolsOfAPage(t *testing.T) {
	c := version("aa")
	s := follow(t, c.newIndex(Config{Signed: true}), c)
	s.give(s.symbol(firstListing, 0), Taken)
	s.source.offer.Signer[0]++ // any further verification fails
	s.send(firstListing)
	s.give(s.symbol(secondListing, 0), Rejected)
}

func TestOneSymbolVouchesForAPageThatIsHere(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	first, second := follow(t, x, c).send(firstListing), follow(t, x, c)
	second.give(second.symbol(firstListing, 1), Vouched)
	first.give(first.symbol(firstListing, 1), Taken)
}

func TestARunWithOtherBytesDisagrees(t *testing.T) {
	x := version("aa").newIndex(Config{})
	follow(t, x, version("aa")).sendAll()
	other := follow(t, x, version("ab")).send(firstRecords)
	other.give(other.symbol(lastRecords, 0), Disagrees)
	other.wantVouched(firstListing, secondListing, firstRecords)
	other.wantAgrees(false)
	wantRecord(t, x, lastBlock, 'a')
}

func TestAnIDVouchesForTheListing(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	early := follow(t, x, c).send(firstRecords, lastRecords)
	follow(t, x, c).send(firstListing, secondListing)
	early.wantAgrees(true)
	follow(t, x, c).wantVouched(firstListing, secondListing)
}

func TestADigestVouchesForAllRecords(t *testing.T) {
	c, other := version("aa"), version("ab")
	x := c.newIndex(Config{})
	first := follow(t, x, c).send(firstListing, secondListing, firstRecords)
	early := &sender{t, x, c, x.Follow(9, c.ended())}
	early.wantVouched(firstListing, secondListing)
	first.send(lastRecords)

	(&sender{t, x, c, x.Follow(10, c.ended())}).wantAgrees(true)
	late, different := follow(t, x, c), follow(t, x, other)
	x.Announced(late.source, c.offer)
	late.wantAgrees(false)
	x.Announced(late.source, c.ended())
	late.wantAgrees(true)
	x.Announced(different.source, other.ended())
	different.wantVouched(firstListing, secondListing)
	wantError(t, x, nil)
}

func TestADigestOfNoPagesVouchesForNone(t *testing.T) {
	c := version("aa")
	c.end = index.NewEnd(c.offer.ID, c.offer.Blocks, c.offer.Bytes, nil).Digest
	x := c.newIndex(Config{})
	(&sender{t, x, c, x.Follow(1, c.ended())}).wantVouched()
}

func TestSavedPagesCountOnlyOnceARunVouchesForThem(t *testing.T) {
	c := version("ab")
	x := c.newIndex(Config{})
	s := follow(t, x, c)
	x.Adopt(version("aa").saved(firstListing, firstRecords, lastRecords))
	s.wantVouched()
	wantRecord(t, x, 0, 0)
	s.give(s.symbol(firstListing, 1), Vouched)
	s.sendAll().wantAgrees(true)
	wantRecord(t, x, 0, 'a')
	wantRecord(t, x, lastBlock, 'b')
}

func TestAnOfferVouchesForSavedPages(t *testing.T) {
	all := []uint32{firstListing, secondListing, firstRecords, lastRecords}
	for letters, want := range map[string][]uint32{"aa": all, "ab": all[:2]} {
		c := version(letters)
		x := c.newIndex(Config{})
		s := &sender{t, x, c, x.Follow(1, c.ended())}
		s.send(secondListing)
		s.give(s.symbol(firstListing, 0), Taken)
		x.Adopt(version("aa").saved(all...))
		s.wantVouched(want...)
		s.wantAgrees(letters == "aa")
		if wantError(t, x, nil); len(x.partial) > 0 || len(x.saved) != len(all)-len(want) {
			t.Errorf("%d unfinished and %d saved pages are left", len(x.partial), len(x.saved))
		}
	}
}

func TestNoSavedPageIsEnteredAfterABadOne(t *testing.T) {
	good := version("aa")
	c := newContent(2, good.offer.Blocks, usualBytes, [][]byte{good.pages[0], good.pages[1], {0xff}, good.pages[lastRecords]})
	x := c.newIndex(Config{})
	x.Follow(1, c.ended())
	x.Adopt(c.saved(firstListing, secondListing, firstRecords, lastRecords))
	wantError(t, x, index.ErrBadRecords)
	wantRecord(t, x, lastBlock, 0)
}

func TestADamagedSavedListingIsFetchedAgain(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	s := follow(t, x, c)
	x.Adopt(map[uint32][]byte{firstListing: c.pages[firstListing], secondListing: []byte("damaged")})
	s.wantVouched()
	s.sendAll().wantAgrees(true)
}

func TestForgetMakesWayForAnotherVersion(t *testing.T) {
	x := version("aa").newIndex(Config{})
	old := follow(t, x, version("aa")).sendAll()
	s := follow(t, x, version("ab")).send(firstRecords)
	x.Drop(old.source)
	x.Forget()
	s.wantVouched(firstListing, secondListing)
	wantRecord(t, x, 0, 0)
	if x.Extent() != 0 || x.TakeDescribed() != nil || len(x.TakeUnsaved()) != 2 || len(x.Listing()) != 2 {
		t.Error("the listing should be all that is left")
	}
	if needs := s.source.Pages.Needs(nil, lastRecords+1, 10); len(needs) != 1 || needs[0] != (wire.Need{First: firstRecords, End: lastRecords + 1}) {
		t.Errorf("the run is asked for %v", needs)
	}
	s.sendAll().wantAgrees(true)
}

func TestForgetDropsAListingThatIsNotProved(t *testing.T) {
	c, forged := version("aa"), version("aa")
	forged.pages[secondListing] = []byte("another listing")
	x := c.newIndex(Config{})
	x.Drop(follow(t, x, forged).send(secondListing).source)
	s := follow(t, x, c)
	s.give(s.symbol(secondListing, 0), Disagrees)
	if x.Forget(); x.held != 0 {
		t.Errorf("%d bytes are still held", x.held)
	}
	s.sendAll().wantAgrees(true)
}
