package recvcore

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
)

var subscriber = admission.Policy{Subscribe: true}

func TestATransferTooManyIsNamedOnceAndTakenLater(t *testing.T) {
	r, c := newRig(t, subscriber), smallFile("first", 'a')
	var senders []*sender
	for i := range admission.MaxTransfers {
		s := r.newSender(c)
		if i > 0 {
			s.offer.Name = fmt.Sprint("other", i)
		}
		senders = append(senders, s.announce())
	}
	late := r.newSender(smallFile("late", 'b')).sendAll()
	r.wait(3*time.Second, append(senders, late)...)
	r.wantOneNotice(`"late" from ` + late.peer.Addr.String() + " has to wait")
	r.wantOneNotice("64 other transfers")
	wantCount[Started](t, r.events, admission.MaxTransfers)

	senders[0].sendAll().close()
	late.sendAll()
	r.wantOutcomes("", "")
}

func TestARunTooManyIsNamedOnceAndTakesThePlaceOfOneThatIsGone(t *testing.T) {
	r, c := newRig(t, subscriber), smallFile("data", 'a')
	var senders []*sender
	for range maxRuns + 1 {
		senders = append(senders, r.newSender(c).announce())
	}
	late := senders[maxRuns]
	r.wait(time.Minute, senders...)
	r.wantOneNotice(late.peer.Addr.String() + " has to wait")
	r.wantOneNotice("8 other senders")
	if late.lastReport().Joining {
		t.Error("the run that has to wait was joined")
	}

	r.wait(minLive, senders[1:]...)
	late.sendAll()
	r.wait(time.Second, late)
	r.wantOutcomes("")
	late.wantTold("")
}

func TestAnAnnouncedNameMustBeInTheListing(t *testing.T) {
	r := newRig(t, admission.Policy{Only: "wanted"})
	s := r.newSender(smallFile("other", 'a'))
	s.offer.Name = "wanted"
	s.sendAll()
	r.wait(time.Second, s)
	r.wantOutcomes(`other files than "wanted"`)
	s.wantTold(`other files than "wanted"`)
	wantCount[*WriteHistory](t, r.jobs, 0)
	wantCount[*Block](t, r.jobs, 0)
}

func TestNoBlockIsWrittenOnTheMereClaimOfADigest(t *testing.T) {
	const blocks = index.RecordsPerPage + 1
	for name, c := range map[string]struct {
		pipe           bool
		wanted, forged *content
	}{
		"store": {false, manyBlocks('a', blocks), manyBlocks('b', blocks)},
		"pipe":  {true, sparseFile('a', blocks), sparseFile('b', blocks)},
	} {
		t.Run(name, func(t *testing.T) {
			policy := admission.Policy{Pipe: c.pipe, Only: c.wanted.offer.End.String()}
			r := newRig(t, policy)
			s := r.newSender(c.forged)
			s.offer.End = c.wanted.offer.End
			s.announce().sendPage(0).sendPage(1).sendBlock(0)
			r.wait(3*time.Second, s)
			if report := s.lastReport(); len(report.Blocks) > 0 || len(report.Pages) != 1 {
				t.Errorf("it asks for the blocks %v and the pages %v", report.Blocks, report.Pages)
			}
			s.sendPage(2)
			r.wantOutcomes("end record does not match")
			wantCount[*Block](t, r.jobs, 0)
			wantCount[*Publish](t, r.jobs, 0)

			r = newRig(t, policy)
			r.newSender(c.wanted).sendAll()
			r.wantOutcomes("")
		})
	}
}

func TestOnlyTheChosenDigestJoinsItsTransfer(t *testing.T) {
	wanted := smallFile("data", 'a')
	r := newRig(t, admission.Policy{Pipe: true, Only: wanted.offer.End.String()})
	s := r.newSender(wanted).announce()
	r.newSender(smallFile("data", 'b')).sendAll()
	r.wantOneNotice("is taken")
	s.sendAll()
	r.wantOutcomes("")
	r.wantWritten(wanted)
}

func TestAReceiverOfOneTransferWaitsForFilesToSettle(t *testing.T) {
	for _, begun := range []bool{false, true} {
		config := configFor(admission.Policy{})
		config.Patience = timeout
		r := startRig(t, config, newDisk())
		if begun {
			r.newSender(smallFile("data", 'a')).announce().close()
		}
		partial, whole := r.newSender(smallFile("data", 'b')), smallFile("data", 'c')
		partial.offer.Settling, partial.offer.ID = true, index.Sum([]byte("partial"))
		r.wait(3*timeout, partial.announce())
		r.wantOutcomes()
		r.wantOneNotice("files to settle")
		r.newSender(whole).sendAll()
		r.wantWritten(whole)
	}
}

func TestWhoTakesAListingWhoseFilesAreSettling(t *testing.T) {
	c := smallFile("data", 'a')
	for _, policy := range []admission.Policy{subscriber, {Only: c.offer.ID.String()}, {Only: c.offer.End.String()}} {
		r := newRig(t, policy)
		s := r.newSender(c)
		s.offer.Settling = true
		s.sendAll()
		r.wantOutcomes("")
	}
}

func TestAPipeThatHasTakenNothingTakesTheNextVersion(t *testing.T) {
	r, next := newRig(t, admission.Policy{Pipe: true}), sparseFile('b', 3)
	r.newSender(sparseFile('a', 2)).announce().sendIndex().close()
	s := r.newSender(next).announce()
	r.wait(time.Second, s)
	s.sendAll()
	r.wantOutcomes(admission.ErrSuperseded.Error(), "")
}

func TestAPipeKeepsAVersionOnceABlockIsBegun(t *testing.T) {
	for name, late := range map[string]bool{"before the next is heard": false, "after that": true} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, admission.Policy{Pipe: true})
			r.hold = is[*ReadHistory]
			if !late {
				r.release(nil)
			}
			first := fillContent([]index.Entry{{Path: "data", Size: 2 * mib}}, func(_ uint32, length int) []byte {
				return bytes.Repeat([]byte{'a'}, length)
			})
			r.newSender(first).announce().sendIndex().sendBlock(0).close()
			s := r.newSender(sparseFile('b', 4)).announce()
			r.release(nil)
			r.wait(time.Second, s)
			s.sendAll()
			r.wait(2*timeout, s)
			r.wantOutcomes("cut short")
			wantCount[Started](t, r.events, 1)
		})
	}
}
