package pages

import (
	"errors"
	"testing"

	"downpour/internal/protocol/index"
)

var errPinned = errors.New("it is not the pinned content")

func TestAnAnnouncedDigestMustBeThatOfTheIndex(t *testing.T) {
	c := version("aa")
	claim := version("ab").ended()
	for name, run := range map[string]func(*sender){
		"announced first": func(s *sender) { s.index.Announced(s.source, claim); s.sendAll() },
		"announced last":  func(s *sender) { s.sendAll().index.Announced(s.source, claim) },
	} {
		t.Run(name, func(t *testing.T) {
			x := c.newIndex(Config{})
			s := follow(t, x, c)
			run(s)
			s.wantAgrees(false)
			x.Pin(claim.End, errPinned)
			wantError(t, x, ErrWrongEnd) // the first error stands
		})
	}
}

func TestAPinHoldsBackEverythingUntilTheWholeIndexGivesIt(t *testing.T) {
	c := version("aa")
	for letters, want := range map[string]error{"aa": nil, "ab": errPinned} {
		pin := version(letters).end
		before, after := c.newIndex(Config{}), c.newIndex(Config{})
		if _, pinned := before.Pinned(); pinned || !before.Proved() {
			t.Error("an index with no pin holds blocks back")
		}
		before.Pin(pin, errPinned)
		s := follow(t, before, c).send(firstListing, secondListing, firstRecords)
		if got, pinned := before.Pinned(); !pinned || got != pin || before.Proved() {
			t.Error("the pin is proved while a page is missing")
		}
		s.send(lastRecords)
		follow(t, after, c).sendAll()
		after.Pin(pin, errPinned)
		for _, x := range []*Index{before, after} {
			if wantError(t, x, want); x.Proved() != (want == nil) {
				t.Errorf("Proved is %v under the pin of %q", x.Proved(), letters)
			}
			if x.Forget(); x.Proved() {
				t.Error("the pin is proved by pages that are forgotten")
			}
		}
	}
}

func TestTheWordOfTwoRunsDoesNotAddUp(t *testing.T) {
	x := version("aa").newIndex(Config{})
	first := follow(t, x, version("aa")).send(firstListing, secondListing, firstRecords)
	second := follow(t, x, version("bb")).send(lastRecords)
	first.wantAgrees(false)
	second.wantAgrees(false)
	if vouched := x.Vouched(); !vouched(0, lastBlock) || !vouched(lastBlock, lastBlock+1) || vouched(lastBlock-1, lastBlock+1) {
		t.Error("only the blocks on one run's pages should be vouched for")
	}
}

func TestVouchedIsASnapshotOfTheRunsThatAreFollowed(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	s := follow(t, x, c).send(firstRecords)
	earlier := x.Vouched()
	if s.send(lastRecords); earlier(0, lastBlock+1) || !x.Vouched()(0, lastBlock+1) {
		t.Error("only a new test should know of the new page")
	}
	if x.Drop(s.source); x.Vouched()(0, 1) {
		t.Error("the word of a run that was dropped still counts")
	}
	wantRecord(t, x, 0, 'a')
}

func wantReleased(t *testing.T, x *Index, block uint32, want bool) {
	t.Helper()
	if r, got := x.Release(block); got != want || got && r.Digest != blockDigest(block, 'a') {
		t.Errorf("Release(%d) returns %v and %v", block, r, got)
	}
}

func TestAStoreTakesAnyBlockThatHasARecord(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{})
	follow(t, x, c).send(lastRecords)
	wantReleased(t, x, 0, false)
	x.Written(lastBlock)
	wantReleased(t, x, lastBlock, true)
}

func TestAPipeTakesABlockOnceOneRunHasVouchedForAllUpToIt(t *testing.T) {
	c := version("aa")
	x := c.newIndex(Config{InOrder: true})
	first := follow(t, x, c).send(firstRecords)
	wantReleased(t, x, 0, false)
	first.send(firstListing, secondListing)
	wantReleased(t, x, 0, true)
	second := follow(t, x, c).send(lastRecords)
	wantReleased(t, x, lastBlock, false)
	second.send(firstRecords)
	wantReleased(t, x, lastBlock, true)
	wantReleased(t, x, lastBlock+1, false)
}

func newStream() *content {
	return newContent(0, 2, 2*index.BlockSize, [][]byte{records(0, 1, 'a'), records(1, 1, 'a')})
}

func TestAStreamLetsGoOfItsPagesAndStillProvesItsEnd(t *testing.T) {
	c := newStream()
	x := c.newIndex(Config{InOrder: true})
	s := follow(t, x, c)
	for block := range uint32(2) {
		wantReleased(t, x, block, false)
		s.send(block)
		wantReleased(t, x, block, true)
		if x.Written(block); len(x.whole) > 0 {
			t.Errorf("the page of block %d is kept", block)
		}
	}
	s.wantAgrees(false)
	x.Announced(s.source, c.ended())
	s.wantAgrees(true)
	if wantError(t, x, nil); len(x.whole) > 0 {
		t.Error("the end has brought pages back")
	}
}

func TestAStreamMayHaveNoGap(t *testing.T) {
	c := newStream()
	c.pages[1] = index.AppendRecords(nil, 1, []index.Record{{Offset: index.BlockSize + 1, Length: 1}})
	x := c.newIndex(Config{InOrder: true})
	follow(t, x, c).send(0, 1)
	x.Written(0)
	wantReleased(t, x, 1, false)
	wantError(t, x, index.ErrBadRecords)
}
