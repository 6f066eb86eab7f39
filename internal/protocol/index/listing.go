package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"downpour/internal/base/field"
	"downpour/internal/base/rangecoder"
)

// Limits on what a listing's pages may expand to. Text is paths and link targets.
const (
	maxListingText = 2 << 30 // bytes of text in a listing

	// maxExpansion is how many bytes of entries one byte of a page may give, counting
	// each entry as its text and entryCost. A page that codes better is padded.
	maxExpansion = 256
	entryCost    = 64

	maxPageEntries = 1 << 15
	maxPageText    = 4 << 20
)

// decodeBatch is how many pages are decoded before memory is allocated for more entries.
const decodeBatch = 8

var errBadPage = fmt.Errorf("%w: a page is malformed", errBadListing)

func (e *Entry) textSize() int { return len(e.Path) + len(e.Target) }

// ListingSize returns the bytes that the entries' fields take uncompressed: the
// text with a NUL after each string, and the numbers at their full width.
func ListingSize(entries []Entry) int64 {
	const fixed = 2 + 8 + 8 + 2 + 1 + 1 // the NULs, Size, MTime, Mode, Kind and Class
	var size int64
	for i := range entries {
		size += int64(entries[i].textSize() + fixed)
	}
	return size
}

// EncodeListing compresses entries, which must pass Validate, into pages that each
// stand alone. The pages depend on nothing but the entries.
func EncodeListing(entries []Entry, parallel Parallel) (pages [][]byte) {
	var parts [][]Entry
	for len(entries) > 0 {
		n, text := 0, 0
		for ; n < min(len(entries), maxPageEntries) && text <= maxPageText-2*MaxPath; n++ {
			text += entries[n].textSize()
		}
		parts, entries = append(parts, entries[:n]), entries[n:]
	}
	coded := make([][][]byte, len(parts))
	_ = parallel.run(len(parts), func(i int) error { // encoding never fails
		coded[i] = encodeToFit(parts[i], MaxPageSize)
		return nil
	})
	return slices.Concat(coded...)
}

// encodeToFit halves entries until each part fits a page of size bytes.
func encodeToFit(entries []Entry, size int) [][]byte {
	if page := encodePage(entries); len(page) <= size {
		return [][]byte{page}
	}
	half := len(entries) / 2
	return append(encodeToFit(entries[:half], size), encodeToFit(entries[half:], size)...)
}

// DecodeListing undoes EncodeListing, and validates the result. Neither the pages nor the
// count is trusted: the pages must hold exactly that many entries, and stay within the limits.
func DecodeListing(pages [][]byte, entries int, parallel Parallel) ([]Entry, error) {
	parsed, err := parsePages(pages, entries)
	if err != nil {
		return nil, err
	}
	var listing []Entry
	for batch := range slices.Chunk(parsed, decodeBatch) {
		starts := []int{len(listing)}
		for i, p := range batch {
			starts = append(starts, starts[i]+p.entries)
		}
		end := starts[len(batch)]
		if end > cap(listing) {
			// The slice grows in proportion to what has decoded, so a false count cannot exhaust memory.
			const growth = 8
			listing = append(make([]Entry, 0, min(entries, max(end, growth*len(listing)))), listing...)
		}
		listing = listing[:end]
		err := parallel.run(len(batch), func(i int) error { return batch[i].decode(listing[starts[i]:starts[i+1]]) })
		if err != nil {
			return nil, err
		}
	}
	if err := Validate(listing); err != nil {
		return nil, err
	}
	return listing, nil
}

// ListingText returns the bytes of paths and link targets that the pages' headers
// announce, without decoding the pages. DecodeListing never returns more text than
// this, so a caller can refuse a listing before it takes up memory.
func ListingText(pages [][]byte, entries int) (int64, error) {
	parsed, err := parsePages(pages, entries)
	if err != nil {
		return 0, err
	}
	var text int64
	for _, p := range parsed {
		text += int64(p.text)
	}
	return text, nil
}

// A page is one page of the listing, with its header read.
type page struct {
	entries, text int
	coded         []byte
}

// minSize returns the least size of the page that maxExpansion allows.
func (p page) minSize() int { return (p.entries*entryCost + p.text + maxExpansion - 1) / maxExpansion }

func encodePage(entries []Entry) []byte {
	p := page{entries: len(entries)}
	for i := range entries {
		p.text += entries[i].textSize()
	}
	b := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(p.entries)), uint64(p.text))
	b = field.AppendPrefixed(b, "") // no extensions
	m := newListingModel(rangecoder.NewEncoder(b), p)
	m.codeEntries(entries)
	b = m.coder.Finish()
	return append(b, make([]byte, max(0, p.minSize()-len(b)))...)
}

// parsePages reads the pages' headers, and checks every limit before any decoding.
func parsePages(pages [][]byte, entries int) ([]page, error) {
	if entries < 0 || entries > MaxEntries || len(pages) > MaxListingPages {
		return nil, fmt.Errorf("%w: it has more than %d entries or %d pages", errBadListing, MaxEntries, MaxListingPages)
	}
	parsed := make([]page, len(pages))
	var found, text int64
	for i, data := range pages {
		in := field.NewReader(data)
		p := page{entries: int(in.Uvarint(maxPageEntries)), text: int(in.Uvarint(maxPageText))}
		err := field.SkipExtensions(in.Prefixed(MaxPageSize))
		if errors.Is(err, field.ErrUnsupported) {
			return nil, fmt.Errorf("cannot read the listing: %w", err)
		}
		p.coded = in.Rest()
		if err != nil || in.Err() != nil || p.entries == 0 || len(data) > MaxPageSize {
			return nil, errBadPage
		}
		if len(data) < p.minSize() {
			return nil, fmt.Errorf("%w: a page expands more than %d times", errBadListing, maxExpansion)
		}
		parsed[i], found, text = p, found+int64(p.entries), text+int64(p.text)
	}
	if text > maxListingText {
		return nil, errTooMuchText
	}
	if found != int64(entries) {
		return nil, fmt.Errorf("%w: it has %d entries, but %d were announced", errBadListing, found, entries)
	}
	return parsed, nil
}

// decode fills entries, which are zero and as many as the page holds.
func (p page) decode(entries []Entry) error {
	m := newListingModel(rangecoder.NewDecoder(p.coded), p)
	m.codeEntries(entries)
	padding, ok := m.coder.End()
	if !ok || m.failed || m.textLeft != 0 || len(bytes.TrimLeft(padding, "\x00")) > 0 {
		return errBadPage
	}
	return nil
}
