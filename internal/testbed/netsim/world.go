package netsim

import (
	"cmp"
	"errors"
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
	senders []*sender // those that are running
	hosts   []*host
	arrived queue // packets past Path, for the receivers to take
	index   *contentIndex
	// patches has the chunks that each patch holds.
	patches map[wire.Form]wire.Mask
	// incoming and blockBody are the memory in which a receiver is given a packet.
	incoming  recvcore.Packet
	blockBody [mtu]byte
	endAt     time.Duration
	result    Result
}

// Run plays a scenario to its end.
func Run(s Scenario) *Result { return NewWorld(s).Run() }

// NewWorld sets a scenario up. It leaves the caller's copy as it is.
func NewWorld(s Scenario) *World {
	s.Receivers, s.Timeout = slices.Clone(s.Receivers), cmp.Or(s.Timeout, defaultTimeout)
	w := &World{Scenario: s, random: rand.New(rand.NewPCG(s.Seed, 0)), endAt: cmp.Or(s.Limit, defaultLimit)}
	w.index, w.patches = newContentIndex(&w.Scenario), map[wire.Form]wire.Mask{}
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
	w.KillSender()
	w.launch(w.newSender(false))
}

// AddSender starts another run of the same files, over the same path. The Result counts its packets, and nothing else of it.
func (w *World) AddSender() { w.launch(w.newSender(true)) }

func (w *World) launch(s *sender) {
	w.senders = append(w.senders, s)
	s.sendDue()
}

// KillSender stops the sender without a word, and frees its memory.
func (w *World) KillSender() {
	w.senders = slices.DeleteFunc(w.senders, func(s *sender) bool { return !s.extra })
}

// StartReceiver starts a receiver's program, in place of any that is running. What is on its disk stays.
func (w *World) StartReceiver(i int) {
	w.hosts[i].process = newProcess(w.hosts[i], w.Clock.Now())
}

// KillReceiver stops a receiver without a word.
func (w *World) KillReceiver(i int) { w.hosts[i].process = nil }

// StopReceiver stops a receiver as Ctrl-C does.
func (w *World) StopReceiver(i int) {
	if p := w.hosts[i].process; p != nil {
		p.core.Stop()
		p.fed = true
	}
}

// FailReceiver has a receiver's next job fail.
func (w *World) FailReceiver(i int, reason string) {
	if p := w.hosts[i].process; p != nil {
		p.failure = errors.New(reason)
	}
}
