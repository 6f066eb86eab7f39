package recvcore

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/wire"
)

// A loneCore is a core whose jobs succeed at once, and which hears only what a test announces.
type loneCore struct {
	*Core
	now, deadline time.Duration
	seq           uint64
	sent          []wire.Header
	events        []Event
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
			l.sent = append(l.sent, h)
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
	a := wire.Announcement{Offer: offer.Sign(nil, run), Status: wire.Status{Often: time.Second, Rarely: time.Second}, Acks: acks}
	l.Take(l.now, &Packet{Header: wire.Header{Kind: wire.KindAnnouncement, Speaker: run, Seq: l.seq}, Body: a.Append(nil), At: l.now})
	l.seq++
	l.advance()
}

// gaveUp returns the outcome that says that no sender was heard, if there is one.
func (l *loneCore) gaveUp() *Finished {
	for _, e := range l.events {
		if f, ok := e.(Finished); ok && errors.Is(f.Err, errSilence) {
			return &f
		}
	}
	if f := l.Result(); f != nil && errors.Is(f.Err, errSilence) {
		return f
	}
	return nil
}

func TestTimeSpentFrozenIsNotSilence(t *testing.T) {
	const timeout, freeze = 10 * time.Second, time.Hour
	server := netip.MustParseAddrPort("192.0.2.1:9")
	for name, c := range map[string]struct {
		config      Config
		heard, asks bool
	}{
		"a receiver that waits": {config: Config{Patience: timeout}},
		"a puller that waits":   {config: Config{Patience: timeout, From: server}, asks: true},
		"a receiver":            {heard: true},
		"a puller":              {config: Config{From: server}, heard: true, asks: true},
		"a subscriber":          {heard: true},
	} {
		c.config.Timeout, c.config.Subscribe = timeout, name == "a subscriber"
		l := newLoneCore(c.config)
		if c.heard {
			l.announce()
		}
		l.runFor(timeout / 2)
		l.now, l.sent = l.now+freeze, nil
		l.advance()
		if l.runFor(timeout/2 - time.Second); l.gaveUp() != nil {
			t.Errorf("%s gave up although it had listened for less than its timeout", name)
		}
		if c.asks && len(l.sent) == 0 {
			t.Errorf("%s did not ask again", name)
		}
		if l.runFor(2 * time.Second); l.gaveUp() == nil {
			t.Errorf("%s outlived its timeout", name)
		} else if got := l.gaveUp().Duration; got < freeze {
			t.Errorf("%s says that it took %v, which leaves the freeze out", name, got)
		}
	}
}
