package netsim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/testbed/netsim/network"
)

const (
	mtu        = 1500
	udpHeaders = 28 // with IPv4

	defaultTimeout = time.Minute
	defaultLimit   = time.Hour
	// afterwards is how long the world goes on once the sender is gone, for what is still on its way.
	afterwards = 2 * time.Second

	// The receivers take turns, each running a whole step ahead of the clock. That
	// spares an event for each delivery, and is exact while a step is no longer than
	// the path's delay. On a shorter path it is like a socket that is read every minStep.
	minStep = 250 * time.Microsecond
	maxStep = 10 * time.Millisecond
)

// envelope is the bytes around a packet's body, without a key.
var envelope = udpHeaders + wire.HeaderSize + seal.Overhead(false)

// A World is a scenario under way. Events may change its links and its receivers' settings.
type World struct {
	Scenario
	Clock network.Clock

	random  *rand.Rand
	sender  *sender // nil while none is running
	hosts   []*host
	arrived queue // packets past Path, for the receivers to take
	scratch recvcore.Scratch
	endAt   time.Duration
	result  Result
}

// A packet is one of the sender's, without its symbol.
type packet struct {
	at         time.Duration
	run, seq   uint64
	kind       wire.Kind
	number, id uint32
	body       int
	// announcement is parsed once for all receivers.
	announcement *announcement
}

type announcement struct {
	wire.Announcement
	offer wire.Offer
}

// A queue is packets in the order of their arrival.
type queue []packet

// add puts in a packet that a link delivers at some time, and a copy if the link repeats it.
func (q *queue) add(p packet, at time.Duration, link *network.Link, random *rand.Rand) {
	q.insert(p, at)
	if link.Repeat > 0 && random.Float64() < link.Repeat {
		q.insert(p, at+time.Duration(random.Float64()*float64(link.Holdback)))
	}
}

func (q *queue) insert(p packet, at time.Duration) {
	i := len(*q)
	for i > 0 && (*q)[i-1].at > at {
		i--
	}
	p.at = at
	*q = slices.Insert(*q, i, p)
}

// take removes the packets that have arrived by until.
func (q *queue) take(until time.Duration) []packet {
	n := 0
	for n < len(*q) && (*q)[n].at <= until {
		n++
	}
	taken := (*q)[:n]
	*q = (*q)[n:]
	return taken
}

// Run plays a scenario to its end.
func Run(s Scenario) *Result { return NewWorld(s).Run() }

// NewWorld sets a scenario up. It leaves the caller's copy as it is.
func NewWorld(s Scenario) *World {
	s.Receivers, s.Timeout = slices.Clone(s.Receivers), cmp.Or(s.Timeout, defaultTimeout)
	w := &World{Scenario: s, random: rand.New(rand.NewPCG(s.Seed, 0)), endAt: cmp.Or(s.Limit, defaultLimit)}
	w.Path.Seed, w.Back.Seed = w.random.Uint64(), w.random.Uint64()
	w.result.Receivers = make([]Outcome, len(s.Receivers))
	for i := range w.Receivers {
		w.hosts = append(w.hosts, w.newHost(i))
		w.Clock.At(w.Receivers[i].Start, func() { w.StartReceiver(i) })
	}
	for _, e := range s.Events {
		w.Clock.At(e.At, func() { e.Do(w) })
	}
	w.Clock.At(0, w.StartSender)
	w.Clock.At(0, w.step)
	return w
}

// Run goes on until the sender has ended, or to the scenario's Limit.
func (w *World) Run() *Result {
	for w.Clock.Step(w.endAt) {
		continue
	}
	return &w.result
}

func (w *World) step() {
	until := w.Clock.Now() + min(max(w.Path.Delay, minStep), maxStep)
	packets := w.arrived.take(until)
	for _, h := range w.hosts {
		h.step(packets, until)
	}
	w.Clock.At(until, w.step)
}

// StartSender starts a new run, in place of any that is going.
func (w *World) StartSender() {
	w.sender = w.newSender()
	w.pump()
}

// KillSender stops the sender without a word, and frees its memory.
func (w *World) KillSender() { w.sender = nil }

// StartReceiver starts a receiver's program, in place of any that is running. What is on its disk stays.
func (w *World) StartReceiver(i int) {
	w.hosts[i].process = &process{host: w.hosts[i], now: w.Clock.Now()}
}

// KillReceiver stops a receiver without a word.
func (w *World) KillReceiver(i int) { w.hosts[i].process = nil }

// FailReceiver has a receiver that has joined give up, and say why.
func (w *World) FailReceiver(i int, reason string) {
	if p := w.hosts[i].process; p != nil && p.session != nil {
		p.fail(reason)
	}
}
