package netsim

import (
	"net/netip"
	"slices"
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
	world *World
	// extra says that it sends beside the first sender, and has no say in the Result's states and times.
	extra      bool
	id         uint64
	content    *content
	core       core
	symbolSize int
	// run and supervisor are nil if it sends one way.
	run        *sendcore.Run
	supervisor *sendcore.Supervisor

	card    network.Link
	wakeAt  time.Duration
	writeAt time.Duration // when a write that blocked returns
	readAt  time.Duration // when the socket will be empty
}

func (w *World) newSender(extra bool) *sender {
	s := &sender{world: w, extra: extra, id: w.random.Uint64(), wakeAt: sendcore.Never}
	s.content = w.newContent(s.wake)
	s.card = network.Link{Rate: float64(w.Card), Queue: sendcore.Never}
	config := sendcore.Config{ID: s.id, Offer: s.content.offer, Content: s.content, Envelope: envelope, Rate: w.Rate}
	config.Offer.Start = int64(w.Clock.Now())
	s.content.offer = config.Offer
	s.setSymbolSize(config.Offer.SymbolSize)
	if w.OneWay != nil {
		pass := sendcore.NewPass(config)
		pass.Play(s.content.schedule(pass.Slots(w.OneWay.Burst)), 0)
		pass.Played = func() { pass.Close("") }
		s.core = pass
		return s
	}
	s.supervisor = sendcore.NewSupervisor(w.Clock.Now(), sendcore.SupervisorConfig{Destinations: []netip.AddrPort{groupAddress}, Expect: w.Expect})
	s.run = sendcore.NewRun(sendcore.RunConfig{Config: config, Expected: s.supervisor.Expected(0), Timeout: w.Timeout, Changed: s.changed})
	s.core = s.run
	return s
}

func (s *sender) setSymbolSize(size int) {
	if w := s.world; !s.extra {
		w.result.SymbolSize, w.result.Source = size, w.sourceSymbols(size)
	}
	s.symbolSize = size
}

func (s *sender) changed(m *sendcore.Member) {
	if w := s.world; !s.extra {
		o := &w.result.Receivers[m.ID]
		o.States, o.Changed, o.Reused = append(o.States, m.State), w.Clock.Now(), m.Reused
	}
}

func (s *sender) running() bool { return slices.Contains(s.world.senders, s) }

// wake makes sure that the core is asked for packets again by the given time.
func (s *sender) wake(at time.Duration) {
	if at < s.wakeAt {
		s.wakeAt = at
		s.world.Clock.At(at, func() {
			if s.wakeAt == at && s.running() {
				s.sendDue()
			}
		})
	}
}

// sendDue sends the packets that are due.
func (s *sender) sendDue() {
	w, now := s.world, s.world.Clock.Now()
	s.wakeAt = sendcore.Never
	if s.run != nil {
		s.followSupervisor(now)
	}
	for now >= s.writeAt {
		b, ok := s.core.Next(now)
		switch {
		case ok:
			s.transmit(now, b)
			s.writeAt = now + s.card.Backlog(now) - timeFor(sendBuffer, w.Card)
			continue
		case s.core.Over():
			if w.senders = slices.DeleteFunc(w.senders, func(other *sender) bool { return other == s }); !s.extra {
				w.result.Ended, w.endAt = now, min(w.endAt, now+afterwards)
			}
		default:
			s.wake(max(s.core.Deadline(), now+minSleep))
		}
		return
	}
	s.wake(s.writeAt)
}

// followSupervisor carries out the supervisor's decision, and keeps the run in step
// with the stream and with the path's MTU.
func (s *sender) followSupervisor(now time.Duration) {
	w, run := s.world, s.run
	decision := s.supervisor.Step(now, []sendcore.Snapshot{run.Snapshot()})
	if decision.Start {
		if run.Start(); !s.extra {
			w.result.Started = now
		}
	}
	if decision.End {
		run.Close(now, "")
	}
	s.wake(decision.Deadline)
	if run.Shrink(now) {
		s.setSymbolSize(run.Offer().SymbolSize)
	}
	if w.Stream {
		s.content.grow(func() uint32 { return decision.Release })
		run.Grow(s.content.offer)
		run.Forget(s.content.oldest)
	}
}

// transmit puts a burst on the path.
func (s *sender) transmit(now time.Duration, b sendcore.Burst) {
	w, offer := s.world, s.content.offer
	offer.SymbolSize = s.symbolSize
	for i := range b.Count {
		p := w.newPacket(s.id, &offer, &b, i)
		w.result.Sent += int64(p.size)
		left, _ := s.card.Pass(now, p.size)
		if at, ok := w.Path.Pass(left, p.size); ok {
			w.arrived.add(p, at, &w.Path, w.random)
		}
	}
}

// enterSocket queues a report for its sender, unless that one's socket is full.
func (w *World) enterSocket(r *report) {
	i := slices.IndexFunc(w.senders, func(s *sender) bool { return s.id == r.run && s.run != nil })
	if i < 0 {
		return
	}
	s, now := w.senders[i], w.Clock.Now()
	waiting := int(max(s.readAt-now, 0) / reportTime)
	if waiting >= SocketSize {
		w.result.SocketDrops++
		return
	}
	w.result.SocketPeak = max(w.result.SocketPeak, waiting+1)
	s.readAt = max(s.readAt, now) + reportTime
	w.Clock.At(s.readAt, func() {
		if s.running() {
			s.run.Report(w.Clock.Now(), netip.AddrPort{}, r.header, r.compressed)
			s.sendDue()
		}
	})
}
