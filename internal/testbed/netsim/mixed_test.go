package netsim

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/form"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/testbed/netsim/network"
	"downpour/rate"
)

var mixes = flag.Int("mixes", 120, "how many random scenarios TestNoStall plays")

// A mixer draws a scenario with any of the faults at once.
type mixer struct {
	*rand.Rand
	Scenario
	// lasting is about how long the content takes on the path alone. slowest is the rate of the worst receiver.
	lasting time.Duration
	slowest rate.Rate
	dead    map[int]bool
	// fetched is the bytes that a receiver may have to fetch.
	fetched int64
}

func (m *mixer) oneIn(n int) bool { return m.IntN(n) == 0 }

func (m *mixer) sometime() time.Duration {
	return time.Duration(m.Float64() * 1.2 * float64(m.lasting))
}

func pick[T any](m *mixer, values ...T) T { return values[m.IntN(len(values))] }

func mix(seed uint64) *mixer {
	m := &mixer{Rand: rand.New(rand.NewPCG(seed, 1)), dead: map[int]bool{}}
	m.slowest = mbit * rate.Rate(math.Pow(1000, m.Float64()))
	m.lasting = min(timeFor(float64(pick(m, 1000, mib, 5*mib, 12*mib)), m.slowest), 20*time.Second)
	m.Scenario = over(m.slowest, pick(m, 0, 2*ms, 40*ms, 200*ms, 600*ms), m.lasting, make([]Receiver, pick(m, 1, 2, 3, 8)))
	m.Seed, m.Stream, m.Listing, m.Timeout, m.Limit = seed, m.oneIn(5), pick(m, 0, 0, 50_000), 20*time.Second, time.Hour
	m.Rate.Algorithm = pick(m, rate.Auto, rate.Auto, rate.Auto, rate.Fixed)
	m.Rate.Rate, m.Path.Queue = m.slowest*0.9, pick(m, 2*ms, 20*ms, 200*ms, time.Second)
	if m.oneIn(8) {
		m.Path.Police, m.Path.Bucket = true, 64<<10
	}
	if m.oneIn(8) {
		m.Back.Rate, m.Back.Queue = 64e3, 200*ms
	}
	if m.oneIn(6) {
		m.Zeros.Add(1, 3)
	}
	m.spoil(&m.Path, 0.02)
	m.spoil(&m.Back, 0.02)
	for i := range m.Receivers {
		m.mixReceiver(i)
	}
	if at := m.sometime(); m.oneIn(6) {
		m.Events = append(m.Events, Event{at, func(w *World) { w.Path.Down = true }},
			Event{at + 3*time.Second, func(w *World) { w.Path.Down = false }})
	}
	if !m.Stream && len(m.dead) == 0 && m.oneIn(6) {
		m.Events = append(m.Events, Event{m.sometime(), restartSender})
	}
	if m.fetched = m.Bytes + int64(m.Listing); !m.oneIn(3) {
		m.mixForms()
	}
	return m
}

// mixForms adds content that shrinks, old files and released receivers.
func (m *mixer) mixForms() {
	m.Packed, m.Packing = pick(m, 0, 0.001, packed, packed, 0.96), pick(m, 0, 0, 100*mbit)
	// A large update fills the windows of chunk lists and patches, and still has little to send.
	large := !m.Stream && len(m.Receivers) <= 3 && m.oneIn(8)
	if large {
		m.Bytes, m.Packed, m.fetched = m.Bytes*25, packed, 2*m.fetched
	}
	for i := range m.Receivers {
		r := &m.Receivers[i]
		r.Released = !large && m.oneIn(12)
		if large {
			r.Lacks = edited(m.IntN(2))
		} else if !m.Stream && !m.oneIn(3) {
			r.Lacks, r.Disk = m.oldVersion(), pick(m, 0, 0, 100*mbit, 1000*mbit)
		}
		for _, faulty := range []*spans.Set{&r.BadForms, &r.FalseMatches} {
			if first := m.Uint32N(5); m.oneIn(6) {
				faulty.Add(first, first+1+m.Uint32N(3))
			}
		}
	}
	if !m.Stream && len(m.dead) == 0 && m.oneIn(3) {
		at, level := m.sometime()/2, pick(m, form.Fastest, form.Default, form.Better)
		launch := restartSender
		if m.oneIn(2) {
			launch, m.Rate.Rate, m.fetched = (*World).AddSender, m.Rate.Rate/2, 2*m.fetched // the two share the path
		}
		m.Events = append(m.Events, Event{at, func(w *World) { w.Encoder, w.MaxLevel = 1, level }}, Event{at, launch})
	}
}

// oldVersion draws one that lacks none, a few, half, most or all of each block.
func (m *mixer) oldVersion() func(block uint32, chunk int) bool {
	shares, shift := make([]int, 1+m.IntN(5)), m.IntN(editShare)
	for i := range shares {
		shares[i] = pick(m, 0, 1, 1, 4, editShare/2, editShare*3/4, editShare)
	}
	return func(block uint32, chunk int) bool { return (chunk+shift)%editShare < shares[int(block)%len(shares)] }
}

// restartSender leaves a sender alone that has ended, since the world is about to end too.
func restartSender(w *World) {
	if w.result.Ended == 0 {
		w.StartSender()
	}
}

func (m *mixer) spoil(l *network.Link, loss float64) {
	l.Loss, l.LossRun = pick(m, 0, loss/6, loss), pick(m, 0.0, 0, 4)
	if m.oneIn(4) {
		l.Reorder, l.Repeat, l.Holdback = 0.05, 0.05, pick(m, ms, 30*ms)
	}
}

func (m *mixer) mixReceiver(i int) {
	r := &m.Receivers[i]
	m.spoil(&r.In, 0.3)
	m.spoil(&r.Out, 0.3)
	switch at := m.sometime(); m.IntN(14) {
	case 0:
		r.In.Rate, r.In.Queue = max(m.Path.Rate/10, 1e6), 50*ms
		m.slowest = rate.Rate(r.In.Rate)
	case 1:
		r.Flush = 30 * time.Second
	case 2:
		r.BlackHole = 1400
	case 3:
		if i > 0 {
			r.Start = at
		}
	case 4:
		if !m.Stream {
			r.Old.Add(2, 4)
		}
	case 5:
		if !m.Stream {
			m.Events = append(m.Events, kill(at, i), start(at+pick(m, 0, 100*ms, 3*time.Second), i))
		}
	case 6:
		if i > 0 {
			m.Expect--
			m.dead[i], m.Events = true, append(m.Events, kill(at, i))
		}
	}
}

// TestNoStall wants every live receiver to finish, in a time that no stall until a timeout would fit into.
func TestNoStall(t *testing.T) {
	t.Parallel()
	count := *mixes
	if testing.Short() {
		count /= 10
	}
	for seed := range uint64(count) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := mix(seed)
			if len(m.dead) > 0 {
				// The dead must not stand in for the living when the sender counts who has come.
				m.Receivers[0].Flush = max(m.Receivers[0].Flush, m.lasting+10*time.Second)
			}
			r := Run(m.Scenario)
			allowed := 4*Shortest(m.fetched, m.slowest, 0.3) + 60*m.Path.Delay + 15*time.Second
			for i, o := range r.Receivers {
				if !m.dead[i] {
					wantDone(t, r, i)
					atMost(t, fmt.Sprint("receiver ", i), o.Changed-m.Receivers[i].Flush, allowed)
				} else if o.Is(sendcore.Receiving) {
					t.Errorf("receiver %d is dead, and was never given up", i)
				}
			}
			if r.Ended == 0 {
				t.Error("the sender never ended")
			}
		})
	}
}
