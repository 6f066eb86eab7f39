package recvcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
)

// unread returns a sender that does not know its digest yet, and so joins any transfer with its listing.
func (r *rig) unread(c *content) *sender {
	s := r.newSender(c)
	s.offer.Ended, s.offer.End = false, index.Digest{}
	return s
}

func TestADismissedSenderIsToldWhy(t *testing.T) {
	for name, c := range map[string]struct {
		policy admission.Policy
		// first is the run that is heard first, and winner the one whose bytes are written. Run 0 is the older.
		first, winner int
		why           error
	}{
		"the older came first":        {subscriber, 0, 1, admission.ErrOutdated},
		"the older came last":         {subscriber, 1, 1, errOtherContent},
		"the older is a replay":       {admission.Policy{Subscribe: true, Trust: trusted}, 1, 1, admission.ErrRollback},
		"a pipe has begun with older": {admission.Policy{Pipe: true}, 0, 0, errOtherContent},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.policy)
			senders := []*sender{r.unread(smallFile("data", 'a')), r.unread(smallFile("data", 'b'))}
			senders[c.first].announce().sendIndex()
			senders[1-c.first].announce().sendIndex()
			r.wait(time.Second, senders...)
			winner, loser := senders[c.winner], senders[1-c.winner]
			loser.wantTold(c.why.Error())

			loser.sendAll()
			r.wait(time.Second, senders...)
			winner.sendAll()
			r.wait(time.Second, senders...)
			winner.wantTold("")
			r.wantOutcomes("")
			r.wantWritten(winner.content)
			r.wantOneNotice(loser.peer.Addr.String() + " is ignored: " + c.why.Error())
		})
	}
}

func TestASenderIsToldOfASuccessOnlyForItsOwnBytes(t *testing.T) {
	r := newRig(t, admission.Policy{})
	other := r.unread(smallFile("data", 'b')).announce()
	s := r.unread(smallFile("data", 'a')).sendAll()
	r.wait(time.Second, s, other)
	if s.wantTold(""); other.lastReport().Done {
		t.Error("a sender that has vouched for nothing was told of a success")
	}
	other.sendIndex()
	r.wait(time.Second, s, other)
	other.wantTold(errOtherContent.Error())
}

func TestANewRunHasWrittenFilesCheckedAgain(t *testing.T) {
	r, c := newRig(t, subscriber), manyBlocks('a', 2)
	r.newSender(c).announce().sendIndex().sendBlock(0).close()
	clear(r.disk.blocks)
	s := r.newSender(c).announce().sendIndex().sendBlock(1)
	r.wantOutcomes()
	s.sendBlock(0)
	r.wantOutcomes("")
}

func TestWhichRunsJoinATransferWithAPinnedDigest(t *testing.T) {
	newest, other := manyBlocks('a', 3), manyBlocks('b', 3)
	const earlier, later = 1, 3
	for name, c := range map[string]struct {
		// told says that the pinned run has announced its digest.
		told    bool
		content *content
		ended   bool
		start   int64
		want    bool
	}{
		"the digest, from an earlier run":               {false, newest, true, earlier, true},
		"the digest, from a later run":                  {false, newest, true, later, false},
		"the digest, from a later run, once it is told": {true, newest, true, later, true},
		"another digest":                                {false, other, true, earlier, false},
		"no digest yet":                                 {true, newest, false, earlier, false},
	} {
		// The history pins a run that is older than what has been applied.
		r := newRig(t, signedSubscriber)
		applied := r.newSender(newest)
		applied.offer.Start = 10
		applied.sendAll().close()
		r = applied.restartReceiver()
		pinned := r.newSender(newest)
		if pinned.offer.Start = 2; !c.told {
			pinned.offer.Ended, pinned.offer.End = false, index.Digest{}
		}
		pinned.announce()
		transfer := r.core.transfers[0]
		if _, ok := transfer.index.Pinned(); !ok {
			t.Fatalf("%s: no digest is pinned", name)
		}
		offer := r.newSender(c.content).offer
		if offer.Ended, offer.Start = c.ended, c.start; transfer.accepts(&offer) != c.want {
			t.Errorf("%s: it joins: %v", name, !c.want)
		}
	}
}
