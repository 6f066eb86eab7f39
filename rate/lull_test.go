package rate

import (
	"fmt"
	"testing"
	"time"
)

// A source has so many packets ready at regular times, as an update or a slow pipe has.
type source struct {
	packets int
	every   time.Duration
	ready   int
	next    time.Duration
}

func (s *source) take(now time.Duration, most int) int {
	if now >= s.next {
		s.ready, s.next = s.packets, now+s.every
	}
	n := min(s.ready, most)
	s.ready -= n
	return n
}

// mishaps are passing troubles. Each begins one, and returns how to end it.
var mishaps = map[string]func(*flow) func(){
	"outage": func(f *flow) func() {
		f.world.neck.Down = true
		return func() { f.world.neck.Down = false }
	},
	"loss": func(f *flow) func() {
		r := f.receivers[len(f.receivers)-1]
		r.last.Loss = 0.5
		return func() { r.last.Loss = f.world.path.loss }
	},
	"delay": func(f *flow) func() {
		f.world.neck.Delay += 40 * ms
		return func() { f.world.neck.Delay -= 40 * ms }
	},
	"overrun": func(f *flow) func() {
		r := f.receivers[len(f.receivers)-1]
		r.host.Rate, r.host.Queue = 5e6, 20*ms
		return func() { r.host.Rate = 0 }
	},
	"loss, and the others leave": func(f *flow) func() {
		r := f.receivers[len(f.receivers)-1]
		r.last.Loss = 0.8
		return func() {
			r.last.Loss = f.world.path.loss
			for _, other := range f.receivers[:len(f.receivers)-1] {
				other.dead = true
				f.Leave(other.peer)
			}
		}
	},
}

func TestTroubleInALullCostsLittleAfterIt(t *testing.T) {
	for name, begin := range mishaps {
		for _, thin := range []source{{packets: 4, every: 20 * ms}, {packets: 100, every: 500 * ms}, {packets: 200, every: 2500 * ms}} {
			for _, receivers := range []int{1, 3} {
				t.Run(fmt.Sprintf("%s,every=%v,receivers=%d", name, thin.every, receivers), func(t *testing.T) {
					each(t, []path{
						{mbit: 50, queue: 50 * ms},
						{mbit: 30, rtt: 40 * ms, queue: 20 * ms, loss: 0.02},
						{mbit: 30, rtt: 40 * ms, queue: 100 * ms, spread: 20 * ms},
					}, func(t *testing.T, w *world) {
						f, thin := w.start(Config{}, receivers), thin
						f.source = &thin
						w.Run(2 * time.Second)
						end := begin(f)
						w.Run(4 * time.Second)
						end()
						w.Run(5 * time.Second)
						f.source = nil
						w.Run(6 * time.Second)
						within(t, "use of the link", w.during(500*ms, &f.passed)[0], 0.85, 1.2) // the queue may fill meanwhile
					})
				})
			}
		}
	}
}

// Each burst is followed by a lull, and must not begin a search that overshoots the policer.
func TestBurstsBehindAPolicerLoseLittle(t *testing.T) {
	p := path{mbit: 10, rtt: 80 * ms, queue: 20 * ms, policed: true}
	used, overflow := transfers(p, func(w *world) *flow {
		f := alone(w)
		f.source = &source{packets: 330, every: time.Second}
		w.Run(5 * time.Second)
		return f
	})
	within(t, "use of the link", used, 0.35, 0.4)
	within(t, "own loss", overflow, 0, 0.08)
}

// A sample from the end of one burst into the next is nearly all pause.
func TestAPauseDoesNotDecideTheRate(t *testing.T) {
	w := newWorld(path{mbit: 1000, rtt: 20 * ms, queue: 100 * ms}, 1)
	f := alone(w)
	f.source = &source{packets: 200, every: 2500 * ms}
	w.Run(2 * time.Second)
	before := f.Status().Rate
	f.receivers[0].meter.Overrun(50)
	w.Run(4 * time.Second)
	within(t, "the part of the rate that is left", float64(f.Status().Rate/before), 0.1, 1)
}

// Startup guesses too high during a lull. Once the queue has shown the link's rate, there is nothing to search for.
func TestNoSearchAfterTheLinkWasFilled(t *testing.T) {
	for seed := range uint64(8) {
		w := newWorld(path{mbit: 30, queue: 50 * ms}, seed)
		f := alone(w)
		f.source = &source{packets: 4, every: 20 * ms}
		w.Run(2 * time.Second)
		f.source = nil
		for (!f.sample.standing || f.algorithm.inStartup()) && w.Now() < 5*time.Second {
			w.Run(w.Now() + ms)
		}
		var fastest Rate
		for range 500 {
			w.Run(w.Now() + ms)
			fastest = max(fastest, f.Status().Rate)
		}
		within(t, "the highest pace in Mbit/s", float64(fastest/1e6), 29, 45)
	}
}
