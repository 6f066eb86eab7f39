package netsim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// packed is the share of programs and source code that compression leaves.
const packed = 0.35

// compressible returns a scenario with so many blocks of content that shrinks, at 20 Mbit/s.
func compressible(blocks int64, receivers []Receiver) Scenario {
	s := over(20*mbit, 20*ms, 0, receivers)
	s.Bytes, s.Packed = blocks*mib, packed
	return s
}

// copies returns what was sent, as a multiple of the bytes of some content when that is compressed.
func copies(r *Result, bytes int64) float64 { return float64(r.Sent) / (float64(bytes) * packed) }

// packedTime returns the link's limit for the bytes of some content when that is compressed.
func packedTime(s *Scenario, bytes int64, loss float64) time.Duration {
	return Shortest(int64(float64(bytes)*packed), rate.Rate(s.Path.Rate), loss)
}

func plainSymbols(r *Result) int64 {
	return r.Symbols - r.Forms[wire.Whole] - r.Forms[wire.Patch] - r.Forms[wire.ChunkList]
}

// blocksOf returns a count of symbols in plain blocks.
func blocksOf(r *Result, symbols int64) float64 { return ratio(symbols*int64(r.SymbolSize), mib) }

func TestCompressedContentTakesTheTimeOfItsForms(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		loss   float64
		stream bool
	}{{0, false}, {0.2, false}, {0.05, true}} {
		s := compressible(24, Group(3, c.loss, c.loss))
		s.Stream = c.stream
		r := finish(t, s)
		atMost(t, fmt.Sprintf("%+v: copies", c), copies(r, s.Bytes)*(1-c.loss), 1.1)
		atMost(t, fmt.Sprintf("%+v: times the limit", c), ratio(r.Ended, packedTime(&s, s.Bytes, c.loss)), 1.2)
	}
}

func TestSlowPackerDoesNotHoldAFastLinkUp(t *testing.T) {
	long(t)
	s := over(400*mbit, 2*ms, 5*time.Second, Group(1, 0, 0))
	s.Packed, s.Packing = packed, 200*mbit
	atMost(t, "times the limit for plain blocks", slowdown(&s, finish(t, s).Ended, 0), 1.25)
}

func TestReleasedReceiverKeepsTheRunPlainWhileItReceives(t *testing.T) {
	t.Parallel()
	const blocks, at = 12, time.Second
	for name, c := range map[string]struct {
		change func(*Scenario)
		// plain and unknown bound the plain blocks that are sent, and the packets that it cannot use.
		plain   float64
		unknown int
	}{
		"early":  {func(*Scenario) {}, blocks * 1.15, 0},
		"late":   {func(s *Scenario) { s.Receivers[2].Start, s.Expect = at/2, 2 }, blocks * 1.15, 200},
		"stops":  {func(s *Scenario) { s.Events = []Event{{at, func(w *World) { w.StopReceiver(2) }}} }, 4, 200},
		"dies":   {func(s *Scenario) { s.Events = []Event{kill(at, 2)} }, 9, 0},
		"is old": {func(s *Scenario) { s.Receivers[2].Old = spans.Set{{First: 1, End: blocks}} }, 3, 5000},
	} {
		t.Run(name, func(t *testing.T) {
			s := compressible(blocks, Group(3, 0.05, 0.05))
			s.Timeout, s.Receivers[1].Lacks, s.Receivers[2].Released = 2*time.Second, edited(0), true
			c.change(&s)
			r := Run(s)
			for i := range len(s.Receivers) - len(s.Events) {
				wantDone(t, r, i)
			}
			atMost(t, "plain blocks", blocksOf(r, plainSymbols(r)), c.plain)
			atMost(t, "packets that it dropped", r.Receivers[2].Unknown, c.unknown)
			atMost(t, "the fresh one, times the limit for plain blocks", slowdown(&s, r.Receivers[0].Finished, 0.05), 1.2)
		})
	}
}

// oneSlowBlock takes three seconds. Its rate is fixed, so that a new sender loses no packets to find it.
func oneSlowBlock(loss float64) Scenario {
	s := compressible(1, Group(1, loss, loss))
	s.Rate = rate.Config{Algorithm: rate.Fixed, Rate: mbit}
	return s
}

func TestFormsAreResumedToTheSymbol(t *testing.T) {
	t.Parallel()
	const at = 1800 * ms
	stop := Event{at, func(w *World) { w.StopReceiver(0) }}
	newSender := func(change func(*World)) []Event {
		return []Event{{at, (*World).KillSender}, {at + time.Second, change}, {at + time.Second, (*World).StartSender}}
	}
	for name, c := range map[string]struct {
		events []Event
		copies float64
	}{
		"the receiver restarts":     {[]Event{stop, start(at+time.Second, 0)}, 1.1},
		"the sender restarts":       {newSender(func(*World) {}), 1.1},
		"both restart":              {append(newSender(func(*World) {}), stop, start(at+time.Second, 0)), 1.1},
		"it prefers a lower level":  {newSender(func(w *World) { w.Packing = 5 * mbit }), 1.1},
		"it cannot reach the level": {newSender(func(w *World) { w.MaxLevel = form.Fastest }), 1.8},
		"it has another encoder":    {newSender(func(w *World) { w.Encoder++ }), 1.8},
	} {
		for class, lacks := range map[string]func(uint32, int) bool{"whole": nil, "patch": func(_ uint32, chunk int) bool { return chunk%4 > 0 }} {
			s := oneSlowBlock(0.05)
			s.Events, s.Receivers[0].Lacks = c.events, lacks
			undisturbed := s
			undisturbed.Events = nil
			atMost(t, name+", "+class+": symbols, against no restart", ratio(finish(t, s).Symbols, finish(t, undisturbed).Symbols), c.copies)
		}
	}
}

// A sender that has learnt to pack harder than the one before it still makes the form that a receiver has begun.
func TestRestartedSenderAddsToAFormOfAnotherLevel(t *testing.T) {
	t.Parallel()
	s := oneSlowBlock(0)
	s.MaxLevel = form.Fastest
	undisturbed := finish(t, s)
	s.Events = []Event{{2 * time.Second, func(w *World) { w.MaxLevel = form.Better }}, {2 * time.Second, (*World).StartSender}}
	atMost(t, "symbols, against no restart", ratio(finish(t, s).Symbols, undisturbed.Symbols), 1.05)
}

func TestBadFormIsFetchedPlain(t *testing.T) {
	t.Parallel()
	for name, lacks := range map[string]func(uint32, int) bool{"fresh": nil, "updating": edited(0)} {
		s := compressible(12, Group(2, 0.05, 0.05))
		s.Receivers[0].Lacks, s.Receivers[1].Lacks = lacks, lacks
		s.Receivers[1].BadForms = spans.Set{{First: 2, End: 3}, {First: 11, End: 12}}
		r := finish(t, s)
		atMost(t, name+": plain blocks, beyond those two", blocksOf(r, plainSymbols(r))-2, 0.25)
		atMost(t, name+": compressed blocks", blocksOf(r, r.Symbols-plainSymbols(r))/packed, 13.5)
	}
}

func TestAllFormsMayBeBad(t *testing.T) {
	t.Parallel()
	s := compressible(24, Group(1, 0.05, 0.05))
	for block := uint32(0); block < 24; block += 2 { // more ranges than a report names
		s.Receivers[0].BadForms.Add(block, block+1)
	}
	r := finish(t, s)
	atMost(t, "compressed blocks", blocksOf(r, r.Forms[wire.Whole])/packed, 24*1.15)
	if states := r.Receivers[0].States; !slices.Equal(states, []sendcore.State{sendcore.Receiving, sendcore.Done}) {
		t.Errorf("the receiver went through states %v", states)
	}
}

// Two senders do not know of each other, so at worst each sends everything.
func TestTwoSendersWithRivalFormsBothFinish(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*World){
		"the same forms":  func(*World) {},
		"another level":   func(w *World) { w.MaxLevel = form.Fastest },
		"another encoder": func(w *World) { w.Encoder++ },
	} {
		s := compressible(12, Group(3, 0.05, 0.05))
		s.Receivers[1].Lacks, s.Receivers[2].Lacks = edited(1), edited(2)
		alone := finish(t, s)
		s.Events = []Event{{100 * ms, change}, {100 * ms, (*World).AddSender}}
		both := finish(t, s)
		atMost(t, name+": bytes, against one sender", ratio(both.Sent, alone.Sent), 2.6)
		atMost(t, name+": time, against one sender", ratio(both.Ended, alone.Ended), 2.6)
	}
}
