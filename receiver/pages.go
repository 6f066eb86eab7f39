package receiver

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// errOtherContent is for two runs whose listings agree and whose bytes do not.
var errOtherContent = errors.New("the sender's content has changed")

// Until the listing is read, the index may take indexBase bytes, and indexPerEntry for each announced entry.
const (
	indexBase     = 8 << 20
	indexPerEntry = 100
	// gatheringCost is charged for each page that has symbols, so that many tiny ones count too.
	gatheringCost = 256
	// maxEarlyPages take about indexBase as well.
	maxEarlyPages = 16 << 10
)

// pages is a transfer's index, as far as it has arrived.
//
// Every page here was vouched for by some run. A run's session knows which ones it
// has vouched for itself, and a file is published only on the word of a single
// run. So a source that changes between two tries never gives a mixed file.
type pages struct {
	whole     map[uint32]*page
	gathering map[uint32]*gathering
	// saved came from the store, and wait for a run to vouch for them. unsaved are yet to go there.
	saved, unsaved map[uint32][]byte
	// indexBytes is the memory that listing pages and pages' symbols take.
	indexBytes   int64
	listingPages uint32
	listed       bool // all listing pages are here, and have the transfer's id
	layout       *index.Layout
	// streamDigests are those of a stream's pages that were used and let go.
	streamDigests []index.Digest
	end           index.End
}

type page struct {
	digest  index.Digest
	listing []byte
	records []index.Record
}

// A gathering is the symbols of a page that is not whole yet.
type gathering struct {
	digest             index.Digest
	length, symbolSize int
	ids                []uint32
	symbols            []byte
	// The signature that was last verified, and whose it is.
	signature []byte
	run       *run
}

func newPages() pages {
	return pages{whole: map[uint32]*page{}, gathering: map[uint32]*gathering{}, unsaved: map[uint32][]byte{}}
}

func (n *run) vouchesForAll() bool { return n.Pages.Settled().Covers(0, n.Offer.PageLimit()) }

// pageSymbols returns the K of a page, or 0 if none of its symbols is here.
func (t *transfer) pageSymbols(number uint32) int {
	if g := t.gathering[number]; g != nil {
		return wire.Symbols(g.length, g.symbolSize)
	}
	return 0
}

// record returns a block's record, if its page is here.
func (t *transfer) record(block uint32) (index.Record, bool) {
	number := t.offer.PageOf(block)
	if p := t.whole[number]; p != nil && block < t.offer.BlockLimit() {
		first, _ := t.offer.BlocksOf(number)
		return p.records[block-first], true
	}
	return index.Record{}, false
}

func (t *transfer) addPageSymbol(now time.Duration, n *run, p *wire.Page) {
	beyondWindow := t.offer.Stream && p.Number >= t.holdings.Blocks.Held()+t.holdings.Window
	if t.ctx.Err() != nil || n.Pages.Settled().Has(p.Number) || beyondWindow {
		return
	}
	if !t.signedBy(n, p) {
		t.rejected++
		return
	}
	if known := t.whole[p.Number]; known != nil && known.digest != p.Digest {
		t.disagree(now, n)
		return
	} else if known == nil {
		data := t.saved[p.Number]
		if data == nil || index.Sum(data) != p.Digest {
			data = t.gather(n, p)
		}
		if data == nil || !t.addPage(now, p.Number, p.Digest, data) {
			return
		}
	}
	n.Pages.Settle(p.Number)
	if n.vouchesForAll() {
		t.wake.Raise()
	}
}

// signedBy reports whether a page's digest has the run's signature, if signers are checked.
func (t *transfer) signedBy(n *run, p *wire.Page) bool {
	if len(t.Trust) == 0 {
		return true
	}
	if g := t.gathering[p.Number]; g != nil && g.run == n && g.digest == p.Digest && bytes.Equal(g.signature, p.Signature) {
		return true
	}
	return ed25519.Verify(n.Offer.Signer[:], n.Offer.PageMessage(n.id, p.Number, p.Digest), p.Signature)
}

// disagree settles a difference between a run's page and the one that is here, in favour of the later run.
func (t *transfer) disagree(now time.Duration, n *run) {
	if t.stage >= publishing || t.outranked(now, n) {
		if t.forget(n); t.stage < publishing {
			t.ignore(now, n.id, true)
		}
		return
	}
	for _, other := range t.runs {
		if other != n && other.live(now) {
			t.ignore(now, other.id, true)
		}
	}
	t.cancel(errOtherContent)
}

// gather keeps a symbol, and returns the page once it decodes to its digest.
func (t *transfer) gather(n *run, p *wire.Page) []byte {
	g := t.gathering[p.Number]
	if g != nil && (g.digest != p.Digest || g.length != p.Length || g.symbolSize != len(p.Symbol)) {
		t.dropGathering(p.Number)
		g = nil
	}
	if !t.roomForPage(p.Number) {
		return nil
	}
	if g == nil {
		g = &gathering{digest: p.Digest, length: p.Length, symbolSize: len(p.Symbol)}
		t.gathering[p.Number] = g
		t.indexBytes += gatheringCost
	}
	if slices.Contains(g.ids, p.ID) {
		return nil
	}
	g.run, g.signature = n, append(g.signature[:0], p.Signature...)
	g.ids, g.symbols = append(g.ids, p.ID), append(g.symbols, p.Symbol...)
	t.indexBytes += int64(len(p.Symbol))

	data, err := g.decode()
	if errors.Is(err, raptorq.ErrNeedMore) && len(g.ids) < t.pageSymbols(p.Number)+maxSurplus {
		n.Pages.Recount(p.Number, len(g.ids), len(g.ids))
		return nil
	}
	t.dropGathering(p.Number)
	if err != nil || index.Sum(data) != g.digest {
		t.rejected++
		return nil
	}
	return data
}

// roomForPage reports whether more of the index may be held. Records that come
// before the listing has borne out the offer wait for it, once they take too much.
func (t *transfer) roomForPage(number uint32) bool {
	if t.indexBytes > indexBase+min(indexPerEntry*int64(t.offer.Entries), t.Memory) {
		t.cancel(errors.New("the sender's index is far larger than its files, or --memory, allow for"))
		return false
	}
	return number < t.offer.ListingPages || t.layout != nil || len(t.whole) < maxEarlyPages
}

func (g *gathering) decode() ([]byte, error) {
	if len(g.symbols) < g.length {
		return nil, raptorq.ErrNeedMore
	}
	decoder, err := raptorq.NewDecoder(g.length, g.symbolSize)
	for i := 0; i < len(g.ids) && err == nil; i++ {
		err = decoder.Add(g.ids[i], g.symbols[i*g.symbolSize:][:g.symbolSize])
	}
	if err != nil {
		return nil, err
	}
	data, err := decoder.Decode()
	return bytes.Clone(data), err
}

func (t *transfer) dropGathering(number uint32) {
	if g := t.gathering[number]; g != nil {
		t.indexBytes -= gatheringCost + int64(len(g.symbols))
		delete(t.gathering, number)
		for _, n := range t.runs {
			n.Pages.Recount(number, 0, 0)
		}
	}
}

// addPage enters a page that a run has vouched for, and reports whether the transfer can go on.
func (t *transfer) addPage(now time.Duration, number uint32, digest index.Digest, data []byte) bool {
	t.dropGathering(number)
	if !t.ordered && !bytes.Equal(t.saved[number], data) {
		t.unsaved[number] = data
	}
	delete(t.saved, number)
	t.indexSize.Compressed += int64(len(data))
	if number < t.offer.ListingPages {
		t.whole[number] = &page{digest: digest, listing: data}
		t.indexBytes += int64(len(data))
		t.listingPages++
		return t.listingPages < t.offer.ListingPages || t.completeListing()
	}
	first, records, err := index.ParseRecords(data)
	if from, end := t.offer.BlocksOf(number); err == nil && (first != from || len(records) != int(end-from)) {
		err = index.ErrBadRecords
	}
	if err != nil {
		t.cancel(fmt.Errorf("the sender's index is refused: %w", err))
		return false
	}
	t.whole[number] = &page{digest: digest, records: records}
	t.indexSize.Raw += int64(len(records)) * index.RecordSize
	for i, r := range records {
		t.described(first+uint32(i), r)
	}
	t.changed(now)
	return true
}

func (t *transfer) completeListing() bool {
	if digests, _ := t.digests(0, t.offer.ListingPages); index.ListingDigest(digests) != t.offer.ID {
		t.cancel(fmt.Errorf("%w: its listing does not match its id", errOtherContent))
		return false
	}
	t.listed = true
	for _, n := range t.runs {
		t.vouchListing(n)
	}
	t.wake.Raise()
	return true
}

// vouchListing settles a run's listing pages if they are here: the id in its offer is their digest.
func (t *transfer) vouchListing(n *run) {
	for number := uint32(0); t.listed && number < t.offer.ListingPages; number++ {
		n.Pages.Settle(number)
	}
}

// takeListing returns the listing's pages, and lets go of them.
func (t *transfer) takeListing() (listing [][]byte) {
	for number := range t.offer.ListingPages {
		p := t.whole[number]
		t.indexBytes -= int64(len(p.listing))
		listing, p.listing = append(listing, p.listing), nil
	}
	return listing
}

// digests returns those of the pages [first, end), if each is whole or saved.
func (t *transfer) digests(first, end uint32) (digests []index.Digest, ok bool) {
	for number := first; number < end; number++ {
		if p := t.whole[number]; p != nil {
			digests = append(digests, p.digest)
		} else if data := t.saved[number]; data != nil {
			digests = append(digests, index.Sum(data))
		} else {
			return nil, false
		}
	}
	return digests, true
}

// takeSaved enters those of the pages [first, ...) that are only saved, given their digests.
func (t *transfer) takeSaved(now time.Duration, first uint32, digests []index.Digest) bool {
	for i, digest := range digests {
		if number := first + uint32(i); t.whole[number] == nil && !t.addPage(now, number, digest, t.saved[number]) {
			return false
		}
	}
	return true
}

// adoptPages takes the pages that the store kept.
func (t *transfer) adoptPages(now time.Duration, saved map[uint32][]byte) {
	t.saved = saved
	if digests, ok := t.digests(0, t.offer.ListingPages); ok && !t.offer.Stream && index.ListingDigest(digests) == t.offer.ID {
		t.takeSaved(now, 0, digests)
	}
}

// vouchByEnd settles all of a run's record pages at once, if those that are here give its end record.
func (t *transfer) vouchByEnd(now time.Duration, n *run) {
	o := &n.Offer
	if !o.Ended || o.Stream {
		return
	}
	digests, ok := t.digests(o.ListingPages, o.PageLimit())
	if !ok || index.NewEnd(o.ID, o.Blocks, o.Bytes, digests).Digest != o.End || !t.takeSaved(now, o.ListingPages, digests) {
		return
	}
	for number := o.ListingPages; number < o.PageLimit(); number++ {
		n.Pages.Settle(number)
	}
	t.wake.Raise()
}

// provesEnd reports whether a run has vouched for the whole index, and that gives its end record.
func (t *transfer) provesEnd(n *run) bool {
	o := &n.Offer
	if !o.Ended || !n.vouchesForAll() {
		return false
	}
	digests, _ := t.digests(o.ListingPages, o.PageLimit())
	return index.NewEnd(o.ID, o.Blocks, o.Bytes, digests).Digest == o.End
}

// checkEnd makes the end record of a whole transfer, and compares it with the run's, if that has one yet.
func (t *transfer) checkEnd(o *wire.Offer) error {
	digests := t.streamDigests
	if !o.Stream {
		digests, _ = t.digests(o.ListingPages, o.PageLimit())
	}
	t.end = index.NewEnd(o.ID, o.Blocks, t.written, digests)
	if o.Ended && t.end.Digest != o.End {
		return errors.New("the sender's end record does not match its index")
	}
	return nil
}
