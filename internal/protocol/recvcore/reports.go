package recvcore

import (
	"math"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore/report"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

const (
	// requestEvery is how often a puller asks while it hears nothing.
	requestEvery = 250 * time.Millisecond
	// From a nearby sender, what is in flight is mostly in the socket's buffer, and must
	// fit it. But less than minSocketRoom between two reports would cap the rate.
	nearby        = 10 * time.Millisecond
	minSocketRoom = 4 << 20
)

// A reporter makes all packets that a receiver sends.
type reporter struct {
	shared  *shared
	scratch report.Scratch
	// A puller keeps one speaker id, by which the sender tells a repeated request from a new puller.
	request   wire.Header
	sealer    *seal.Sealer
	requestAt time.Duration
}

func newReporter(s *shared) reporter {
	r := reporter{shared: s, requestAt: Never}
	if c := &s.config; c.From.IsValid() {
		r.request = wire.Header{Kind: wire.KindRequest, Sealed: c.Key != nil, Speaker: c.Random()}
		r.sealer, r.requestAt = seal.NewSealer(c.Key, r.request.Speaker), 0
	}
	return r
}

// report sends what is due, and returns when the next packet is.
func (r *reporter) report(now time.Duration, routes *routes) time.Duration {
	if now >= r.requestAt {
		r.requestAt = now + requestEvery
		r.ask(now, routes)
	}
	next := r.requestAt
	for _, route := range routes.all {
		// A run that is not live gets nothing, or one replayed announcement would draw reports until the timeout.
		if n := route.run; n.live(now) {
			if now >= n.session.Deadline() {
				r.reportTo(now, route)
			}
			next = min(next, n.session.Deadline())
		}
	}
	return next
}

func (r *reporter) reportTo(now time.Duration, route *route) {
	n, room := route.run, 0
	if route.transfer != nil {
		inFlight := int64(math.MaxInt64)
		if n.session.Status.RTT < nearby {
			inFlight = int64(max(r.shared.config.SocketBuffer, minSocketRoom))
		}
		room = route.transfer.blocks.Room(inFlight)
	}
	n.session.Frozen = r.shared.clock.Frozen()
	if h, message, ok := n.session.Report(now, room, &r.scratch); ok {
		h.Sealed = r.shared.config.Key != nil
		r.send(n.sealer, h, append(wire.AppendReportBody(h.Append(r.buffer()), n.id), message...), n.peer)
	}
}

// ask requests a run from a serving sender, unless one is heard or the transfer is over.
func (r *reporter) ask(now time.Duration, routes *routes) {
	if slices.ContainsFunc(routes.all, func(route *route) bool {
		s := route.run.session
		return route.transfer != nil && route.transfer.stage > publishing || !s.Status.Closed && now-s.HeardAt < minLive/2
	}) {
		return
	}
	r.send(r.sealer, r.request, append(r.request.Append(r.buffer()), make([]byte, wire.RequestSize)...), Peer{Addr: r.shared.config.From})
	r.request.Seq++
}

// buffer returns the memory of a packet that has been sent, if there is one.
func (r *reporter) buffer() []byte {
	if packets := r.shared.out.Packets; len(packets) < cap(packets) {
		return packets[:len(packets)+1][len(packets)].Data[:0]
	}
	return nil
}

func (r *reporter) send(sealer *seal.Sealer, h wire.Header, packet []byte, to Peer) {
	r.shared.out.Packets = append(r.shared.out.Packets, Outgoing{sealer.Seal(packet, 0, h.Seq), to})
}
