package recvcore

import (
	"time"

	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
)

// A loneCore is a core whose jobs succeed at once, and which hears only what a test announces.
type loneCore struct {
	*Core
	now, deadline time.Duration
	// seq and spread go into the next announcement.
	seq     uint64
	spread  time.Duration
	sent    []wire.Header
	reports []wire.Report
	events  []Event
}

func newLoneCore(c Config) *loneCore {
	var id uint64
	c.Memory, c.Workers = 64<<20, 1
	c.Random, c.LikelyCauses = func() uint64 { id++; return id }, func([]string) string { return "" }
	l := &loneCore{Core: New(c)}
	l.advance()
	return l
}

func (l *loneCore) advance() {
	for again := true; again; {
		out := l.Advance(l.now)
		l.deadline, l.events, again = out.Deadline, append(l.events, out.Events...), len(out.Jobs) > 0
		for _, p := range out.Packets {
			h, _ := wire.ParseHeader(p.Data)
			if l.sent = append(l.sent, h); h.Kind == wire.KindReport {
				l.reports = append(l.reports, readReport(p.Data))
			}
		}
		for _, job := range out.Jobs {
			if read, ok := job.(*ReadHistory); ok {
				read.Records = new(admission.Records).Read(read.Signer, read.Keys)
			}
			l.Done(l.now, job, nil)
		}
	}
}

// runFor keeps every deadline, until the time has passed or the core is over.
func (l *loneCore) runFor(d time.Duration) {
	for until := l.now + d; !l.Over() && l.now < until; l.advance() {
		l.now = min(l.deadline, until)
	}
}

func (l *loneCore) announce(acks ...wire.Ack) {
	const run = 77
	offer := wire.Offer{Name: "a", Entries: 1, Bytes: 1, Blocks: 1, ListingPages: 1, SymbolSize: 1000}
	a := wire.Announcement{Offer: offer.Sign(nil, run), Status: wire.Status{Often: time.Second, Rarely: time.Second, Spread: l.spread}, Acks: acks}
	l.Take(l.now, &Packet{Header: wire.Header{Kind: wire.KindAnnouncement, Speaker: run, Seq: l.seq}, Body: a.Append(nil), At: l.now})
	l.seq++
	l.advance()
}

// readReport returns a zero report for one that cannot be read.
func readReport(packet []byte) (r wire.Report) {
	_, compressed, _ := wire.ParseReportBody(packet[wire.HeaderSize : len(packet)-seal.Overhead(false)])
	message, _ := wire.ReportModel().Decode(nil, compressed, wire.MaxReportSize)
	_ = r.Parse(message)
	return r
}
