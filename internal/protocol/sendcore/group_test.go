package sendcore

import (
	"testing"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

var stop = wire.Report{Stopped: true}

func (d *driver) wantState(when string, want State) {
	d.t.Helper()
	if got := d.Members()[0].State; got != want {
		d.t.Errorf("%s: the state is %d, want %d", when, got, want)
	}
}

func TestAStoppedMemberIsSentNothingAndWaitedFor(t *testing.T) {
	d := newDriver(t, rate.Auto, false)
	d.report(1, 10, 0, 0, wire.Report{Blocks: []wire.Need{{End: testBlocks}}})
	d.play(10 * ms)
	d.raw(10, 1, &stop)
	if acked := len(d.announcer.waiting); acked != 1 || d.Progress().LimitedBy != nil || d.play(900*ms) > 0 {
		t.Errorf("it still sets the pace or is sent symbols, or %d acks are due", acked)
	}
	d.wantState("within the timeout", Stopped)
	d.play(200 * ms)
	d.raw(10, 2, &stop)
	if d.wantState("after the timeout and a repeat", Lost); d.Members()[0].Reason != StoppedReason {
		t.Errorf("the reason is %q", d.Members()[0].Reason)
	}
}

func TestADelayedStopDoesNotUndoARestart(t *testing.T) {
	d := newDriver(t, rate.Fixed, false)
	d.report(1, 10, 0, 0, needing(1))
	d.report(1, 11, 0, 0, needing(1))
	d.raw(10, 1, &stop)
	d.wantState("the old process stopped", Receiving)
	d.raw(11, 1, &stop)
	d.wantState("the new one stopped", Stopped)
	d.report(1, 12, 0, 0, needing(1))
	d.wantState("a third came", Receiving)
}

func TestAStoppedMemberThatCannotComeBackIsLostAtOnce(t *testing.T) {
	pull := newDriver(t, rate.Fixed, false)
	pull.Run = NewRun(RunConfig{Config: pull.out.config, Timeout: time.Second, Pulled: true, Changed: func(*Member) {}})
	for name, d := range map[string]*driver{"a stream": newDriver(t, rate.Fixed, true), "a pull": pull} {
		d.report(1, 1, 0, 0, stop)
		d.wantState(name, Lost)
	}
}

func TestTimeSpentFrozenIsNotAMembersSilence(t *testing.T) {
	for state, report := range map[State]wire.Report{Receiving: needing(1), Stopped: stop} {
		for _, before := range []time.Duration{0, 600 * ms} { // polls begin after half of the timeout
			d := newDriver(t, rate.Fixed, false)
			d.report(1, 1, 0, 0, report)
			d.play(before)
			if d.now += time.Hour; len(d.Silent(d.now, time.Second)) > 0 {
				t.Error("the member counts as silent")
			}
			d.play(800*ms - before)
			d.wantState("within the timeout", state)
			d.play(400 * ms)
			d.wantState("after the timeout", Lost)
		}
	}
}
