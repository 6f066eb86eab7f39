package recvcore

import (
	"errors"
	"testing"
	"time"

	"downpour/internal/protocol/recvcore/admission"
)

// wantResult checks that the core is over, with the only outcome that it has told of.
func (r *rig) wantResult(text string) {
	r.t.Helper()
	finished := r.wantOutcomes(text)[0]
	if result := r.core.Result(); !r.core.Over() || result == nil || result.ID != finished.ID || !errors.Is(result.Err, finished.Err) {
		r.t.Errorf("Over is %v, and the result is %+v", r.core.Over(), result)
	}
}

func TestASuccessIsToldOnlyOnceItIsCommitted(t *testing.T) {
	r, c := newRig(t, admission.Policy{}), smallFile("data", 'a')
	r.hold = is[*Commit]
	s := r.newSender(c).sendAll()
	r.wait(time.Second, s)
	if r.wantOutcomes(); s.lastReport().Done {
		t.Error("the sender was told of a success that may still fail")
	}
	r.release(nil)
	r.wait(time.Second, s)
	s.wantTold("")
	s.close()
	r.wantResult("")
	if r.wantWritten(c); r.core.Result().Digest != c.offer.End {
		t.Errorf("the digest is %v", r.core.Result().Digest)
	}
}

func TestTheFirstOutcomeOfAReceiverOfOneTransferStands(t *testing.T) {
	for name, c := range map[string]struct {
		pipe    bool
		failure error
		outcome string
	}{
		"success":           {},
		"failure":           {failure: errors.New("no space"), outcome: "no space"},
		"success in a pipe": {pipe: true},
		"failure in a pipe": {pipe: true, failure: errors.New("broken pipe"), outcome: "broken pipe"},
	} {
		t.Run(name, func(t *testing.T) {
			r, first := newRig(t, admission.Policy{Pipe: c.pipe}), smallFile("data", 'a')
			r.hold = is[*Publish]
			s := r.newSender(first).announce()
			// A new version and another name are sent before the outcome, and again while the first sender is being told.
			others := []*sender{r.newSender(smallFile("data", 'b')).sendAll(), r.newSender(smallFile("other", 'c')).sendAll()}
			s.sendAll()
			r.release(c.failure)
			for range 3 {
				r.wait(time.Second, s)
				for _, other := range others {
					other.sendAll()
				}
			}
			s.wantTold(c.outcome)
			s.close()
			r.wantResult(c.outcome)
			r.wantWritten(first)
			wantCount[Started](t, r.events, 1)
		})
	}
}

func TestANewVersionTakesThePlaceOfOneWhoseSenderIsGone(t *testing.T) {
	r, newer := newRig(t, admission.Policy{}), smallFile("data", 'b')
	r.newSender(smallFile("data", 'a')).announce().sendIndex()
	s := r.newSender(newer).sendAll()
	r.wait(minLive, s)
	s.close()
	r.wantOutcomes(admission.ErrSuperseded.Error(), "")
	if r.wantWritten(newer); !r.core.Over() || r.core.Result().Digest != newer.offer.End {
		t.Errorf("Over is %v, and the result is %+v", r.core.Over(), r.core.Result())
	}
}

func TestASilentSenderIsGivenUpAfterTheTimeout(t *testing.T) {
	r := newRig(t, admission.Policy{})
	r.newSender(smallFile("data", 'a')).announce().sendIndex()
	r.wait(timeout - tickEvery)
	r.wantOutcomes()
	r.wait(2 * tickEvery)
	r.wantResult("no sender was heard")
}

func TestASecondSenderIsToldOfASuccessThoughItsAnnouncementsAreLost(t *testing.T) {
	for silence, policy := range map[time.Duration]admission.Policy{minLive * 3 / 4: {}, successLinger / 2: subscriber} {
		r, c := newRig(t, policy), smallFile("data", 'a')
		second := r.newSender(c).announce().sendIndex()
		r.newSender(c).sendAll().close()
		r.wait(silence)
		r.packets = nil
		r.wait(time.Second, second)
		second.wantTold("")
		wantCount[Notice](t, r.events, 0)
	}
}
