package pages

import (
	"bytes"
	"crypto/ed25519"
	"slices"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A Verdict is what came of a page's symbol.
type Verdict uint8

// The verdicts.
const (
	Taken     Verdict = iota // or of no use
	Vouched                  // the run has now vouched for the page
	Rejected                 // its signature is wrong, or its page does not have its digest
	Disagrees                // another run has vouched for other bytes
)

// Follow adds a run.
func (x *Index) Follow(run uint64, offer wire.Offer) *Source {
	s := &Source{offer: offer, run: run}
	s.Pages.Symbols = x.symbolsOf
	s.Pages.Want(0, offer.PageLimit())
	x.sources = append(x.sources, s)
	x.vouchByOffer(s)
	return s
}

// Drop takes a run out. Its word no longer counts, but its pages stay.
func (x *Index) Drop(s *Source) {
	x.sources = slices.DeleteFunc(x.sources, func(other *Source) bool { return other == s })
}

// Take takes a symbol of a page.
func (x *Index) Take(s *Source, p *wire.Page) Verdict {
	if x.err != nil || s.Pages.Settled().Has(p.Number) {
		return Taken
	}
	if !x.signedBy(s, p) {
		return Rejected
	}
	if known := x.whole[p.Number]; known != nil && known.digest != p.Digest {
		return Disagrees
	} else if known == nil {
		data, ok := x.saved[p.Number], true
		if data == nil || index.Sum(data) != p.Digest {
			data, ok = x.gather(s, p)
		}
		if !ok {
			return Rejected
		} else if data == nil {
			return Taken
		}
		x.enter(p.Number, p.Digest, data)
	}
	s.Pages.Settle(p.Number)
	x.checkEnd(s)
	return Vouched
}

// signedBy reports whether a page's digest has the run's signature, if signers are checked.
func (x *Index) signedBy(s *Source, p *wire.Page) bool {
	if !x.config.Signed {
		return true
	}
	if seen := x.partial[p.Number]; seen != nil && seen.signedBy == s && seen.digest == p.Digest && bytes.Equal(seen.signature, p.Signature) {
		return true
	}
	return ed25519.Verify(s.offer.Signer[:], s.offer.PageMessage(s.run, p.Number, p.Digest), p.Signature)
}

// enter adds a page. If that completes the listing, every run has vouched for it through the id in its offer.
func (x *Index) enter(number uint32, digest index.Digest, data []byte) {
	x.dropPartial(number)
	x.add(number, digest, data)
	if x.listed && number < x.config.Offer.ListingPages {
		for _, s := range x.sources {
			s.settle(0, s.offer.ListingPages)
			x.checkEnd(s)
		}
	}
}

func (s *Source) settle(first, end uint32) {
	for number := first; number < end; number++ {
		s.Pages.Settle(number)
	}
}

// enterSaved adds those of the pages from first on that are only saved, given their digests.
func (x *Index) enterSaved(first uint32, digests []index.Digest) {
	for i, digest := range digests {
		if number := first + uint32(i); x.err == nil && x.whole[number] == nil {
			x.enter(number, digest, x.saved[number])
		}
	}
}

// Adopt takes the pages that the store kept. Each counts only once a run has vouched for it.
func (x *Index) Adopt(saved map[uint32][]byte) {
	o := &x.config.Offer
	for number := range x.whole {
		delete(saved, number)
	}
	x.saved = saved
	if digests, ok := x.digests(0, o.ListingPages); ok && !o.Stream && index.ListingDigest(digests) == o.ID {
		x.enterSaved(0, digests)
	}
	for _, s := range x.sources {
		x.vouchByOffer(s)
	}
}

// Announced takes a run's latest offer.
func (x *Index) Announced(s *Source, offer wire.Offer) {
	ended := offer.Ended && !s.offer.Ended
	if s.offer = offer; ended {
		x.vouchByOffer(s)
	}
}

// vouchByOffer has a run vouch for all that its offer gives the digest of: the listing
// through its id, and all record pages through its end record.
func (x *Index) vouchByOffer(s *Source) {
	o := &s.offer
	if x.listed {
		s.settle(0, o.ListingPages)
	}
	if o.Ended && !o.Stream {
		if digests, ok := x.digests(o.ListingPages, o.PageLimit()); ok && index.NewEnd(o.ID, o.Blocks, o.Bytes, digests).Digest == o.End {
			x.enterSaved(o.ListingPages, digests)
			s.settle(o.ListingPages, o.PageLimit())
		}
	}
	x.checkEnd(s)
}

// Forget drops all pages but a listing that gives the id, so that another version's can take their place.
func (x *Index) Forget() {
	for number := range x.whole {
		if !x.listed || number >= x.config.Offer.ListingPages {
			x.held -= int64(len(x.whole[number].listing))
			delete(x.whole, number)
			delete(x.unsaved, number)
		}
	}
	if !x.listed {
		x.listingPages = 0
	}
	x.described, x.fresh, x.extent, x.end = nil, nil, 0, nil
	for _, s := range x.sources {
		s.Pages.Reset()
		s.Pages.Want(0, s.offer.PageLimit())
		x.vouchByOffer(s)
	}
}
