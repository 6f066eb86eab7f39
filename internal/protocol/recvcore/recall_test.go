package recvcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

// killedWhilePublishing returns a subscriber that starts after one that did not live to
// commit, the run that it saved, and that run's sender.
func killedWhilePublishing(t *testing.T) (restarted *rig, saved []byte, s *sender) {
	config := configFor(admission.Policy{Subscribe: true, Trust: trusted})
	config.Receipts = true
	r := startRig(t, config, newDisk())
	r.hold = is[*Commit]
	s = r.unread(smallFile("data", 'a')).sendAll()
	r.wantOutcomes()
	s.rig = startRig(t, config, r.disk)
	return s.rig, only[*Publish](r.jobs)[0].SavedRun, s
}

func (r *rig) recall(saved []byte) {
	r.t.Helper()
	if err := r.core.Recall(r.now, saved); err != nil {
		r.t.Fatal(err)
	}
	r.advance()
}

func TestARecalledTransferFinishesWithoutItsSender(t *testing.T) {
	r, saved, s := killedWhilePublishing(t)
	r.recall(saved)
	if f := r.wantOutcomes("")[0]; f.Receipt == nil || f.Repeat || f.Digest != s.content.offer.End || f.Sender != s.peer.Addr {
		t.Errorf("it finished with %+v", f)
	}
	if r.wait(time.Second); len(r.packets) > 0 {
		t.Errorf("%d reports went to a sender that was not heard", len(r.packets))
	}
	r.wait(2*time.Second, s)
	s.wantTold("")
}

func TestARecalledTransferIsCheckedAgainstTheDisk(t *testing.T) {
	r, saved, s := killedWhilePublishing(t)
	clear(r.disk.blocks)
	r.recall(saved)
	r.wait(time.Second)
	r.wantOutcomes()
	s.sendAll()
	r.wantOutcomes("")
}

func TestARecalledTransferDoesNotUndoANewerOne(t *testing.T) {
	r, saved, s := killedWhilePublishing(t)
	r.senders = s.id
	r.newSender(smallFile("data", 'b')).sendAll().close()
	r.recall(saved)
	r.wantOutcomes("", admission.ErrRollback.Error())
}

func TestRecallRefusesWhatItCannotBelieve(t *testing.T) {
	r, saved, s := killedWhilePublishing(t)
	stream := s.offer
	stream.Stream, stream.ListingPages = true, 0
	for name, data := range map[string][]byte{
		"a damaged record": saved[:len(saved)-1],
		"another run's":    savedRun{id: s.id + 1, signed: s.offer.Sign(signingKey, s.id)}.append(nil),
		"a stream":         savedRun{id: s.id, signed: stream.Sign(signingKey, s.id)}.append(nil),
	} {
		if r.core.Recall(0, data) == nil {
			t.Errorf("%s is recalled", name)
		}
	}
	if r.recall(saved); r.core.Recall(0, saved) == nil {
		t.Error("a run is recalled twice")
	}
	wantCount[Started](t, r.events, 1)
}
