package rate

import (
	"fmt"
	"testing"
	"time"
	"unsafe"
)

var groupPaths = []path{
	{mbit: 100, queue: 20 * ms},
	{mbit: 100, rtt: 100 * ms, queue: 20 * ms, loss: 0.1},
}

// slowDown puts r behind a link of its own, at a part of the bottleneck's rate.
func (r *receiver) slowDown(part float64) {
	r.last.Rate, r.last.Queue = part*r.flow.world.neck.Rate, 20*ms
}

func (r *receiver) leave() {
	r.dead = true
	r.flow.Leave(r.peer)
}

// eachMember runs a test with the odd receiver of four being the first limiting
// one or another, and odd from the start or from later on.
func eachMember(t *testing.T, config Config, change func(*receiver), test func(*testing.T, *flow, *receiver)) {
	for _, member := range []int{0, 2} {
		for _, from := range []time.Duration{0, time.Second} {
			t.Run(fmt.Sprintf("member %d from %v", member, from), func(t *testing.T) {
				each(t, groupPaths, func(t *testing.T, w *world) {
					f := w.start(config, 4)
					odd := f.receivers[member]
					w.At(from, func() { change(odd) })
					w.Run(from + time.Second)
					test(t, f, odd)
				})
			})
		}
	}
}

func servedLast(part float64) func(*testing.T, *flow, *receiver) {
	return func(t *testing.T, f *flow, slow *receiver) {
		used, _ := f.world.steady(f)
		within(t, "the others' use of the link", used, 0.95, 1.02)
		for _, r := range f.receivers {
			if r.peer.Slow() != (r == slow) {
				t.Errorf("Slow is %v, want %v", r.peer.Slow(), r == slow)
			}
		}
		for _, r := range f.receivers {
			if r != slow {
				r.leave()
			}
		}
		if f.Limiting() != slow.peer || slow.peer.Slow() {
			t.Fatal("the last receiver does not set the pace")
		}
		f.world.Run(f.world.Now() + time.Second)
		loss, _ := slow.peer.Loss()
		within(t, "its expected loss", loss, f.world.path.loss-0.05, f.world.path.loss+0.05)
		within(t, "the pace for it alone", f.world.during(2*time.Second, &f.sent)[0], 0.9*part, 1.1*part)
	}
}

func TestSlowReceiverIsServedLast(t *testing.T) {
	eachMember(t, Config{}, func(r *receiver) { r.slowDown(0.1) }, servedLast(0.1))
}

// The sender sizes the repair of many blocks from the first loss that is known of a slow receiver
// whose turn has come. That must include neither the overflow at the others' pace, which is reported for
// a round trip after they have left, nor the chance of a few packets.
func TestSlowReceiversAreMeasuredAtTheirOwnPace(t *testing.T) {
	for name, c := range map[string]struct {
		config           Config
		part, loss, most float64
	}{
		"far slower":        {Config{}, 0.1, 0, 0.05},
		"under the minimum": {Config{Min: 18e6}, 0.7, 0, 0.06}, // a few packets overflow while the full queue drains
		"ambient loss":      {Config{}, 0.2, 0.1, 0.19},        // 3.4 standard errors of 128 packets
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(16) {
				w := newWorld(path{mbit: 20, rtt: time.Duration(seed+1) * 10 * ms, queue: 20 * ms, loss: c.loss}, seed)
				what := fmt.Sprintf("the highest expected loss at %v", w.path.rtt)
				within(t, what, highestLossOfTheSlow(t, w.start(c.config, 3), c.part), 0, c.most)
			}
		})
	}
}

// highestLossOfTheSlow slows all receivers but the first to a part of the bottleneck, and later lets
// the first leave. It returns the highest loss that is expected of the others once they are not slow.
func highestLossOfTheSlow(t *testing.T, f *flow, part float64) (highest float64) {
	t.Helper()
	w, slow := f.world, f.receivers[1:]
	for _, r := range slow {
		r.slowDown(part)
	}
	w.Run(4 * time.Second)
	if len(f.slow) != len(slow) {
		t.Fatalf("%v: %d receivers are slow, want %d", w.path, len(f.slow), len(slow))
	}
	f.receivers[0].leave()
	measured := map[*receiver]bool{}
	for end := w.Now() + 3*time.Second; w.Now() < end; w.Run(w.Now() + ms) {
		for _, r := range slow {
			if loss, known := r.peer.Loss(); known && !r.peer.Slow() {
				highest, measured[r] = max(highest, loss), true
			}
		}
	}
	if len(measured) != len(slow) {
		t.Errorf("%v: the loss of %d receivers became known, want %d", w.path, len(measured), len(slow))
	}
	return highest
}

func TestMinDrawsTheSlowLine(t *testing.T) {
	eachMember(t, Config{Min: 70e6}, func(r *receiver) { r.slowDown(0.5) }, servedLast(0.5))
}

func TestSlowerReceiverSetsThePace(t *testing.T) {
	eachMember(t, Config{}, func(r *receiver) { r.slowDown(0.5) }, func(t *testing.T, f *flow, odd *receiver) {
		used, _ := f.world.steady(f)
		within(t, "use of the link", used, 0.47, 0.52)
		if f.Limiting() != odd.peer {
			t.Error("another receiver is limiting")
		}
	})
}

func TestLateSlowReceiver(t *testing.T) {
	each(t, groupPaths, func(t *testing.T, w *world) {
		f := w.start(Config{}, 2)
		w.Run(2 * time.Second)
		late := f.join()
		late.slowDown(0.1)
		servedLast(0.1)(t, f, late)
	})
}

func TestStoppedReceiverHoldsNobodyUp(t *testing.T) {
	for name, stop := range map[string]func(*receiver){
		"dead":     func(r *receiver) { r.dead = true },
		"flushing": func(r *receiver) { r.window = 0 },
	} {
		t.Run(name, func(t *testing.T) {
			eachMember(t, Config{}, stop, func(t *testing.T, f *flow, odd *receiver) {
				if f.Limiting() == odd.peer {
					t.Error("it is still limiting after a second")
				}
				used, _ := f.world.steady(f)
				within(t, "use of the link", used, 0.95, 1.02)
			})
		})
	}
}

// Every member's next sample shows the outage, and none of them is the path's rate.
func TestGroupSurvivesAnOutage(t *testing.T) {
	for _, from := range []time.Duration{300 * ms, time.Second} {
		each(t, groupPaths, func(t *testing.T, w *world) {
			f := w.start(Config{}, 4)
			for _, until := range []time.Duration{from, from + 3*time.Second} {
				w.Run(until)
				for _, r := range f.receivers {
					r.last.Down = !r.last.Down
				}
			}
			w.Run(w.Now() + 2*time.Second)
			within(t, "use of the link", w.during(time.Second, &f.passed)[0], 0.9, 1.05)
		})
	}
}

func TestEveryMemberLearnsItsLoss(t *testing.T) {
	w := newWorld(path{mbit: 50, rtt: 20 * ms, queue: 20 * ms, loss: 0.1}, 1)
	f := w.start(Config{}, 20)
	w.Run(1500 * ms)
	for _, r := range f.receivers {
		loss, _ := r.peer.Loss()
		within(t, "expected loss", loss, 0.07, 0.13)
	}
}

func TestCrowdKeepsThePace(t *testing.T) {
	long(t)
	w := newWorld(path{mbit: 20, rtt: 20 * ms, queue: 50 * ms, loss: 0.2}, 1)
	f := w.start(Config{}, 200)
	for i, r := range f.receivers {
		r.last.Loss = 0.3 * float64(i) / 200
		r.rarely = time.Second + time.Duration(i)*ms
	}
	used, overflow := w.steady(f)
	within(t, "use of the link", used, 0.95, 1.02)
	within(t, "own loss", overflow, 0, 0.01)
	within(t, "slow receivers", float64(len(f.slow)), 0, 0)
}

func TestGroupRTTIsTheFarthest(t *testing.T) {
	w := newWorld(groupPaths[0], 1)
	f := w.start(Config{}, 3)
	f.receivers[1].back.Delay = 80 * ms
	w.Run(2 * time.Second)
	within(t, "seconds", f.Status().RTT.Seconds(), 0.08, 0.1)
	f.receivers[1].leave()
	within(t, "seconds once it has left", f.Status().RTT.Seconds(), 0, 0.02)
}

func TestStateStaysSmall(t *testing.T) {
	within(t, "bytes in a Peer", float64(unsafe.Sizeof(Peer{})), 0, 512)
	within(t, "bytes in a Meter", float64(unsafe.Sizeof(Meter{})), 0, 1152)
}
