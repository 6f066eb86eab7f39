package receiver

import (
	"fmt"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
	"downpour/rate"
)

// A run is one sender's attempt at a transfer.
type run struct {
	*recvcore.Session
	id       uint64
	transfer *transfer
	peer     udp.Peer
	sealer   *seal.Sealer
	// signed is the offer as it last travelled, so that it is checked only when it changes.
	signed wire.SignedOffer
	// speaker is our id towards it. acknowledged says that it has heard us.
	speaker      uint64
	acknowledged bool
	blockSymbols int64
}

// minLive is how long a sender that is running can stay unheard, with a few announcements lost.
const minLive = 2 * time.Second

// live reports whether the run's sender seems to be running.
func (n *run) live(now time.Duration) bool {
	return !n.Status.Closed && now-n.HeardAt < minLive+2*n.Status.RTT
}

// A listener is the state of the goroutine that reads the socket.
type listener struct {
	*receiver
	opener       *seal.Opener
	announcement wire.Announcement
	opened       []packet
}

// A packet is a datagram that has passed its checksum or its tag.
type packet struct {
	*udp.Datagram
	wire.Header
	body []byte
}

// listen reads until the socket is closed or broken.
func (r *receiver) listen() error {
	l := &listener{receiver: r, opener: seal.NewOpener(r.Key)}
	for {
		batch, dropped, err := r.conn.Read()
		if err != nil {
			return fmt.Errorf("reading the socket: %w", err)
		}
		l.open(batch)
		r.locked(func() { l.take(len(batch)-len(l.opened), dropped) })
	}
}

// open checks and decrypts a batch, without the lock.
func (l *listener) open(batch []udp.Datagram) {
	l.opened = l.opened[:0]
	doubted := false
	for i := range batch {
		data := batch[i].Data
		h, err := wire.ParseHeader(data)
		if err == nil && h.Sealed == (l.Key != nil) {
			if body, ok := l.opener.Open(data, h.Speaker, h.Seq); ok {
				l.opened = append(l.opened, packet{&batch[i], h, body})
				continue
			}
		}
		if cause := l.rejection(data, h, err); cause != "" && !doubted {
			doubted = true
			l.locked(func() { l.doubtIfIdle(cause) })
		}
	}
}

// take hands the opened packets to their runs, and sends the reports that are then due.
func (l *listener) take(rejected, dropped int) {
	now := l.now()
	l.rejected += int64(rejected)
	var n *run
	for i := range l.opened {
		p := &l.opened[i]
		if n == nil || n.id != p.Speaker || n.transfer == nil {
			n = l.runs[p.Speaker]
		}
		switch {
		case p.Kind == wire.KindAnnouncement:
			l.takeAnnouncement(now, n, p)
		case n == nil:
		case p.Kind == wire.KindBlock:
			l.takeBlock(now, n, p)
		case p.Kind == wire.KindPage:
			l.takePage(now, n, p)
		}
	}
	if l.dropped += int64(dropped); dropped > 0 {
		for _, n := range l.runs {
			n.Overrun(dropped)
		}
	}
	l.reportSoon(now)
	l.conn.Relax(l.oneOfMany())
}

// crowd is the size of group from which a receiver that does not set the pace takes its time.
const crowd = 8

// oneOfMany reports whether every run is in full flow to a crowd, at another receiver's pace.
func (r *receiver) oneOfMany() bool {
	for _, n := range r.runs {
		if s := &n.Status; s.Receivers < crowd || s.Idle || s.Limiting == n.speaker {
			return false
		}
	}
	return len(r.runs) > 0
}

// heard counts a packet's arrival, and reports whether it is new.
func (l *listener) heard(now time.Duration, n *run, p *packet) bool {
	size := udp.HeaderSize(p.From.Addr.Addr()) + len(p.Data)
	if !n.Heard(now, rate.Arrival{Seq: p.Seq, Size: size, At: min(p.At.Sub(l.began), now), Merged: p.Merged}, len(p.body)) {
		return false
	}
	n.transfer.received += int64(size)
	return true
}

func (l *listener) takeBlock(now time.Duration, n *run, p *packet) {
	block, err := wire.ParseBlock(p.body)
	if err != nil || block.Number >= n.Offer.BlockLimit() {
		l.rejected++
	} else if l.heard(now, n, p) {
		n.blockSymbols++
		if n.transfer.fed(now); !n.transfer.addSymbol(now, block) {
			l.dropped++
			n.Overrun(1)
		}
		n.HeardBlock(now, block.Number)
	}
}

func (l *listener) takePage(now time.Duration, n *run, p *packet) {
	page, err := wire.ParsePage(p.body, &n.Offer)
	if err != nil {
		l.rejected++
	} else if l.heard(now, n, p) {
		n.HeardPage()
		n.transfer.fed(now)
		n.transfer.addPageSymbol(now, n, &page)
	}
}

// reportSoon sends the reports that are due, and has the loop wake for the next.
func (r *receiver) reportSoon(now time.Duration) {
	if next := r.report(now); next < r.wakeAt {
		r.wakeAt = next
		r.wake.Raise()
	}
}

// report sends the reports that are due, and returns when the next is.
func (r *receiver) report(now time.Duration) (next time.Duration) {
	next = recvcore.Never
	for _, n := range r.runs {
		if !n.live(now) {
			continue // or one replayed announcement would draw reports until the timeout
		}
		if now >= n.Deadline() {
			if h, message, ok := n.Report(now, n.transfer.room(n.Status.RTT), &r.scratch); ok {
				h.Sealed = r.Key != nil
				r.packet = append(wire.AppendReportBody(h.Append(r.packet[:0]), n.id), message...)
				r.write(n.sealer.Seal(r.packet, 0, h.Seq), n.peer)
			}
		}
		next = min(next, n.Deadline())
	}
	return next
}

// write sends a packet that will be followed by others, so an error only explains a wait.
func (r *receiver) write(packet []byte, to udp.Peer) {
	if err := r.conn.Write(packet, to); err != nil {
		r.doubts.trouble = err
	}
}

// A puller asks a serving sender for a run. It keeps one speaker id, by which the
// sender tells a repeated request from a new puller.
type puller struct {
	header wire.Header
	sealer *seal.Sealer
	askAt  time.Duration
}

// request asks for a run while none is heard, and returns when to look again.
func (r *receiver) request(now time.Duration) (next time.Duration) {
	p := &r.puller
	if p.sealer == nil {
		return recvcore.Never
	}
	if now < p.askAt {
		return p.askAt
	}
	p.askAt = now + requestEvery
	for _, n := range r.runs {
		if n.transfer.stage == over || !n.Status.Closed && now-n.HeardAt < minLive/2 {
			return p.askAt
		}
	}
	r.packet = append(p.header.Append(r.packet[:0]), make([]byte, wire.RequestSize)...)
	r.write(p.sealer.Seal(r.packet, 0, p.header.Seq), udp.Peer{Addr: r.address})
	p.header.Seq++
	return p.askAt
}
