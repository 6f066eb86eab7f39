package pages

import (
	"errors"
	"slices"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
)

// ErrWrongEnd means that a sender announced a digest that its index does not give.
var ErrWrongEnd = errors.New("the sender's end record does not match its index")

func (s *Source) vouchesForAll() bool { return s.Pages.Settled().Covers(0, s.offer.PageLimit()) }

// checkEnd makes the end record once a run has vouched for every page, and compares it with what was announced and pinned.
func (x *Index) checkEnd(s *Source) {
	o := &s.offer
	if x.err != nil || !s.vouchesForAll() {
		return
	}
	if x.end == nil {
		digests, _ := x.digests(o.ListingPages, o.PageLimit())
		end := index.NewEnd(o.ID, o.Blocks, x.extent, digests)
		x.end = &end
	}
	if o.Ended && o.End != x.end.Digest {
		x.fail(ErrWrongEnd)
	}
	x.checkPin()
}

// Pin demands that the whole index gives a digest, and fails it with refusal if it gives another.
func (x *Index) Pin(digest index.Digest, refusal error) {
	x.pin, x.pinRefusal = digest, refusal
	x.checkPin()
}

func (x *Index) checkPin() {
	if x.pinRefusal != nil && x.end != nil && x.end.Digest != x.pin {
		x.fail(x.pinRefusal)
	}
}

// Pinned returns the digest that is pinned, if there is one.
func (x *Index) Pinned() (index.Digest, bool) { return x.pin, x.pinRefusal != nil }

// Proved reports whether blocks may be written at all: nothing is pinned, or the whole index gives the pin.
func (x *Index) Proved() bool { return x.err == nil && (x.pinRefusal == nil || x.end != nil) }

// Release returns a block's record if the block may be written now.
func (x *Index) Release(block uint32) (index.Record, bool) {
	r, ok := x.Record(block)
	if !ok || !x.config.InOrder {
		return r, ok
	}
	if x.config.Offer.Stream && r.Offset != x.usedBytes {
		x.fail(errBadRecords)
		return r, false
	}
	pages := x.config.Offer.PageOf(block) + 1
	return r, slices.ContainsFunc(x.sources, func(s *Source) bool { return s.Pages.Settled().Covers(0, pages) })
}

// Written says that a block has been written. A stream then lets go of its page.
func (x *Index) Written(block uint32) {
	if x.config.Offer.Stream {
		p := x.whole[block]
		x.usedDigests, x.usedBytes = append(x.usedDigests, p.digest), x.usedBytes+int64(p.records[0].Length)
		delete(x.whole, block)
	}
}

// Vouched returns a test of whether a single run has, by now, vouched for all of the
// blocks [first, end). The test does not change, and any goroutine may call it.
func (x *Index) Vouched() func(first, end uint32) bool {
	offer := x.config.Offer
	var byRun []spans.Set
	for _, s := range x.sources {
		byRun = append(byRun, slices.Clone(s.Pages.Settled()))
	}
	return func(first, end uint32) bool {
		return slices.ContainsFunc(byRun, func(pages spans.Set) bool { return pages.Covers(offer.PageOf(first), offer.PagesBefore(end)) })
	}
}

// Agrees returns the end record if a run has vouched for the whole index, and has announced no other.
func (x *Index) Agrees(s *Source) (index.End, bool) {
	if x.end == nil || !s.vouchesForAll() || s.offer.Ended && s.offer.End != x.end.Digest {
		return index.End{}, false
	}
	return *x.end, true
}
