package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"downpour/internal/base/field"
)

func sortEntries(entries []Entry) {
	slices.SortFunc(entries, func(a, b Entry) int { return compareEntries(&a, &b) })
}

// allocated returns how many bytes f allocates.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.Uint64()%uint64(len(from))] }

// randomTree returns a valid listing with extreme values in every field.
func randomTree(seed uint64, n int) []Entry {
	random := rand.New(rand.NewPCG(seed, 1))
	folders, taken, now := []string{""}, map[string]bool{}, int64(1_700_000_000e9)
	var entries []Entry
	for len(entries) < n {
		e := Entry{Path: pick(random, folders...), Kind: pick(random, File, File, File, Folder, Symlink)}
		for range pick(random, 1, 2, 3, 6) {
			e.Path += pick(random, "a", "Read", "_test", ".go", "-", "0", " ", "\x01", "\xff", "é", "linux_")
		}
		if taken[e.Path] {
			continue
		}
		now += pick(random, 0, 0, 1, 700, 4e6, 1e9, -3e9, random.Int64()>>40)
		e.MTime = pick(random, now, now, now, now, now, 0, -1, math.MinInt64, math.MaxInt64)
		e.Mode = pick[uint16](random, 0o644, 0o644, 0o755, 0, maxMode)
		e.Class = pick[uint8](random, 0, 1, math.MaxUint8) * uint8(seed%2)
		switch e.Kind {
		case File:
			e.Size = pick(random, 0, 1, random.Int64()>>50, random.Int64()>>30)
		case Folder:
			folders = append(folders, e.Path+"/")
		case Symlink:
			e.Target = pick(random, "/", "../"+e.Path, "../../lib/a.so")
		}
		entries, taken[e.Path] = append(entries, e), true
	}
	sortEntries(entries)
	return entries
}

// numberedFiles returns n files that differ in nothing but their numbers.
func numberedFiles(n int) []Entry {
	entries := make([]Entry, n)
	for i := range entries {
		entries[i].Path = fmt.Sprintf("%06d", i)
	}
	return entries
}

func roundTrip(t *testing.T, entries []Entry) (pages [][]byte) {
	t.Helper()
	pages = EncodeListing(entries, nil)
	if got, err := DecodeListing(pages, len(entries), nil); err != nil || !slices.Equal(got, entries) {
		t.Fatalf("%d entries came back changed, as %d: %v", len(entries), len(got), err)
	}
	return pages
}

func TestListingsRoundTrip(t *testing.T) {
	for seed := range uint64(80) {
		roundTrip(t, randomTree(seed, int(seed)))
	}
	roundTrip(t, []Entry{{Path: "big", Size: MaxBytes}})
}

// TestListingFormat fails when the coded bytes change, which breaks every released peer.
func TestListingFormat(t *testing.T) {
	one := EncodeListing([]Entry{{Path: "a.txt", Size: 5, Mode: 0o644, MTime: 1_700_000_000e9}}, nil)
	if got, want := fmt.Sprintf("%x", one[0]), "0105009ed16b81bd5fbbb8ae4a297510a1"; got != want {
		t.Errorf("one entry is %s, want %s", got, want)
	}
	many := slices.Concat(append(EncodeListing(randomTree(1, 3000), nil), EncodeListing(randomTree(2, 3000), nil)...)...)
	if got, want := Sum(many).String()[:16], "faf3f2f411d29176"; got != want {
		t.Errorf("the digest of two trees is %s, want %s", got, want)
	}
}

func TestPagesStandAlone(t *testing.T) {
	entries := randomTree(2, 500)
	for from := 0; from < len(entries); from += 37 {
		part := entries[from:min(from+60, len(entries))]
		pages, err := parsePages([][]byte{encodePage(part)}, len(part))
		if err != nil {
			t.Fatal(err)
		}
		got := make([]Entry, len(part))
		if err := pages[0].decode(got); err != nil || !slices.Equal(got, part) {
			t.Errorf("the page from entry %d came back changed: %v", from, err)
		}
	}
}

func TestManyPagesKeepTheirOrder(t *testing.T) {
	entries := numberedFiles(maxPageEntries + 100)
	if pages := roundTrip(t, entries); len(pages) != 2 {
		t.Errorf("got %d pages, want 2", len(pages))
	}
	var pages [][]byte
	entries = entries[:20*decodeBatch+5]
	for part := range slices.Chunk(entries, 2) {
		pages = append(pages, encodePage(part))
	}
	if got, err := DecodeListing(pages, len(entries), nil); err != nil || !slices.Equal(got, entries) {
		t.Errorf("%d small pages came back changed: %v", len(pages), err)
	}
	pages[0], pages[1] = pages[1], pages[0]
	if _, err := DecodeListing(pages, len(entries), nil); !errors.Is(err, errBadListing) {
		t.Errorf("swapped pages give %v", err)
	}
}

func TestLongPathsArePaddedAndSplit(t *testing.T) {
	var entries []Entry
	folder := ""
	for len(folder) < MaxPath-MaxName {
		entries = append(entries, Entry{Path: folder + strings.Repeat("x", MaxName), Kind: Folder})
		folder = entries[len(entries)-1].Path + "/"
	}
	for i := range 1200 {
		entries = append(entries, Entry{Path: fmt.Sprintf("%s%04d", folder, i)})
	}
	entries = append(entries, Entry{Path: folder + strings.Repeat("z", MaxName), Kind: Symlink, Target: strings.Repeat("t", MaxPath)})
	pages := roundTrip(t, entries)
	if len(pages) != 2 || !bytes.HasSuffix(pages[0], make([]byte, 1000)) {
		t.Fatalf("got %d pages, want 2 with padding", len(pages))
	}
	last := len(pages[0]) - 1
	if pages[0][last] = 1; !refused(pages, len(entries), "malformed") {
		t.Error("padding that is not zero is accepted")
	}
	if pages[0] = pages[0][:last]; !refused(pages, len(entries), "expands") {
		t.Error("a page without all its padding is accepted")
	}
}

func refused(pages [][]byte, entries int, reason string) bool {
	_, err := DecodeListing(pages, entries, nil)
	return errors.Is(err, errBadListing) && strings.Contains(err.Error(), reason)
}

func TestEntriesAreHalvedToFitPages(t *testing.T) {
	const limit = 300
	entries := randomTree(1, 200)
	pages := encodeToFit(entries, limit)
	if slices.ContainsFunc(pages, func(page []byte) bool { return len(page) > limit }) {
		t.Errorf("one of %d pages is too large", len(pages))
	}
	if got, err := DecodeListing(pages, len(entries), nil); err != nil || !slices.Equal(got, entries) {
		t.Errorf("%d pages came back changed: %v", len(pages), err)
	}
}

// forgedPage returns a page of size bytes with a header of our choice, and noise behind it.
func forgedPage(entries, text, size int) []byte {
	b := append(binary.AppendUvarint(binary.AppendUvarint(nil, uint64(entries)), uint64(text)), 0)
	noise := make([]byte, size-len(b))
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return append(b, noise...)
}

func TestForgedHeadersAreRefusedInLittleMemory(t *testing.T) {
	good := EncodeListing(numberedFiles(3), nil)
	full := forgedPage(maxPageEntries, maxPageText, 1<<15)
	const fullPages = MaxEntries / maxPageEntries
	for name, c := range map[string]struct {
		pages   [][]byte
		entries int
		reason  string
		memory  uint64
	}{
		"a negative count":  {good, -1, "more than", 1 << 16},
		"too many entries":  {good, MaxEntries + 1, "more than", 1 << 16},
		"too many pages":    {make([][]byte, MaxListingPages+1), 1, "more than", 1 << 16},
		"a false count":     {good, MaxEntries, "announced", 1 << 16},
		"an empty page":     {[][]byte{nil}, 0, "malformed", 1 << 16},
		"too large a page":  {[][]byte{forgedPage(1, 1, MaxPageSize+1)}, 1, "malformed", 1 << 16},
		"a small full page": {[][]byte{full[:1400]}, maxPageEntries, "expands", 1 << 16},
		"too much text":     {slices.Repeat([][]byte{forgedPage(1, maxPageText, 1<<15)}, 600), 600, "GiB", 1 << 17},
		"pages of noise":    {slices.Repeat([][]byte{full}, fullPages), fullPages * maxPageEntries, "malformed", 64 << 20},
	} {
		var ok bool
		if used := allocated(func() { ok = refused(c.pages, c.entries, c.reason) }); !ok || used > c.memory {
			t.Errorf("%s: refused as %q: %v, in %d bytes", name, c.reason, ok, used)
		}
	}
}

func TestDecodingValidates(t *testing.T) {
	if !refused(EncodeListing([]Entry{{Path: "../secret"}}, nil), 1, `".."`) {
		t.Error("a path that leads out is accepted")
	}
}

func TestDamagedPagesAreRefused(t *testing.T) {
	entries := randomTree(4, 40)
	page := EncodeListing(entries, nil)[0]
	accepted := 0
	for i := range page {
		if !refused([][]byte{page[:i]}, len(entries), "") {
			t.Errorf("%d of %d bytes are accepted", i, len(page))
		}
		damaged := bytes.Clone(page)
		damaged[i] ^= 1 << (i % 8)
		if _, err := DecodeListing([][]byte{damaged}, len(entries), nil); err == nil {
			accepted++
		}
	}
	if accepted > len(page)/50 { // the page's digest catches the rest
		t.Errorf("%d of %d flipped bits are accepted", accepted, len(page))
	}
}

func TestPageExtensions(t *testing.T) {
	page := EncodeListing(numberedFiles(1), nil)[0]
	for list, want := range map[string]error{"\x02\x01x": nil, "\x03\x01x": field.ErrUnsupported, "\x02\x05x": errBadListing} {
		extended := append(field.AppendPrefixed(bytes.Clone(page[:2]), list), page[3:]...)
		if _, err := DecodeListing([][]byte{extended}, 1, nil); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", list, err, want)
		}
	}
}

func TestTimesCostTheirJitterAndTheirOrder(t *testing.T) {
	const n, jitterBits, orderBits = 4096, 8, 10.6 // log2(n!)/n
	random := rand.New(rand.NewPCG(1, 1))
	entries := numberedFiles(n)
	for i := range entries {
		entries[i].Size = random.Int64N(1 << 8) // so that no page is padded
	}
	size := func() float64 { return float64(len(roundTrip(t, entries)[0])) * 8 / n }
	plain, inOrder := size(), random.Perm(n)
	slices.Sort(inOrder)
	for want, order := range map[float64][]int{jitterBits: inOrder, jitterBits + orderBits: random.Perm(n)} {
		now := int64(1_700_000_000e9)
		for _, i := range order {
			now += 1<<15 + random.Int64N(1<<jitterBits)
			entries[i].MTime = now
		}
		if got := size() - plain; got > want+1 {
			t.Errorf("a time takes %.1f bits, want about %.1f", got, want)
		}
	}
}

func TestOneEntryTakesLittleMemory(t *testing.T) {
	entries := []Entry{{Path: "disk.img", Size: 1 << 30}}
	if used := allocated(func() { roundTrip(t, entries) }); used > 1<<16 {
		t.Errorf("coding one entry both ways takes %d bytes", used)
	}
	if got := ListingSize(entries); got != 30 {
		t.Errorf("ListingSize = %d, want 30", got)
	}
}

func TestListingText(t *testing.T) {
	entries := append(numberedFiles(maxPageEntries+1), Entry{Path: "zlink", Kind: Symlink, Target: "elsewhere"})
	var want int64
	for _, e := range entries {
		want += int64(len(e.Path) + len(e.Target))
	}
	pages := EncodeListing(entries, nil)
	pages[0][len(pages[0])/2] ^= 0xff // only the headers are read
	if got, err := ListingText(pages, len(entries)); got != want || err != nil || len(pages) < 2 {
		t.Errorf("%d pages announce %d bytes, %v; want %d", len(pages), got, err, want)
	}
	if _, err := ListingText(pages, len(entries)+1); !errors.Is(err, errBadListing) {
		t.Errorf("with a wrong count: %v", err)
	}
	if _, err := ListingText([][]byte{pages[0][:1]}, 1); !errors.Is(err, errBadListing) {
		t.Errorf("with a header that is cut short: %v", err)
	}
}

func TestTheOrderOfJobsDoesNotMatter(t *testing.T) {
	jobs := 0
	backwards := func(n int, job func(int) error) (err error) {
		for i := n - 1; i >= 0; i-- {
			jobs++
			err = errors.Join(err, job(i))
		}
		return err
	}
	entries := numberedFiles(maxPageEntries + 1)
	pages := EncodeListing(entries, backwards)
	if !slices.EqualFunc(pages, EncodeListing(entries, nil), slices.Equal) {
		t.Error("the pages differ")
	}
	if got, err := DecodeListing(pages, len(entries), backwards); err != nil || !slices.Equal(got, entries) || jobs != 2*len(pages) {
		t.Errorf("%d entries from %d jobs, %v", len(got), jobs, err)
	}
}

func FuzzDecodeListing(f *testing.F) {
	for seed := range uint64(4) {
		f.Add(EncodeListing(randomTree(seed, 1+5*int(seed)), nil)[0])
	}
	f.Add(forgedPage(20, 200, 100))
	f.Fuzz(func(t *testing.T, page []byte) {
		count, _ := binary.Uvarint(page)
		if entries, err := DecodeListing([][]byte{page}, int(count), nil); err == nil {
			roundTrip(t, entries)
			if size := ListingSize(entries); size > maxExpansion*int64(len(page)) {
				t.Errorf("%d bytes expand to %d", len(page), size)
			}
		}
	})
}

// scatteredFiles returns n numbered files that were written to 1,000 folders in turn.
func scatteredFiles(n int) (entries []Entry) {
	random, now := rand.New(rand.NewPCG(1, 1)), int64(1_700_000_000e9)
	for i := range n {
		folder := fmt.Sprint("part", i%1000)
		if now += 50_000 + random.Int64N(50_000); i < 1000 {
			entries = append(entries, Entry{Path: folder, Kind: Folder, Mode: 0o755, MTime: now})
		}
		entries = append(entries, Entry{Path: fmt.Sprintf("%s/asset-%05d.bin", folder, i), Size: 4000, Mode: 0o644, MTime: now})
	}
	sortEntries(entries)
	return entries
}

func BenchmarkListing(b *testing.B) {
	for name, entries := range map[string][]Entry{"one": randomTree(2, 1), "random": randomTree(2, 10_000), "scattered": scatteredFiles(10_000)} {
		pages := EncodeListing(entries, nil)
		b.Run(name+"/encode", func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				EncodeListing(entries, nil)
			}
		})
		b.Run(name+"/decode", func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := DecodeListing(pages, len(entries), nil); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
