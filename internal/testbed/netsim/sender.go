package netsim

import (
	"bytes"
	"fmt"
	"net/netip"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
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

// A core is a sendcore.Run or a sendcore.Pass.
type core interface {
	Next(now time.Duration) (sendcore.Burst, bool)
	Deadline() time.Duration
	Over() bool
}

// A sender does for a core what package sender does.
type sender struct {
	id      uint64
	content *content
	core    core
	run     *sendcore.Run // nil if it sends one way

	card    network.Link
	wakeAt  time.Duration
	writeAt time.Duration // when a write that blocked returns
	readAt  time.Duration // when the socket will be empty

	started, heard bool
	firstAt        time.Duration // when it first heard a receiver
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
	s.run = sendcore.NewRun(sendcore.RunConfig{Config: config, Expected: w.Expect, Timeout: w.Timeout, Changed: w.changed})
	s.core = s.run
	return s
}

func (w *World) setSymbolSize(size int) {
	w.result.SymbolSize, w.result.Source = size, w.sourceSymbols(size)
}

func (w *World) changed(m *sendcore.Member) {
	o := &w.result.Receivers[m.ID]
	o.States, o.Changed = append(o.States, m.State), w.Clock.Now()
}

// wakeSender has the core asked again by some time.
func (w *World) wakeSender(at time.Duration) {
	if s := w.sender; at < s.wakeAt {
		s.wakeAt = at
		w.Clock.At(at, func() {
			if w.sender != nil && w.sender.wakeAt == at {
				w.pump()
			}
		})
	}
}

// pump sends what the core has for now.
func (w *World) pump() {
	s, now := w.sender, w.Clock.Now()
	s.wakeAt = sendcore.Never
	if s.run != nil {
		w.supervise(now)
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

// supervise starts and ends a run, and keeps it in step with the stream and the path's MTU.
func (w *World) supervise(now time.Duration) {
	s, run := w.sender, w.sender.run
	if !s.heard && len(run.Members()) > 0 {
		s.heard, s.firstAt = true, now
	}
	if !s.started && s.heard {
		if s.started = len(run.Members()) >= w.Expect && (w.Expect > 0 || now >= s.firstAt+sendcore.Gathering); s.started {
			w.result.Started = now
			run.Start()
		} else if w.Expect == 0 {
			w.wakeSender(s.firstAt + sendcore.Gathering)
		}
	}
	if s.started && run.Headcount().Receiving == 0 {
		run.Close(now, "")
	}
	if run.Shrink(now) {
		w.setSymbolSize(run.Offer().SymbolSize)
	}
	if w.Stream {
		s.content.grow(s.held)
		run.Grow(s.content.offer)
		run.Forget(s.content.oldest)
	}
}

// held returns how many of a stream's blocks every receiver has, or 0 if there is no receiver.
func (s *sender) held() uint32 {
	if held := s.run.Progress().Held; held <= s.content.offer.Blocks {
		return held
	}
	return 0
}

// transmit puts a burst on the path.
func (w *World) transmit(now time.Duration, b sendcore.Burst) {
	s := w.sender
	p := packet{run: s.id, seq: b.Seq, kind: b.Kind, number: b.Number, id: b.ID}
	offer := s.content.offer
	offer.SymbolSize = w.result.SymbolSize
	switch b.Kind {
	case wire.KindAnnouncement:
		p.body, p.announcement = len(b.Body), parseAnnouncement(bytes.Clone(b.Body))
	case wire.KindPage:
		p.body = offer.PageHeaderSize() + offer.PageSymbolSize(w.pageLength(&offer, b.Number))
	default:
		p.body = wire.BlockHeaderSize + offer.SymbolSize
		w.result.Symbols += int64(b.Count)
	}
	size := envelope + p.body
	if size > mtu {
		panic(fmt.Sprintf("netsim: the sender made a packet of %d bytes", size))
	}
	for range b.Count {
		w.result.Sent += int64(size)
		left, _ := s.card.Pass(now, size)
		if at, ok := w.Path.Pass(left, size); ok {
			w.arrived.add(p, at, &w.Path, w.random)
		}
		p.seq++
		p.id++
	}
}

func parseAnnouncement(body []byte) *announcement {
	a := &announcement{}
	err := a.Parse(body)
	if err == nil {
		a.offer, err = a.Offer.Parse()
	}
	if err != nil {
		panic(fmt.Sprintf("netsim: the sender made an announcement that is refused: %v", err))
	}
	return a
}

// A report is a receiver's packet.
type report struct {
	run        uint64
	header     wire.Header
	compressed []byte
}

// size returns its IP bytes.
func (r *report) size() int {
	return envelope + len(wire.AppendReportBody(nil, r.run)) + len(r.compressed)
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
			w.pump()
		}
	})
}
