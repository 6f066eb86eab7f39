package netsim

import (
	"fmt"
	"math"
	"testing"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// An old version lacks one in editShare of the chunks.
const editShare = 32

// edited returns what one of editShare old versions lacks. No two lack the same chunk.
func edited(version int) func(uint32, int) bool {
	return func(block uint32, chunk int) bool { return (chunk/4+int(block))%editShare == version }
}

// updating returns a scenario in which each receiver has one of so many old versions.
func updating(blocks int64, receivers []Receiver, versions int) Scenario {
	for i := range receivers {
		receivers[i].Lacks = edited(i % versions)
	}
	return compressible(blocks, receivers)
}

// patches returns the symbols of patches, as a multiple of what so many old versions lack, compressed.
func patches(s *Scenario, r *Result, versions int) float64 {
	return float64(r.Forms[wire.Patch]*int64(r.SymbolSize)) / (float64(s.Bytes) * packed * float64(versions) / editShare)
}

func TestGroupPaysOnceForTheUnionOfItsGaps(t *testing.T) {
	long(t)
	for _, c := range []struct {
		size, versions int
		loss, patches  float64
	}{
		{1, 1, 0, 1.15}, {8, 1, 0, 1.15}, {8, 4, 0, 1.1},
		{8, 1, 0.05, 2}, {8, 4, 0.05, 1.4}, {8, 4, 0.2, 1.8},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			s := updating(96, Group(c.size, c.loss, c.loss), c.versions)
			for i := range s.Receivers {
				s.Receivers[i].Disk = 1000 * mbit * (1 + 0.3*rate.Rate(i%4))
			}
			r := finish(t, s)
			atMost(t, "patches", patches(&s, r, c.versions), c.patches)
			atMost(t, "chunk lists, in symbols for each", ratio(r.Forms[wire.ChunkList], 96), 2+20*math.Sqrt(c.loss))
			atMost(t, "symbols of whole blocks", int(plainSymbols(r)+r.Forms[wire.Whole]), 0)
			atMost(t, "time", r.Ended, 3*time.Second+time.Duration(c.patches*float64(packedTime(&s, s.Bytes*int64(c.versions)/editShare, 0))))
			atMost(t, "the share that was not reused", 1-ratio(r.Receivers[0].Reused, s.Bytes), 1.05/editShare)
		})
	}
}

func TestFreshReceiverDoesNotHoldUpdatersUp(t *testing.T) {
	long(t)
	const blocks = 64
	for name, lacksAtTheEnd := range map[string]func(chunk int) bool{
		"a few chunks": func(chunk int) bool { return chunk < 4 },
		"most chunks":  func(chunk int) bool { return chunk%4 > 0 },
		"all chunks":   func(int) bool { return true },
	} {
		for _, late := range []time.Duration{0, 2 * time.Second} {
			s := compressible(blocks, Group(3, 0.05, 0.05))
			s.Expect = 1
			for i := 1; i < 3; i++ {
				s.Receivers[i].Start, s.Receivers[i].Lacks = late, func(block uint32, chunk int) bool {
					if block == 1 || block >= blocks-2 {
						return lacksAtTheEnd(chunk)
					}
					return edited(i)(block, chunk)
				}
			}
			r, what := finish(t, s), fmt.Sprintf("%s, %v late: ", name, late)
			limit := packedTime(&s, s.Bytes, 0.05)
			atMost(t, what+"an updater, times the fresh one's limit", ratio(max(r.Receivers[1].Finished, r.Receivers[2].Finished)-late, limit), 0.3)
			atMost(t, what+"the fresh one, times its limit", ratio(r.Receivers[0].Finished, limit), 1.25)
		}
	}
}

// A file of high priority has the first blocks.
func TestEarlyWholeBlocksDoNotWaitForLaterPatches(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 2} {
		s := compressible(32, Group(size, 0.02, 0.02))
		s.Receivers[0].Lacks = func(block uint32, chunk int) bool { return block < 2 || chunk%2 == 0 }
		o := finish(t, s).Receivers[0]
		atMost(t, "the first two blocks, times the time for all", ratio(o.Prefix[1], o.Finished), 0.35)
	}
}

func TestLateUpdaterWithUselessOldFilesHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	s := compressible(32, Group(2, 0.02, 0.02))
	s.Expect, s.Receivers[1].Start, s.Receivers[1].Old = 1, 4*time.Second, spans.Set{}
	r, limit := finish(t, s), packedTime(&s, s.Bytes, 0.02)
	atMost(t, "the early one, times the limit", ratio(r.Receivers[0].Finished, limit), 1.3)
	atMost(t, "the late one, times the limit", ratio(r.Receivers[1].Finished-4*time.Second, limit), 1.15)
}

func TestSlowOrDeadSearcherHoldsNobodyUpForLong(t *testing.T) {
	long(t)
	for name, c := range map[string]struct {
		size   int
		change func(*Scenario)
	}{
		"slow":                {4, func(s *Scenario) { s.Receivers[0].Disk = 60 * mbit }},
		"two slow of many":    {70, func(s *Scenario) { s.Receivers[0].Disk, s.Receivers[1].Disk = 60*mbit, 100*mbit }},
		"dies while checking": {4, func(s *Scenario) { s.Events = []Event{kill(100*ms, 0)} }},
		"dies while matching": {4, func(s *Scenario) { s.Receivers[0].Disk, s.Events = 1000*mbit, []Event{kill(950*ms, 0)} }},
	} {
		s := updating(48, Group(c.size, 0.02, 0.02), 4)
		s.Timeout = 10 * time.Second
		c.change(&s)
		r := Run(s)
		var last time.Duration
		for i := len(s.Events); i < c.size; i++ {
			if wantDone(t, r, i); i >= 2 {
				last = max(last, r.Receivers[i].Finished)
			}
		}
		if len(s.Events) > 0 && !r.Receivers[0].Is(sendcore.Lost) {
			t.Errorf("%s: it went through states %v", name, r.Receivers[0].States)
		}
		atMost(t, name+": the others", last, 4500*ms)
		atMost(t, name+": patches", patches(&s, r, 4), 1.9)
	}
}

func TestLateJoinersPayOnlyForWhatTheyLack(t *testing.T) {
	t.Parallel()
	s := updating(48, Group(4, 0.05, 0.05), 3)
	s.Expect, s.Receivers[0].Flush = 2, 15*time.Second // which keeps the run open
	s.Receivers[2].Start = 700 * ms
	s.Receivers[3].Start, s.Receivers[3].Lacks = time.Second, nil
	r := finish(t, s)
	atMost(t, "an early one", r.Receivers[1].Finished, 2*time.Second)
	atMost(t, "the late updater", r.Receivers[2].Finished-700*ms, 2*time.Second)
	atMost(t, "the late fresh one, times its limit", ratio(r.Receivers[3].Finished-time.Second, packedTime(&s, s.Bytes, 0.05)), 1.25)
	atMost(t, "patches", patches(&s, r, 3), 2.3)
}

func TestFalseMatchIsFetchedWhole(t *testing.T) {
	t.Parallel()
	s := updating(12, Group(2, 0.05, 0.05), 2)
	// One is wrong once it is patched, and the other seems to need no patch.
	s.Receivers[1].Lacks = func(block uint32, chunk int) bool { return block != 11 && edited(1)(block, chunk) }
	s.Receivers[1].FalseMatches = spans.Set{{First: 2, End: 3}, {First: 11, End: 12}}
	r := finish(t, s)
	atMost(t, "plain symbols", int(plainSymbols(r)), 0)
	atMost(t, "compressed blocks, beyond those two", blocksOf(r, r.Forms[wire.Whole])/packed-2, 0.25)
}

func TestUpdateIsResumed(t *testing.T) {
	t.Parallel()
	const at = 1200 * ms
	for name, events := range map[string][]Event{
		"receiver": {kill(at, 0), start(at+100*ms, 0)},
		"sender":   {{at, (*World).KillSender}, {at + time.Second, (*World).StartSender}},
	} {
		s := updating(64, Group(4, 0.05, 0.05), 4)
		s.Events = events
		r := finish(t, s)
		atMost(t, name+": patches", patches(&s, r, 4), 1.6)
		atMost(t, name+": time", r.Ended, 5*time.Second)
	}
}

func TestCrowdOfUpdaters(t *testing.T) {
	long(t)
	const size, blocks, versions = 200, 16, 4
	for name, change := range map[string]func(*Scenario){
		"alike":            func(*Scenario) {},
		"with one dead":    func(s *Scenario) { s.Receivers[0].Disk, s.Events = 100*mbit, []Event{kill(time.Second, 0)} },
		"with a fresh one": func(s *Scenario) { s.Receivers[0].Lacks = nil },
	} {
		s := updating(blocks, Group(size, 0.05, 0.05), versions)
		s.Timeout = 6 * time.Second
		change(&s)
		r := Run(s)
		var last time.Duration
		for i := 1; i < size; i++ {
			wantDone(t, r, i)
			last = max(last, r.Receivers[i].Finished)
		}
		atMost(t, name+": patches", patches(&s, r, versions), 2)
		atMost(t, name+": reports for each", ratio(r.Reports, size), 18)
		atMost(t, name+": feedback, bytes for each", float64(r.Feedback)/size, 3500)
		atMost(t, name+": reports waiting in the socket", r.SocketPeak, SocketSize/4)
		atMost(t, name+": time from the start", last-r.Started, 5*time.Second)
	}
}
