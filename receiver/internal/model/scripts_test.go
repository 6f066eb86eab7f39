package model

import (
	"testing"
	"time"

	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
)

// The pieces of a wide folder that scripts hold back.
var (
	firstRecords = piece{wire.KindPage, 1}
	lastRecords  = piece{wire.KindPage, 2}
	oneBlock     = piece{wire.KindBlock, 3}
)

// TestScripts plays histories that take too many steps in a row for chance to find
// them often. A script takes the place of the noise, and all the same rules hold.
func TestScripts(t *testing.T) {
	keyed := scenario{policy: admission.Policy{Subscribe: true, Key: groupKey}, receipts: true}
	open := scenario{policy: admission.Policy{Subscribe: true}}
	pinned := scenario{policy: admission.Policy{Only: wide(1).offer.End.String()}, chosenBy: byDigest, chosen: wide(1)}
	for _, test := range []struct {
		name     string
		scenario scenario
		script   func(*world)
	}{
		{"an older run wakes after a later one has died", keyed, olderRunWakes},
		{"an older run offers a page that the index has forgotten", keyed, olderRunFillsAGap},
		{"an older run is heard together with a new one", keyed, olderRunHasCompany},
		{"a kill comes while a run that is not the latest is published", keyed, killedUnderALaterMark},
		{"a later run sleeps through the success of another", open, laterRunSleeps},
		{"an applied loop is heard together with a new run", open, appliedLoopHasCompany},
		{"a liar disputes an index that has proved the pin", pinned, liarDisputesThePin},
	} {
		t.Run(test.name, func(t *testing.T) {
			folder, sc := scratchFolder(t), test.scenario
			sc.overwrite, sc.timeout, sc.sameTimes = true, 10*time.Second, 1
			sc.shapes, sc.symbolSizes = []shape{wideFolder}, []int{wire.MinSymbolSize}
			for seed := range uint64(5) {
				w := newWorld(seed, folder, tally{})
				w.scenario = sc
				if failure := w.play(test.script); failure != "" {
					t.Fatalf("%s\n%s", w.history(), failure)
				}
			}
		})
	}
}

func wide(number int) *content { return version{wideFolder, number, true}.content() }

// sendAllBut starts a quick sender that holds some pieces back. If it is still reading, it stays so.
func (w *world) sendAllBut(c *content, m mode, held ...piece) *sender {
	s := w.startSender(c, m)
	s.gap, s.perTurn, s.blocked, s.unblockAt = 100*time.Millisecond, 20, map[piece]bool{}, time.Hour
	if m == twoWayUnread {
		s.readAt = time.Hour
	}
	for _, p := range held {
		s.blocked[p] = true
	}
	return s
}

func olderRunWakes(w *world) {
	w.sendAllBut(wide(0), twoWayUnread).suspend(5 * time.Second)
	later := w.sendAllBut(wide(1), twoWayUnread, oneBlock)
	w.runFor(2 * time.Second)
	later.kill()
	w.runFor(6 * time.Second)
}

func olderRunFillsAGap(w *world) {
	w.sendAllBut(wide(0), twoWayUnread, firstRecords).suspend(5 * time.Second)
	second := w.sendAllBut(wide(1), twoWayUnread, oneBlock)
	w.runFor(2 * time.Second)
	second.kill()
	w.sendAllBut(wide(3), twoWayUnread, lastRecords)
	w.runFor(6 * time.Second)
}

func olderRunHasCompany(w *world) {
	older := w.sendAllBut(wide(0), twoWayUnread)
	older.suspend(2 * time.Second)
	w.sendAllBut(wide(1), twoWay)
	w.runFor(2 * time.Second)
	later := w.sendAllBut(wide(3), twoWayUnread, firstRecords, lastRecords)
	for _, s := range []*sender{older, later} {
		w.transmit(s, []burst{s.announcement()})
	}
	w.runFor(2 * time.Second)
}

func killedUnderALaterMark(w *world) {
	first := w.sendAllBut(wide(0), twoWayUnread, oneBlock)
	later := w.sendAllBut(wide(1), twoWayUnread, firstRecords, lastRecords)
	w.runFor(time.Second)
	later.kill()
	clear(first.blocked)
	w.noise.traps = []trap{{moment{job: "Publish"}, w.killReceiver}}
	if w.runFor(2 * time.Second); w.receipts.owed() == "" {
		broken("the script has not left a receipt owing")
	}
}

func laterRunSleeps(w *world) {
	first := w.sendAllBut(wide(0), twoWayUnread, oneBlock)
	later := w.sendAllBut(wide(1), twoWayUnread, firstRecords, lastRecords)
	w.runFor(time.Second)
	later.suspend(4 * time.Second)
	clear(first.blocked)
	clear(later.blocked)
	if !w.runUntil(10*time.Second, func() bool { return first.toldDone && later.toldDone }) {
		broken("the two senders were not both served")
	}
}

func appliedLoopHasCompany(w *world) {
	applied := w.sendAllBut(wide(0), loop)
	w.runFor(time.Second)
	w.killReceiver()
	w.removeAllFiles()
	later := w.sendAllBut(wide(1), twoWayUnread, firstRecords, lastRecords)
	w.startReceiver()
	for _, s := range []*sender{applied, later} {
		w.transmit(s, []burst{s.announcement()})
	}
	w.runFor(2 * time.Second)
}

func liarDisputesThePin(w *world) {
	honest := w.sendAllBut(wide(1), twoWay, lastRecords, oneBlock)
	liar := w.sendAllBut(wide(0), twoWay, firstRecords, lastRecords)
	liar.lie(wide(1), byDigest)
	w.runFor(time.Second)
	delete(honest.blocked, lastRecords)
	w.runFor(2 * time.Second)
	clear(liar.blocked)
	w.runFor(2 * time.Second)
}
