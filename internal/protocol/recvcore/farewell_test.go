package recvcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/acks"
	"downpour/internal/protocol/wire"
)

// stopAfterJoining returns a core that has joined a run and has just been stopped.
func stopAfterJoining(pipe bool, spread time.Duration) *loneCore {
	c := Config{Timeout: time.Minute}
	c.Pipe = pipe
	l := newLoneCore(c)
	l.announce()
	l.runFor(10 * time.Millisecond)
	l.spread = spread
	l.acknowledge()
	l.reports = nil
	l.Stop()
	l.advance()
	return l
}

func (l *loneCore) acknowledge() {
	last := l.sent[len(l.sent)-1]
	l.announce(wire.Ack{Speaker: last.Speaker, Ack: acks.Ack{Latest: uint16(last.Seq)}})
}

func TestAStoppedReceiverSaysSoAndLeavesInTime(t *testing.T) {
	for _, pipe := range []bool{false, true} {
		for _, spread := range []time.Duration{0, time.Minute} {
			l := stopAfterJoining(pipe, spread)
			if l.runFor(farewellTime + lingerEvery); !l.Over() || len(l.reports) < 2 {
				t.Errorf("pipe %v, spread %v: %d reports that nobody acknowledged, and Over is %v", pipe, spread, len(l.reports), l.Over())
			}
			for _, r := range l.reports {
				// What went into a pipe cannot be resumed, so the sender must not wait for that.
				if r.Stopped == pipe || r.Failed != pipe || r.Done || len(r.Pages)+len(r.Blocks) > 0 {
					t.Errorf("pipe %v, spread %v: it reported %+v", pipe, spread, r)
				}
			}
		}
	}
}

func TestAStoppedReceiverLeavesOnceItIsHeard(t *testing.T) {
	l := stopAfterJoining(false, 0)
	if l.runFor(10 * time.Millisecond); l.Over() {
		t.Fatal("it did not wait to be heard")
	}
	if l.acknowledge(); !l.Over() {
		t.Error("it stays after its sender has acknowledged")
	}
}
