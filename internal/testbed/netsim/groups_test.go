package netsim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/sendcore"
)

func TestSlowReceiverCostsTheOthersLittle(t *testing.T) {
	long(t)
	for name, slow := range map[string]func(*Receiver){
		"link": func(r *Receiver) { r.In.Rate, r.In.Queue = 10e6, 20*ms },
		"disk": func(r *Receiver) { r.Disk = 10 * mbit },
	} {
		for _, rtt := range []time.Duration{0, 50 * ms} {
			for seed := range uint64(3) {
				t.Run(fmt.Sprintf("%s,%v,seed %d", name, rtt, seed), func(t *testing.T) {
					t.Parallel()
					s := over(100*mbit, rtt, 6*time.Second, Group(4, 0.01, 0))
					s.Seed = seed
					slow(&s.Receivers[3])
					r := finish(t, s)
					for _, o := range r.Receivers[:3] {
						atMost(t, "a fast one, times its limit", slowdown(&s, o.Finished, 0.01), 1.5)
					}
					atMost(t, "the slow one, times its limit", slowdown(&s, r.Receivers[3].Finished, 0.01)/10, 1.25)
				})
			}
		}
	}
}

func TestSlowReceiverDoesNotWaitForTheDead(t *testing.T) {
	long(t)
	s := over(100*mbit, 10*ms, 2*time.Second, Group(3, 0, 0))
	s.Receivers[2].In.Rate, s.Receivers[2].In.Queue = 10e6, 20*ms
	s.Events = []Event{kill(1500*ms, 0)}
	r := Run(s)
	wantDone(t, r, 2)
	atMost(t, "times its limit", slowdown(&s, r.Receivers[2].Finished, 0)/10, 1.35)
}

func TestNeedThatIsNeverMetStarvesNobody(t *testing.T) {
	long(t)
	s := over(50*mbit, 10*ms, 8*time.Second, Group(2, 0.02, 0))
	s.Receivers[1].Deaf, s.Limit = spans.Set{{First: 1, End: 2}}, 12*time.Second
	r := Run(s)
	wantDone(t, r, 0)
	atMost(t, "times the limit", slowdown(&s, r.Receivers[0].Finished, 0.02), 1.3)
}

func TestLateReceiverHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	s := over(50*mbit, 20*ms, 6*time.Second, Group(3, 0.02, 0.02))
	s.Expect, s.Receivers[2].Start = 2, 3*time.Second
	r := finish(t, s)
	atMost(t, "an early one, times the limit", slowdown(&s, r.Receivers[0].Finished, 0.02), 1.15)
	atMost(t, "the late one, times the limit", slowdown(&s, r.Receivers[2].Finished-3*time.Second, 0.02), 1.15)
}

func TestRestartsSendOnlyWhatIsMissing(t *testing.T) {
	t.Parallel()
	const at = 2500 * ms
	for name, events := range map[string][]Event{
		"receiver": {kill(at, 0), start(at+20*ms, 0)},
		"sender":   {{at, (*World).KillSender}, {at + time.Second, (*World).StartSender}},
		"both":     {kill(at, 0), {at, (*World).KillSender}, start(at+time.Second, 0), {at + time.Second, (*World).StartSender}},
	} {
		s := over(50*mbit, 20*ms, 5*time.Second, Group(1, 0.05, 0.05))
		s.Events = events
		r := finish(t, s)
		atMost(t, name+": symbols, against the least", r.Overhead()*0.95, 1.06)
		atMost(t, name+": times the limit", slowdown(&s, r.Ended-time.Second, 0.05), 1.2)
	}
}

func TestOldVersionsGetOnlyWhatDiffers(t *testing.T) {
	t.Parallel()
	s := over(50*mbit, 20*ms, 0, Group(3, 0, 0))
	s.Bytes = 100 * mib
	// They differ from the new one in 12 blocks in all.
	for i, differ := range []spans.Set{{{First: 3, End: 6}, {First: 99, End: 100}}, {{First: 5, End: 9}}, {{First: 60, End: 65}}} {
		old := &s.Receivers[i].Old
		old.Add(0, 100)
		for _, span := range differ {
			old.Remove(span.First, span.End)
		}
	}
	r := finish(t, s)
	atMost(t, "blocks sent", 100*r.Overhead(), 12.5)
	atMost(t, "time", r.Ended, 2800*ms)
}

func TestZerosAndEmptyContent(t *testing.T) {
	t.Parallel()
	s := over(50*mbit, 20*ms, 0, Group(2, 0.1, 0.1))
	atMost(t, "no content: time", finish(t, s).Ended, time.Second)
	s.Bytes, s.Listing, s.Zeros = 200*mib, 300_000, spans.Set{{First: 1, End: 150}, {First: 152, End: 200}}
	atMost(t, "symbols", finish(t, s).Overhead(), 1.3)
}

func TestTheDeadAreGivenUpAndTheFlushingAreNot(t *testing.T) {
	t.Parallel()
	const death, timeout = time.Second, 10 * time.Second
	for dead := range 3 { // one of them sets the pace
		s := over(20*mbit, 20*ms, 4*time.Second, Group(4, 0.1, 0.3))
		s.Timeout, s.Receivers[3].Flush, s.Events = timeout, 3*timeout, []Event{kill(death, dead)}
		r := Run(s)
		wantDone(t, r, 3)
		if states := r.Receivers[3].States; len(states) != 2 {
			t.Errorf("the flushing receiver went through states %v", states)
		}
		if o := r.Receivers[dead]; !o.Is(sendcore.Lost) || (o.Changed-death-timeout).Abs() > time.Second {
			t.Errorf("the dead receiver went through states %v, the last at %v", o.States, o.Changed)
		}
		atMost(t, "a live one, times the limit", slowdown(&s, r.Receivers[(dead+1)%3].Finished, 0.1), 1.4)
	}
}

func TestFailureReachesTheSenderAndRestartUndoesIt(t *testing.T) {
	t.Parallel()
	s := over(20*mbit, 20*ms, 3*time.Second, Group(2, 0.1, 0.3))
	s.Events = []Event{{time.Second, func(w *World) { w.FailReceiver(1, "the disk is full") }}, start(2*time.Second, 1)}
	want := []sendcore.State{sendcore.Receiving, sendcore.Failed, sendcore.Receiving, sendcore.Done}
	if got := finish(t, s).Receivers[1].States; !slices.Equal(got, want) {
		t.Errorf("states %v, want %v", got, want)
	}
}

func TestAStopReachesTheSenderThroughLoss(t *testing.T) {
	t.Parallel()
	const stopAt, timeout = time.Second, 10 * time.Second
	s := over(20*mbit, 20*ms, 3*time.Second, Group(3, 0.1, 0.1))
	stop := func(i int) Event { return Event{stopAt, func(w *World) { w.StopReceiver(i) }} }
	s.Timeout, s.Events = timeout, []Event{stop(0), stop(1), start(timeout/2, 1)}
	r := Run(s)
	for i, want := range [][]sendcore.State{
		{sendcore.Receiving, sendcore.Stopped, sendcore.Lost},
		{sendcore.Receiving, sendcore.Stopped, sendcore.Receiving, sendcore.Done},
		{sendcore.Receiving, sendcore.Done},
	} {
		if got := r.Receivers[i].States; !slices.Equal(got, want) {
			t.Errorf("receiver %d went through states %v, want %v", i, got, want)
		}
	}
	atMost(t, "the end, from the timeout", (r.Ended - stopAt - timeout).Abs(), time.Second)
}

func TestStreams(t *testing.T) {
	long(t)
	for name, c := range map[string]struct {
		change func(*Scenario)
		times  float64 // as slow as the link
	}{
		"fast":        {func(*Scenario) {}, 1},
		"slow reader": {func(s *Scenario) { s.Receivers[1].Disk = 50 * mbit }, 4},
		"slow source": {func(s *Scenario) { s.Source = 50 * mbit }, 4},
		"slow link":   {func(s *Scenario) { s.Receivers[1].In.Rate, s.Receivers[1].In.Queue = 50e6, 20*ms }, 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := over(200*mbit, 20*ms, 7*time.Second, Group(2, 0.05, 0.1))
			s.Stream = true
			c.change(&s)
			r := finish(t, s)
			atMost(t, "times the limit", slowdown(&s, r.Ended, 0.05)/c.times, 1.2)
			atMost(t, "symbols", r.Overhead(), 1.2)
		})
	}
}

func TestReceiverThatMissesAStreamsStartFails(t *testing.T) {
	long(t)
	s := over(500*mbit, 2*ms, 3*time.Second, Group(2, 0, 0))
	s.Stream, s.Expect, s.Receivers[1].Start = true, 1, 2*time.Second
	r := Run(s)
	wantDone(t, r, 0)
	if !r.Receivers[1].Is(sendcore.Failed) {
		t.Errorf("the late receiver went through states %v", r.Receivers[1].States)
	}
}

func TestFeedbackOfFortyIsUnderOnePercent(t *testing.T) {
	long(t)
	for _, s := range []Scenario{
		over(10*mbit, 0, 25*time.Second, Group(40, 0.1, 0.1)),
		over(50*mbit, 0, 5*time.Second, Group(40, 0.1, 0.1)),
		over(50*mbit, 100*ms, 5*time.Second, Group(40, 0.1, 0.1)),
		over(500*mbit, 0, time.Second, Group(40, 0.1, 0.1)),
	} {
		r := finish(t, s)
		atMost(t, "feedback, percent", feedbackPercent(r), 1)
		atMost(t, "symbols", r.Overhead(), 1.25)
	}
}

func TestCrowd(t *testing.T) {
	long(t)
	const size = 1000
	for _, expect := range []int{size, 0} {
		s := over(50*mbit, 20*ms, 0, Group(size, 0.2, 0.2))
		s.Bytes, s.Expect = 12*mib, expect
		r := finish(t, s)
		atMost(t, "symbols", r.Overhead(), 1.35)
		atMost(t, "feedback beyond 1%, bytes for each", float64(r.Feedback-r.Sent/100)/size, 400)
		atMost(t, "reports waiting in the socket", r.SocketPeak, SocketSize/4)
		atMost(t, "time from the start", r.Ended-r.Started, Shortest(s.Bytes, 50*mbit, 0.2)*5/4+time.Second)
	}
}

// One receiver's needs are not worth a report from everyone, nor may they wait for its next rare one.
func TestOddOnesInACrowd(t *testing.T) {
	long(t)
	s := over(20*mbit, 20*ms, 0, Group(1000, 0, 0))
	s.Bytes, s.Receivers[7].In.Loss, s.Receivers[7].Out.Loss = 8*mib, 0.2, 0.3
	r := finish(t, s)
	atMost(t, "time from the start", r.Ended-r.Started, Shortest(s.Bytes, 20*mbit, 0.2)*5/4+time.Second)
	atMost(t, "reports for each", ratio(r.Reports, 1000), 3)
}

func TestCrowdWithOldVersions(t *testing.T) {
	long(t)
	s := over(50*mbit, 20*ms, 0, Group(1000, 0.05, 0.05))
	s.Bytes = 64 * mib
	for i := range s.Receivers {
		differs := uint32(i % 8 * 8)
		s.Receivers[i].Old = spans.Set{{First: 0, End: 64}}
		s.Receivers[i].Old.Remove(differs, differs+1)
	}
	r := finish(t, s)
	atMost(t, "blocks sent", 64*r.Overhead(), 8*1.2)
	atMost(t, "reports waiting in the socket", r.SocketPeak, SocketSize/4)
	atMost(t, "time from the start", r.Ended-r.Started, 3*time.Second)
}

// The feedback budget has a crowd silent for far longer than the timeout.
func TestOnlyTheDeadOfACrowdAreGivenUp(t *testing.T) {
	long(t)
	const size, timeout = 600, 3 * time.Second
	s := over(5*mbit, 20*ms, 8*time.Second, Group(size, 0.05, 0.1))
	s.Timeout, s.Events = timeout, []Event{kill(2*time.Second, 0)}
	r := Run(s)
	if o := r.Receivers[0]; !o.Is(sendcore.Lost) || o.Changed < timeout || o.Changed > 2*time.Second+2*timeout {
		t.Errorf("the dead receiver went through states %v, the last at %v", o.States, o.Changed)
	}
	for i := 1; i < size; i++ {
		if wantDone(t, r, i); len(r.Receivers[i].States) != 2 {
			t.Errorf("receiver %d went through states %v", i, r.Receivers[i].States)
		}
	}
}
