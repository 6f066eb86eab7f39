package admission

import (
	"testing"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
)

// A past is the records that a receiver has written, and its policy.
type past struct {
	policy  Policy
	records Records
}

func keyedPast() *past { return &past{policy: Policy{Key: []byte("key")}} }

// pass returns the offer of a one-way run with this listing and these bytes.
func pass(listing, content string, start int64) *wire.Offer {
	return &wire.Offer{ID: digestOf(listing), End: digestOf(content), Ended: true, OneWay: true, Start: start}
}

// unread returns the offer of a two-way run whose sender does not know its digest yet.
func unread(listing string, start int64) *wire.Offer {
	return &wire.Offer{ID: digestOf(listing), Start: start}
}

// read returns the history of some names, or of "site" if none is given.
func (p *past) read(names ...string) *History {
	if names == nil {
		names = []string{"site"}
	}
	return NewHistory(&p.policy, names, p.records.Read(nil, Keys(names)))
}

// begin does what a transfer does before its first write.
func (p *past) begin(o *wire.Offer, names ...string) *History {
	h := p.read(names...)
	p.records.Write(nil, h.Mark(o, o.End))
	h.SetMarked(o, o.End)
	return h
}

// apply does what a transfer does that succeeds.
func (p *past) apply(o *wire.Offer, names ...string) {
	p.records.Write(nil, p.begin(o, names...).Finish(o.ID, o.End, []wire.Offer{*o}))
}

// writeAsReleased writes a record as the first release did: under the name alone, with no other key.
func (p *past) writeAsReleased(v Version) { p.records.Write(nil, []Update{{[]string{"site"}, v}}) }

// wantCheck checks the verdict on an offer. pinned is the content that it has to prove, if any.
func wantCheck(t *testing.T, h *History, o *wire.Offer, pinned string, want error) {
	t.Helper()
	var wantPin index.Digest
	if pinned != "" {
		wantPin = digestOf(pinned)
	}
	pin, err := h.Check(o)
	if wantError(t, err, want); pin != wantPin {
		t.Errorf("the pin is %v, want that of %q", pin, pinned)
	}
}

func wantApplied(t *testing.T, p *past, o *wire.Offer, want bool) {
	t.Helper()
	if got := p.read().Applied(o); got != want {
		t.Errorf("Applied is %v for the run that began at %d", got, o.Start)
	}
}

func TestNothingGoesBackToOlderContent(t *testing.T) {
	newest := pass("listing", "new", 10)
	for name, write := range map[string]func(*past){
		"finished":                func(p *past) { p.apply(newest) },
		"unfinished":              func(p *past) { p.begin(newest) },
		"finished by the release": func(p *past) { p.writeAsReleased(Version{newest.ID, newest.End, newest.Start}) },
	} {
		t.Run(name, func(t *testing.T) {
			p := keyedPast()
			write(p)
			h := p.read()
			wantCheck(t, h, pass("other", "newer", 11), "", nil)
			wantCheck(t, h, newest, "", nil)
			wantCheck(t, h, pass("other", "as old", 10), "", ErrRollback)
			wantCheck(t, h, unread("other", 9), "", ErrRollback)
			wantCheck(t, h, pass("listing", "old", 9), "", ErrRollback)
			wantCheck(t, h, pass("listing", "new", 9), "new", nil)
			wantCheck(t, h, unread("listing", 9), "new", nil)
			if !h.Older(unread("listing", 9)) || h.Older(newest) {
				t.Error("only a run that began before the newest is older")
			}

			p.policy = Policy{}
			if wantCheck(t, p.read(), pass("other", "old", 9), "", nil); p.read().Older(unread("other", 9)) {
				t.Error("a start time is believed that anyone could have made up")
			}
		})
	}
}

func TestAnUnfinishedTransferOfUnknownBytesKeepsOutAllThatIsOlder(t *testing.T) {
	for name, write := range map[string]func(*past){
		"begun before it was read": func(p *past) { p.begin(unread("listing", 10)) },
		"begun by the release":     func(p *past) { p.writeAsReleased(Version{ID: digestOf("listing"), Start: 10}) },
		"begun by the release after an older one": func(p *past) {
			p.begin(pass("listing", "old", 5))
			p.writeAsReleased(Version{ID: digestOf("listing"), Start: 10})
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := keyedPast()
			write(p)
			wantCheck(t, p.read(), unread("listing", 9), "", ErrRollback)
			wantCheck(t, p.read(), pass("listing", "old", 9), "", ErrRollback)
			wantCheck(t, p.read(), unread("listing", 10), "", nil)
		})
	}
}

func TestAFinishedTransferPinsTheDigestThatItProved(t *testing.T) {
	p, o := keyedPast(), unread("listing", 10)
	p.records.Write(nil, p.begin(o).Finish(o.ID, digestOf("new"), []wire.Offer{*o}))
	wantCheck(t, p.read(), unread("listing", 9), "new", nil)
}

func TestEveryNameIsGuarded(t *testing.T) {
	p := keyedPast()
	p.apply(pass("first", "first", 10), "readme", "site")
	wantCheck(t, p.read("about", "site"), pass("second", "second", 9), "", ErrRollback)
	wantCheck(t, p.read("about"), pass("second", "second", 9), "", nil)

	// What began under the first name says nothing of another transfer that began under the second.
	p.begin(pass("third", "third", 20), "readme", "site")
	p.begin(unread("fourth", 20), "site")
	wantCheck(t, p.read("readme", "site"), pass("third", "third", 19), "", ErrRollback)
}

func TestAnEmptyHistoryRefusesNoStartTime(t *testing.T) {
	h, o := keyedPast().read(), pass("listing", "content", -5)
	if wantCheck(t, h, o, "", nil); h.Older(o) || h.Marked(o) {
		t.Errorf("Older is %v and Marked is %v", h.Older(o), h.Marked(o))
	}
}

func TestOnlyTheVeryRunCountsAsApplied(t *testing.T) {
	applied, twoWay := pass("listing", "content", 10), pass("listing", "content", 10)
	twoWay.OneWay = false
	for name, write := range map[string]func(*past){
		"now":            func(p *past) { p.apply(applied) },
		"by the release": func(p *past) { p.writeAsReleased(Version{applied.ID, applied.End, applied.Start}) },
	} {
		t.Run(name, func(t *testing.T) {
			p := &past{}
			write(p)
			for _, unfinished := range []*wire.Offer{unread("next", 20), unread("last", 30)} {
				wantApplied(t, p, applied, true)
				wantApplied(t, p, twoWay, false)
				wantApplied(t, p, pass("listing", "content", 11), false)
				wantApplied(t, p, pass("listing", "other", 10), false)
				wantApplied(t, p, pass("other", "content", 10), false)
				if h := p.read(); !h.Repeats(applied.End) || h.Repeats(digestOf("other")) {
					t.Error("only the content that finished last is a repeat")
				}
				p.begin(unfinished)
			}
			wantApplied(t, p, applied, true)
		})
	}
}

func TestAnUnfinishedRunIsNotApplied(t *testing.T) {
	p, o := &past{}, pass("listing", "content", 10)
	p.begin(o)
	wantApplied(t, p, o, false)
	wantApplied(t, p, &wire.Offer{Stream: true}, false) // its id equals that of a missing record
	if updates := p.read().Mark(o, o.End); len(updates) != 2 {
		t.Errorf("nothing has finished, and the updates are %v", updates)
	}
}

func TestAStreamIsAppliedOnceEvenBeforeItsEndIsHeard(t *testing.T) {
	p := &past{}
	p.apply(&wire.Offer{ID: digestOf("stream"), Stream: true, Ended: true, End: digestOf("content"), Start: 10})
	p.apply(pass("listing", "later", 20))
	wantApplied(t, p, &wire.Offer{ID: digestOf("stream"), Stream: true, Start: 10}, true)
	wantApplied(t, p, &wire.Offer{ID: digestOf("another"), Stream: true, Start: 10}, false)
}

func TestTheLatestRunsAreRemembered(t *testing.T) {
	const runs = keptRuns + 3
	p := &past{}
	for start := int64(1); start <= runs; start++ {
		p.apply(pass("listing", "content", start))
	}
	// None of these takes a place: a run that has one, a two-way run, and one that announced other bytes.
	last, twoWay := pass("listing", "content", runs), pass("listing", "content", runs+1)
	twoWay.OneWay = false
	p.records.Write(nil, p.begin(last).Finish(last.ID, last.End, []wire.Offer{*last, *twoWay, *pass("listing", "other", runs+2)}))
	for start := int64(1); start <= runs+2; start++ {
		wantApplied(t, p, pass("listing", "content", start), runs-keptRuns < start && start <= runs)
	}
}

func TestEachRunOfATransferIsRememberedWhileThereIsRoom(t *testing.T) {
	var offers []wire.Offer
	for start := range int64(keptRuns + 1) {
		offers = append(offers, *pass("listing", "content", 100-start))
	}
	p := &past{}
	p.records.Write(nil, p.begin(&offers[0]).Finish(offers[0].ID, offers[0].End, offers))
	for i := range offers {
		wantApplied(t, p, &offers[i], i < keptRuns)
	}
}

func TestALaterRunIsMarkedAgain(t *testing.T) {
	h := keyedPast().begin(unread("listing", 10))
	if !h.Marked(unread("listing", 9)) || !h.Marked(unread("listing", 10)) || h.Marked(unread("listing", 11)) {
		t.Error("a mark should stand for its own run and for older ones alone")
	}
}

func TestAnOlderRunOfTheNewestContentDoesNotLowerTheGuard(t *testing.T) {
	p := keyedPast()
	p.apply(pass("listing", "new", 10))
	p.begin(pass("listing", "new", 5))
	wantCheck(t, p.read(), pass("other", "old", 7), "", ErrRollback)
	p.apply(pass("listing", "new", 5))
	wantCheck(t, p.read(), pass("other", "old", 7), "", ErrRollback)
}

func TestTheFloorOnlyRises(t *testing.T) {
	h := keyedPast().read()
	h.RaiseFloor(unread("listing", 10))
	h.RaiseFloor(unread("listing", 5))
	if !h.Older(unread("listing", 9)) || h.Older(unread("listing", 10)) {
		t.Errorf("the floor is %d", h.floor)
	}
}

// KeepsOut foretells what Check would say in another process.
func TestAMarkKeepsOutOlderRunsOfOtherContent(t *testing.T) {
	for _, p := range []*past{keyedPast(), {}} {
		h := p.begin(pass("listing", "new", 10))
		for _, o := range []*wire.Offer{pass("listing", "old", 9), pass("listing", "new", 9), pass("listing", "old", 10)} {
			if _, err := p.read().Check(o); h.KeepsOut(o, o.End) != (err != nil) {
				t.Errorf("KeepsOut is %v for a run that began at %d, and Check returns %v", h.KeepsOut(o, o.End), o.Start, err)
			}
		}
	}
}
