package recvcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
)

var signedSubscriber = admission.Policy{Subscribe: true, Trust: trusted}

func (r *rig) newLoop(c *content) *sender {
	s := r.newSender(c)
	s.offer.OneWay, s.offer.Loop = true, true
	return s
}

// restartReceiver gives a sender's packets to a new core with the same disk.
func (s *sender) restartReceiver() *rig {
	s.rig = startRig(s.rig.t, s.rig.config, s.rig.disk)
	return s.rig
}

func TestAnOlderRunFinishesAFileThatALaterOneOnlyStaged(t *testing.T) {
	r := newRig(t, signedSubscriber)
	c := sparseFile('a', 20)
	older := r.newSender(c)
	r.unread(c).announce().sendPage(0).sendPage(1).sendBlock(0)
	r = older.restartReceiver()
	older.sendAll()
	r.wantOutcomes("")
}

func TestAnOlderRunOfTheSameContentIsTakenOnceTheLaterOneHasToldItsDigest(t *testing.T) {
	r := newRig(t, signedSubscriber)
	c := manyBlocks('a', 3)
	older, later := r.newSender(c), r.unread(c)
	later.announce().sendIndex().sendBlock(0)
	later.offer.Ended, later.offer.End = true, c.offer.End
	later.announce()
	r = older.restartReceiver()
	older.sendAll()
	r.wantOutcomes("")
}

func TestADigestOfZerosIsMarkedOnce(t *testing.T) {
	r := newRig(t, signedSubscriber)
	s := r.newSender(manyBlocks('a', 3))
	s.offer.End = index.Digest{}
	s.announce().sendPage(0)
	wantCount[*WriteHistory](t, r.jobs, 1)
}

func TestAnOpenLoopFinishesBeforeALaterTransferOfOneOfItsNames(t *testing.T) {
	r := newRig(t, admission.Policy{Subscribe: true})
	loop := r.newLoop(newContent('a', index.Entry{Path: "data", Size: 10}, index.Entry{Path: "notes", Size: 10}))
	loop.announce().sendIndex()
	later := r.newSender(smallFile("notes", 'b')).announce().sendIndex()
	r.wait(time.Second, loop, later)
	loop.sendBlocks()
	later.sendBlocks()
	r.wantOutcomes("", "")
	r.wantWritten(loop.content, later.content)
}

func TestATransferThatIsTooLargeDisplacesNoLoop(t *testing.T) {
	r := newRig(t, admission.Policy{Subscribe: true, MaxSize: mib})
	loop := r.newLoop(smallFile("data", 'a')).announce().sendIndex()
	large := r.newSender(sparseFile('b', 2)).announce()
	r.wait(time.Second, loop, large)
	large.wantTold("--max-size")
	loop.sendBlocks()
	r.wantOutcomes("--max-size", "")
}

func TestAllNamesShareADevice(t *testing.T) {
	policy := signedSubscriber
	policy.Device = true
	r := newRig(t, policy)
	oldest := r.newLoop(smallFile("image-0", 'z'))
	first := r.newSender(smallFile("image-1", 'a')).announce().sendIndex()
	second := r.newSender(smallFile("image-2", 'b')).sendAll()
	r.wantWritten()
	first.sendBlocks().close()
	second.close()
	r.wantWritten(first.content, second.content)
	oldest.sendAll()
	r.wantOutcomes("", "", admission.ErrRollback.Error())
}

func TestADeviceIsMarkedBeforeItsFirstBlock(t *testing.T) {
	policy := signedSubscriber
	policy.Device = true
	r := newRig(t, policy)
	r.hold = is[*WriteHistory]
	r.newSender(sparseFile('a', 20)).announce().sendPage(0).sendPage(1).sendBlock(0)
	wantCount[*Block](t, r.jobs, 0)
}

func TestARecalledLoopGetsItsReceiptThoughTheHistoryHasIt(t *testing.T) {
	config := configFor(signedSubscriber)
	config.Receipts = true
	r := startRig(t, config, newDisk())
	loop := r.newLoop(smallFile("data", 'a')).sendAll()
	saved := only[*Publish](r.jobs)[0].SavedRun
	r = loop.restartReceiver()
	r.recall(saved)
	wantCount[*Commit](t, r.jobs, 1)
}

func TestSymbolsOfEarlierVersionsDoNotPileUpPastMaxSize(t *testing.T) {
	for count, discarded := range map[int]int{500: 0, 5000: 1} {
		r := newRig(t, admission.Policy{MaxSize: mib})
		r.hold = is[*Open]
		s := r.newSender(smallFile("data", 'a')).announce()
		r.held[0].(*Open).Symbols = []blocks.Kept{{Digest: index.Digest{1}, SymbolSize: symbolSize, Count: count}}
		r.release(nil)
		r.wait(time.Second, s)
		if got := only[*Checkpoint](r.jobs)[0].Discard; len(got) != discarded {
			t.Errorf("of %d symbols, those of %d blocks are discarded", count, len(got))
		}
	}
}

// The history can be removed while a state waits for its sender to hear of the success.
func TestWhatAStateHasHandedOverIsARepeatWithoutTheHistory(t *testing.T) {
	r := newRig(t, signedSubscriber)
	r.hold = is[*Publish]
	r.newSender(smallFile("data", 'a')).sendAll()
	r.held[0].(*Publish).Committed = true
	if r.release(nil); !r.wantOutcomes("")[0].Repeat {
		t.Error("it counts as new")
	}
}
