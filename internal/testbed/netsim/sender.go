package netsim

import (
	"net/netip"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/testbed/netsim/network"
)

const (
	// minSleep is the resolution of Go's timers.
	minSleep = time.Millisecond
	// sendBuffer is how many bytes wait for the card before a write blocks.
	sendBuffer = 640 << 10

	// SocketSize is how many reports fit the sender's socket: Linux's default of
	// 208 KiB, at the 768 bytes that it charges for a small packet.
	SocketSize = 277
	// reportTime is how long the sender takes to read a report and act on it.
	reportTime = 20 * time.Microsecond
)

// groupAddress tells the supervisor that the simulated receivers are a multicast group.
var groupAddress = netip.MustParseAddrPort("233.252.0.1:9")

// A core is a sendcore.Run or a sendcore.Pass.
type core interface {
	Next(now time.Duration) (sendcore.Burst, bool)
	Deadline() time.Duration
	Over() bool
}

// A sender attaches a core to the simulated network, as package sender does to a socket.
type sender struct {
	id      uint64
	content *content
	core    core
	// run and supervisor are nil if it sends one way.
	run        *sendcore.Run
	supervisor *sendcore.Supervisor

	card    network.Link
	wakeAt  time.Duration
	writeAt time.Duration // when a write that blocked returns
	readAt  time.Duration // when the socket will be empty
}

func (w *World) newSender() *sender {
	s := &sender{id: w.random.Uint64(), content: w.newContent(), wakeAt: sendcore.Never}
	s.card = network.Link{Rate: float64(w.Card), Queue: sendcore.Never}
	config := sendcore.Config{ID: s.id, Offer: s.content.offer, Content: s.content, Envelope: envelope, Rate: w.Rate}
	config.Offer.Start = int64(w.Clock.Now())
	s.content.offer = config.Offer
	w.setSymbolSize(config.Offer.SymbolSize)
	if w.OneWay != nil {
		pass := sendcore.NewPass(config)
		pass.Play(s.content.schedule(pass.Slots(w.OneWay.Burst)), 0)
		pass.Played = func() { pass.Close("") }
		s.core = pass
		return s
	}
	s.supervisor = sendcore.NewSupervisor(w.Clock.Now(), sendcore.SupervisorConfig{Destinations: []netip.AddrPort{groupAddress}, Expect: w.Expect})
	s.run = sendcore.NewRun(sendcore.RunConfig{Config: config, Expected: s.supervisor.Expected(0), Timeout: w.Timeout, Changed: w.changed})
	s.core = s.run
	return s
}

func (w *World) setSymbolSize(size int) {
	w.result.SymbolSize, w.result.Source = size, w.sourceSymbols(size)
}

func (w *World) changed(m *sendcore.Member) {
	o := &w.result.Receivers[m.ID]
	o.States, o.Changed = append(o.States, m.State), w.Clock.Now()
	o.Reused = m.Reused
}

// wakeSender makes sure that the core is asked for packets again by the given time.
func (w *World) wakeSender(at time.Duration) {
	if s := w.sender; at < s.wakeAt {
		s.wakeAt = at
		w.Clock.At(at, func() {
			if w.sender != nil && w.sender.wakeAt == at {
				w.sendDue()
			}
		})
	}
}

// sendDue sends the packets that are due.
func (w *World) sendDue() {
	s, now := w.sender, w.Clock.Now()
	s.wakeAt = sendcore.Never
	if s.run != nil {
		w.followSupervisor(now)
	}
	for now >= s.writeAt {
		b, ok := s.core.Next(now)
		switch {
		case ok:
			w.transmit(now, b)
			s.writeAt = now + s.card.Backlog(now) - timeFor(sendBuffer, w.Card)
			continue
		case s.core.Over():
			w.sender, w.result.Ended, w.endAt = nil, now, min(w.endAt, now+afterwards)
		default:
			w.wakeSender(max(s.core.Deadline(), now+minSleep))
		}
		return
	}
	w.wakeSender(s.writeAt)
}

// followSupervisor carries out the supervisor's decision, and keeps the run in step
// with the stream and with the path's MTU.
func (w *World) followSupervisor(now time.Duration) {
	s, run := w.sender, w.sender.run
	decision := s.supervisor.Step(now, []sendcore.Snapshot{run.Snapshot()})
	if decision.Start {
		w.result.Started = now
		run.Start()
	}
	if decision.End {
		run.Close(now, "")
	}
	w.wakeSender(decision.Deadline)
	if run.Shrink(now) {
		w.setSymbolSize(run.Offer().SymbolSize)
	}
	if w.Stream {
		s.content.grow(func() uint32 { return decision.Release })
		run.Grow(s.content.offer)
		run.Forget(s.content.oldest)
	}
}

// transmit puts a burst on the path.
func (w *World) transmit(now time.Duration, b sendcore.Burst) {
	s := w.sender
	offer := s.content.offer
	offer.SymbolSize = w.result.SymbolSize
	for i := range b.Count {
		p := w.newPacket(s.id, &offer, &b, i)
		w.result.Sent += int64(p.size)
		left, _ := s.card.Pass(now, p.size)
		if at, ok := w.Path.Pass(left, p.size); ok {
			w.arrived.add(p, at, &w.Path, w.random)
		}
	}
}

// enterSocket queues a report for the sender, unless its socket is full.
func (w *World) enterSocket(r *report) {
	s, now := w.sender, w.Clock.Now()
	if s == nil || s.run == nil || s.id != r.run {
		return
	}
	waiting := int(max(s.readAt-now, 0) / reportTime)
	if waiting >= SocketSize {
		w.result.SocketDrops++
		return
	}
	w.result.SocketPeak = max(w.result.SocketPeak, waiting+1)
	s.readAt = max(s.readAt, now) + reportTime
	w.Clock.At(s.readAt, func() {
		if w.sender != nil && w.sender.id == r.run {
			w.sender.run.Report(w.Clock.Now(), netip.AddrPort{}, r.header, r.compressed)
			w.sendDue()
		}
	})
}
