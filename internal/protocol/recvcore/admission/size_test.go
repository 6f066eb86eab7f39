package admission

import (
	"fmt"
	"slices"
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

const mib = 1 << 20

func TestCheckOffer(t *testing.T) {
	const tooMany, onDisk = "more pages or blocks", "on disk"
	limited, mostEntries := Policy{MaxSize: mib}, (mib+diskSlack)/diskUnit
	for name, c := range map[string]struct {
		policy  Policy
		offer   wire.Offer
		refusal string
	}{
		"no limit":                    {Policy{}, wire.Offer{Entries: index.MaxEntries, Bytes: index.MaxBytes}, ""},
		"one entry for a pipe":        {Policy{Pipe: true}, wire.Offer{Entries: 1}, ""},
		"two entries for a pipe":      {Policy{Pipe: true}, wire.Offer{Entries: 2}, "a single file"},
		"a page for each entry":       {Policy{}, wire.Offer{Entries: 2, ListingPages: 2}, ""},
		"a page without an entry":     {Policy{}, wire.Offer{Entries: 2, ListingPages: 3}, tooMany},
		"a short block for each file": {Policy{}, wire.Offer{Entries: 2, Bytes: 3*mib + 2, Blocks: 5}, ""},
		"a block without a file":      {Policy{}, wire.Offer{Entries: 2, Bytes: 3*mib + 2, Blocks: 6}, tooMany},
		"a stream of short blocks":    {Policy{}, wire.Offer{Entries: 1, Bytes: 100, Blocks: 100, Stream: true}, ""},
		"exactly the limit":           {limited, wire.Offer{Entries: 1, Bytes: mib}, ""},
		"a byte too many":             {limited, wire.Offer{Entries: 1, Bytes: mib + 1}, "has 1048577 bytes"},
		"as many entries as fit":      {limited, wire.Offer{Entries: mostEntries}, ""},
		"an entry too many":           {limited, wire.Offer{Entries: mostEntries + 1}, onDisk},
	} {
		t.Run(name, func(t *testing.T) { wantText(t, c.policy.CheckOffer(&c.offer), c.refusal) })
	}
}

func offerFor(l *Listing) wire.Offer {
	return wire.Offer{
		Name: l.Names[0], Several: len(l.Names) > 1, Entries: len(l.Layout.Entries), Blocks: l.Layout.Blocks(), Bytes: l.Layout.Bytes(),
	}
}

func TestAListingNamesItsTopLevelInOrder(t *testing.T) {
	l := NewListing([]index.Entry{{Path: "urgent"}, {Path: "site", Kind: index.Folder, Class: 1}, {Path: "site/page", Class: 1}})
	if !slices.Equal(l.Names, []string{"site", "urgent"}) {
		t.Errorf("the names are %q", l.Names)
	}
}

func TestAListingMustBeWhatWasAnnounced(t *testing.T) {
	one, two := NewListing([]index.Entry{{Path: "a", Size: 10}}), NewListing([]index.Entry{{Path: "a", Size: 10}, {Path: "b"}})
	for name, change := range map[string]func(*wire.Offer){
		"blocks":  func(o *wire.Offer) { o.Blocks++ },
		"bytes":   func(o *wire.Offer) { o.Bytes-- },
		"name":    func(o *wire.Offer) { o.Name = "b" },
		"several": func(o *wire.Offer) { o.Several = !o.Several },
	} {
		t.Run(name, func(t *testing.T) {
			for _, l := range []*Listing{one, two} {
				o := offerFor(l)
				wantError(t, new(Policy).CheckListing(&o, l), nil)
				change(&o)
				wantError(t, new(Policy).CheckListing(&o, l), errMismatch)
			}
		})
	}
}

func TestOnlyAFileGoesToAPipe(t *testing.T) {
	for kind, want := range map[index.Kind]error{index.File: nil, index.Folder: errNotOneFile, index.Symlink: errNotOneFile} {
		l := NewListing([]index.Entry{{Path: "a", Kind: kind}})
		o := offerFor(l)
		wantError(t, (&Policy{Pipe: true}).CheckListing(&o, l), want)
		wantError(t, new(Policy).CheckListing(&o, l), nil)
	}
}

func TestAListingIsChargedForWhatItTakesOnDisk(t *testing.T) {
	const fit = (mib + diskSlack) / diskUnit
	for name, c := range map[string]struct {
		entry index.Entry
		most  int
	}{
		"folders":                {index.Entry{Kind: index.Folder}, fit},
		"files of one unit":      {index.Entry{Size: diskUnit}, fit},
		"files of a byte more":   {index.Entry{Size: diskUnit + 1}, fit / 2},
		"files of all the limit": {index.Entry{Size: mib}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			for count, refusal := range map[int]string{c.most: "", c.most + 1: "on disk"} {
				entries := slices.Repeat([]index.Entry{c.entry}, count)
				for i := range entries {
					entries[i].Path = fmt.Sprintf("%04d", i)
				}
				l := NewListing(entries)
				o := offerFor(l)
				wantText(t, (&Policy{MaxSize: mib}).CheckListing(&o, l), refusal)
			}
		})
	}
}
