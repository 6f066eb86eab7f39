package recvcore

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
)

// fullRecords returns a page that claims full blocks. With padding, each record has an extension of so many bytes.
func fullRecords(first, end uint32, padding int) []byte {
	var records []index.Record
	for block := first; block < end; block++ {
		records = append(records, index.Record{Offset: int64(block) * index.BlockSize, Length: index.BlockSize, Digest: index.Digest{byte(block)}})
	}
	page := index.AppendRecords(nil, first, records)
	if padding > 0 {
		page[len(page)-len(index.Digest{})-1] |= 2 // the flag for extensions
		page = field.AppendPrefixed(page, field.AppendPrefixed([]byte{2}, make([]byte, padding)))
	}
	return page
}

func TestAnOfferOfOneByteStoresNextToNothingWhileItsListingIsWithheld(t *testing.T) {
	for name, c := range map[string]struct {
		entries, blocks, padding int
		maxSize                  int64
		outcomes                 []string
	}{
		"a full block":                {entries: 1, blocks: 1},
		"a block for each entry":      {entries: 16, blocks: 16},
		"more blocks than entries":    {entries: 1, blocks: 16, outcomes: []string{"more pages or blocks"}},
		"records beyond the max size": {entries: 16, blocks: 16, maxSize: mib, outcomes: []string{"--max-size allows"}},
		"a huge page":                 {entries: 1, blocks: 1, padding: mib - 100, outcomes: []string{"far larger"}},
		"many large pages":            {entries: 32, blocks: 32, padding: 300 << 10, outcomes: []string{"far larger"}},
	} {
		t.Run(name, func(t *testing.T) {
			claimed := &content{pages: [][]byte{nil}, offer: wire.Offer{
				Name: "data", Bytes: 1, Entries: c.entries, Blocks: uint32(c.blocks), ListingPages: 1, SymbolSize: wire.MaxSymbolSize,
			}}
			r := newRig(t, admission.Policy{Subscribe: true, MaxSize: c.maxSize})
			s := r.newSender(claimed).announce()
			for page := uint32(1); page < s.offer.PageLimit(); page++ {
				first, end := s.offer.BlocksOf(page)
				claimed.pages = append(claimed.pages, fullRecords(first, end, c.padding))
				s.sendPage(page)
			}
			symbol := wire.Block{Symbol: make([]byte, wire.MaxSymbolSize)}
			for range 10 {
				for range 10 * c.blocks {
					symbol.ID, symbol.Number = symbol.ID+1, symbol.ID%uint32(c.blocks)
					s.send(wire.KindBlock, symbol.Append(nil))
				}
				r.wait(2*checkpointEvery, s)
			}
			r.wantOutcomes(c.outcomes...)
			r.stop()
			// Each entry may have a long path, and so counts for some of the limit.
			if d := r.disk; d.symbolBytes > 256<<10+c.blocks<<12 || d.pageBytes > 256<<10+c.entries<<14 {
				t.Errorf("%d bytes of symbols and %d of pages were stored", d.symbolBytes, d.pageBytes)
			}
			wantCount[*Block](t, r.jobs, 0)
		})
	}
}

// longPaths returns empty files with paths of about 4 KiB, which take so many MiB together.
func longPaths(mebibytes int) *content {
	var entries []index.Entry
	path := "deep"
	for range 15 {
		entries = append(entries, index.Entry{Path: path, Kind: index.Folder})
		path += "/" + strings.Repeat("x", index.MaxName)
	}
	for i := range mebibytes * mib / len(path) {
		entries = append(entries, index.Entry{Path: fmt.Sprintf("%s%05d", path[:len(path)-5], i)})
	}
	return newContent(0, entries...)
}

func TestLongPathsThatDoNotFitTheMemoryAreRefusedBeforeDecoding(t *testing.T) {
	c, config := longPaths(2), configFor(subscriber)
	config.Memory = 4 * mib
	r := startRig(t, config, newDisk())
	r.newSender(c).sendAll()
	refusal := r.wantOutcomes("more than --memory has room for")[0].Err
	wantCount[*DecodeListing](t, r.jobs, 0)

	advice := regexp.MustCompile(`at least (\d+) MiB`).FindStringSubmatch(refusal.Error())
	if advice == nil {
		t.Fatalf("there is no advice in %q", refusal)
	}
	advised, _ := strconv.ParseInt(advice[1], 10, 64)
	config.Memory = advised * mib
	r = startRig(t, config, newDisk())
	// The second transfer fits only if the first has given its memory back.
	for range 2 {
		r.newSender(c).sendAll().close()
	}
	r.wantOutcomes("", "")
}

func TestMaxSizeCountsFolders(t *testing.T) {
	entries := []index.Entry{{Path: "tree", Kind: index.Folder}}
	for i := range 1000 {
		entries = append(entries, index.Entry{Path: fmt.Sprintf("tree/%04d", i), Kind: index.Folder})
	}
	r := newRig(t, admission.Policy{MaxSize: mib})
	s := r.newSender(newContent(0, entries...)).sendAll()
	r.wait(time.Second, s)
	r.wantOutcomes("1001 files and folders")
	s.wantTold("--max-size")
	wantCount[*Open](t, r.jobs, 0)
}

func TestMaxSizeLetsInAFileOfJustThatSize(t *testing.T) {
	c := smallFile("data", 'a')
	for maxSize, outcome := range map[int64]string{c.offer.Bytes: "", c.offer.Bytes - 1: "--max-size allows"} {
		r := newRig(t, admission.Policy{MaxSize: maxSize})
		r.newSender(c).sendAll()
		r.wantOutcomes(outcome)
	}
}
