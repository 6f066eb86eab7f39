package model

import (
	"slices"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/wire"
)

const (
	// longestDelay is how late a burst can arrive.
	longestDelay = 100 * time.Millisecond
	// A burst of more than fewPackets is lost whole or not at all, or it would never get through.
	fewPackets = 4
)

func (w *world) lost() bool { return w.noise.on && w.chance(w.scenario.loss) }

// transmit carries a sender's packets to the receiver. While there is noise, some are lost and some are late.
func (w *world) transmit(s *sender, bursts []burst) {
	for _, b := range bursts {
		if len(b.packets) <= fewPackets {
			b.packets = slices.DeleteFunc(slices.Clone(b.packets), func(recvcore.Packet) bool { return w.lost() })
		} else if w.lost() {
			continue
		}
		if w.lost() {
			w.after(w.upTo(longestDelay), func() { w.arrive(s, b) })
		} else {
			w.arrive(s, b)
		}
	}
}

func (w *world) arrive(s *sender, b burst) {
	if w.process == nil || len(b.packets) == 0 {
		return
	}
	if b.piece != (piece{}) {
		w.log("    %v: %v, %d symbols", s, b.piece, len(b.packets))
	} else if w.receipts.excuse(s.content); s.heardBy != w.process {
		w.log("    %v is heard", s)
		s.heardBy = w.process
	}
	w.process.take(b.packets)
}

// answer carries a report to its sender. The rules see it even if it is lost.
func (w *world) answer(p *process, packet []byte) {
	h, err := wire.ParseHeader(packet)
	must(err)
	body, ok := p.opener.Open(packet, h.Speaker, h.Seq)
	if !ok {
		broken("a report is not sealed with the group's key")
	}
	run, compressed, err := wire.ParseReportBody(body)
	must(err)
	message, err := wire.ReportModel().Decode(nil, compressed, wire.MaxReportSize)
	must(err)
	var r wire.Report
	must(r.Parse(message))
	s := w.senders[slices.IndexFunc(w.senders, func(s *sender) bool { return s.speaker.run == run })]
	if r.Done {
		w.output.toldDone(s)
	} else if r.Failed {
		w.output.toldFailed(s, r.Reason)
	}
	if !w.lost() {
		s.hear(h, &r)
	}
}
