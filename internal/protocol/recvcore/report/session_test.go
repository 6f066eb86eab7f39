package report

import (
	"testing"
	"time"

	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/needs"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

const (
	ms         = time.Millisecond
	symbolSize = 1000
	k          = 10
)

// crowdStatus is what a sender tells 10,000 receivers.
var crowdStatus = wire.Status{Often: 10 * ms, Rarely: time.Minute, Spread: time.Second, RTT: 20 * ms, Receivers: 10_000}

// A listener is a session that has its index, and wants 100 blocks.
type listener struct {
	*Session
	now  time.Duration
	next uint64
}

func newListener(speaker uint64) *listener {
	h := &Holdings{Blocks: needs.Tracker{Symbols: func(uint32) int { return k }}}
	offer := wire.Offer{Blocks: 100, ListingPages: 1, SymbolSize: symbolSize}
	l := &listener{Session: NewSession(speaker, offer, h, &needs.Tracker{Symbols: h.Blocks.Symbols})}
	h.Blocks.Want(0, offer.Blocks)
	for page := range offer.PageLimit() {
		l.pages.Settle(page)
	}
	l.announce(crowdStatus)
	l.Join(0, wire.Hello{ID: speaker})
	return l
}

func (l *listener) announce(status wire.Status, acks ...wire.Ack) {
	l.Heard(l.now, rate.Arrival{Seq: l.next, At: l.now}, 100)
	l.Announced(l.now, l.next, &l.Offer, &wire.Announcement{Status: status, Acks: acks})
	l.next++
}

func (l *listener) hear(block uint32, symbols int) {
	for range symbols {
		l.Heard(l.now, rate.Arrival{Seq: l.next, At: l.now}, wire.BlockHeaderSize+symbolSize)
		l.holdings.Blocks.Add(block)
		l.HeardBlock(l.now, block)
		l.next++
	}
}

// reportBy returns the next report and leaves the time there, or returns nil and leaves it at until.
func (l *listener) reportBy(until time.Duration) *wire.Report {
	var scratch Scratch
	for l.Deadline() <= until {
		l.now = max(l.now, l.Deadline())
		if _, _, ok := l.Report(l.now, 1000, &scratch); ok {
			return &scratch.report
		}
	}
	l.now = until
	return nil
}

func (l *listener) ackLatest() {
	l.announce(l.Status, wire.Ack{Speaker: l.speaker, Ack: acks.Ack{Latest: uint16(l.seq - 1)}})
}

func joined(speaker uint64) *listener {
	l := newListener(speaker)
	l.reportBy(time.Second)
	l.ackLatest()
	l.now = 2 * time.Second
	return l
}

func TestMessagesRepeatUntilAcknowledged(t *testing.T) {
	l := newListener(1)
	for range 3 {
		if r := l.reportBy(l.now + 2*time.Second); r == nil || !r.Joining {
			t.Fatalf("report %+v, want a join", r)
		}
	}
	l.ackLatest()
	l.Fail(l.now, "no room")
	l.Finish(l.now)
	for range 3 {
		if r := l.reportBy(l.now + 2*time.Second); r == nil || r.Joining || r.Done || !r.Failed || l.Over() {
			t.Fatalf("report %+v, want just the failure", r)
		}
	}
	if l.ackLatest(); !l.Over() || l.Deadline() != Never {
		t.Error("the session goes on after its outcome was acknowledged")
	}
}

func TestRepairSilencesANeed(t *testing.T) {
	for speaker := range uint64(50) {
		l := joined(speaker + 1)
		l.hear(0, k-2)
		l.hear(1, 1)
		l.hear(0, 2)
		if r := l.reportBy(10 * time.Second); r != nil {
			t.Fatalf("at %v it reported %+v", l.now, r.Blocks)
		}
	}
}

func TestLastBlockIsReportedOnceANewLapIsUnderWay(t *testing.T) {
	l := joined(1)
	l.hear(99, k-1)
	l.hear(0, index.BlockSize/symbolSize+1)
	l.hear(1, k)
	if l.Changed(l.now); l.reportBy(l.now+400*ms) == nil {
		t.Error("the need waits for the lap's end")
	}
}

func TestUnmetNeedIsRepeatedEverMoreRarely(t *testing.T) {
	l := joined(1)
	l.hear(0, k-2)
	l.hear(1, 1)
	if r := l.reportBy(l.now + 400*ms); r == nil || r.Blocks[0] != (wire.Need{End: 1, Symbols: 2}) {
		t.Fatalf("report %+v, want the need", r)
	}
	repeats := 0
	for l.reportBy(40*time.Second) != nil {
		repeats++
	}
	if repeats < 4 || repeats > 8 {
		t.Errorf("%d repeats in 40 s", repeats)
	}
	idle := crowdStatus
	idle.Idle = true
	if l.announce(idle); l.reportBy(l.now+3*time.Second) == nil {
		t.Error("an idle sender is left waiting")
	}
}

func TestShorterPeriodsMakeNoBurst(t *testing.T) {
	const size = 1000
	status := crowdStatus
	status.Spread, status.Rarely = 100*ms, 100*ms
	for name, prepare := range map[string]func(uint64) *listener{"joins": newListener, "rare reports": joined} {
		inEachMillisecond := map[time.Duration]int{}
		for speaker := range uint64(size) {
			l := prepare(speaker + 1)
			if l.reportBy(l.now+500*ms) != nil {
				continue
			}
			if l.announce(status); l.reportBy(l.now+200*ms) == nil {
				t.Fatalf("%s: no report within the new period", name)
			}
			if inEachMillisecond[l.now/ms]++; inEachMillisecond[l.now/ms] > size/20 {
				t.Fatalf("%s: a burst at %v", name, l.now)
			}
		}
	}
}

func TestStaleAnnouncementsAndRepeatsAreIgnored(t *testing.T) {
	l := joined(1)
	if l.Heard(l.now, rate.Arrival{Seq: 0}, 100) {
		t.Error("a repeated packet is new")
	}
	if l.Announced(l.now, 0, &l.Offer, &wire.Announcement{Status: wire.Status{Closed: true}}) || l.Over() {
		t.Error("an earlier announcement replaced a later one")
	}
}

func TestStatusOfZerosMakesNoFlood(t *testing.T) {
	l := joined(1)
	l.announce(wire.Status{Idle: true, Limiting: 1})
	reports := 0
	for until := l.now + time.Second; l.reportBy(until) != nil; reports++ {
		if reports > int(time.Second/minInterval) {
			t.Fatal("more than one report each minInterval")
		}
	}
}
