package doctor

import (
	"bytes"
	"math"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

var (
	group   = netip.MustParseAddrPort(udp.DefaultGroup)
	here    = netip.MustParseAddrPort("10.0.0.1:4000")
	there   = netip.MustParseAddrPort("10.0.0.2:5000")
	start   = time.Unix(1e9, 0)
	someKey = bytes.Repeat([]byte{1}, seal.KeySize)
)

type writerFunc func(p []byte, to udp.Peer)

func (f writerFunc) Write(p []byte, to udp.Peer) error {
	f(bytes.Clone(p), to)
	return nil
}

var nowhere = writerFunc(func([]byte, udp.Peer) {})

func arrival(p []byte, from netip.AddrPort, at time.Time) udp.Datagram {
	return udp.Datagram{Data: p, From: udp.Peer{Addr: from}, At: at}
}

// A speaker makes a sender's packets.
type speaker struct {
	key     []byte
	id, seq uint64
}

func (s *speaker) packet(kind wire.Kind, body []byte) []byte {
	h := wire.Header{Kind: kind, Sealed: s.key != nil, Speaker: s.id, Seq: s.seq}
	s.seq++
	return seal.NewSealer(s.key, s.id).Seal(append(h.Append(nil), body...), 0, h.Seq)
}

func (s *speaker) announce(name string, oneWay bool) []byte {
	offer := wire.Offer{Name: name, OneWay: oneWay, Bytes: 1000, Blocks: 1, ListingPages: 1, Entries: 1, SymbolSize: 1280}
	a := wire.Announcement{Offer: offer.Sign(nil, s.id)}
	return s.packet(wire.KindAnnouncement, a.Append(nil))
}

func (s *speaker) echo(packet []byte) []byte {
	h, _ := wire.ParseHeader(packet)
	body, _ := seal.NewOpener(s.key).Open(packet, h.Speaker, h.Seq)
	return s.packet(wire.KindEcho, body)
}

func reportOf(s *survey) (r Report) {
	r.checkNetwork(host{addr: s.addr}, s)
	return r
}

// expectFinding fails unless a finding has this level and holds text, in its own or in its fix.
func expectFinding(t *testing.T, r Report, level Level, text string) {
	t.Helper()
	for _, f := range r.Findings {
		if f.Level == level && strings.Contains(f.Text+"\n"+f.Fix, text) {
			return
		}
	}
	t.Errorf("no %s with %q among %+v", level, text, r.Findings)
}

func TestSenderLossAndRoundTrip(t *testing.T) {
	const rtt = 30 * time.Millisecond
	s, sender := newSurvey(group, someKey, "me", start), &speaker{key: someKey, id: 7, seq: 1 << 20}
	s.receive(arrival(sender.announce("disk\x1b.img", false), there, start), nowhere)
	s.probePeers(start.Add(time.Second), writerFunc(func(p []byte, to udp.Peer) {
		s.receive(arrival(sender.echo(p), to.Addr, start.Add(time.Second+rtt)), nowhere)
	}))
	for i := range 98 {
		if p := sender.packet([]wire.Kind{wire.KindBlock, wire.KindForm, wire.KindPage}[i%3], nil); i%10 != 3 {
			s.receive(arrival(bytes.Clone(p), there, start), nowhere)
			s.receive(arrival(p, there, start), nowhere) // by a second interface
		}
	}
	r := reportOf(s)
	got := r.Senders[0]
	want := Peer{Address: there, Name: "disk\uFFFD.img", Bytes: 1000, Packets: 90, Loss: got.Loss, RTTSeconds: rtt.Seconds()}
	if got != want || math.Abs(got.Loss-0.1) > 1e-9 || r.Failed() {
		t.Errorf("got %+v", r)
	}
	expectFinding(t, r, Warning, "10.0% of the packets from the sender at 10.0.0.2:5000")
}

func TestOnlyATwoWaySenderThatStaysMustAnswer(t *testing.T) {
	for _, c := range []struct {
		oneWay        bool
		announcements int
		probes        int
		failed        bool
	}{{false, 20, probesPerPeer, true}, {false, 2, probesPerPeer, false}, {true, 20, 0, false}} {
		s, sender, probes := newSurvey(group, nil, "me", start), &speaker{id: 7}, 0
		for i := range 20 {
			if i < c.announcements {
				s.receive(arrival(sender.announce("a", c.oneWay), there, start), nowhere)
			}
			s.probePeers(start, writerFunc(func([]byte, udp.Peer) { probes++ }))
		}
		if r := reportOf(s); probes != c.probes || r.Failed() != c.failed {
			t.Errorf("%+v: %d probes, %+v", c, probes, r)
		}
	}
}

func TestAnnouncementsWithoutData(t *testing.T) {
	s, sender := newSurvey(group, nil, "me", start), &speaker{id: 7}
	for range 5 {
		s.receive(arrival(sender.announce("a", true), there, start), nowhere)
		sender.seq += 1000
	}
	expectFinding(t, reportOf(s), Warning, "--mtu")
}

func TestKeysThatDiffer(t *testing.T) {
	for want, keys := range map[string][2][]byte{
		"none was given here": {nil, someKey},
		"uses another key":    {someKey, bytes.Repeat([]byte{2}, seal.KeySize)},
		"uses no key":         {someKey, nil},
	} {
		s, sender := newSurvey(group, keys[0], "me", start), &speaker{key: keys[1], id: 7}
		for range 3 {
			s.receive(arrival(sender.announce("secret", false), there, start), nowhere)
		}
		r := reportOf(s)
		if expectFinding(t, r, Warning, want); len(r.Senders) != 1 || r.Senders[0].Name != "" {
			t.Errorf("senders: %+v", r.Senders)
		}
	}
}

func TestMulticastThatPassesOneWay(t *testing.T) {
	a, b := newSurvey(group, nil, "a", start), newSurvey(group, nil, "b", start)
	var toA, toB writerFunc
	toB = func(p []byte, _ udp.Peer) { b.receive(arrival(p, here, start), toA) }
	toA = func(p []byte, to udp.Peer) {
		if to.Addr != group {
			a.receive(arrival(p, there, start), toB)
		}
	}
	for range 20 {
		a.beacon(start, toB)
		b.beacon(start, toA)
		a.probePeers(start, toB)
		b.probePeers(start, toA)
	}
	expectFinding(t, reportOf(a), Problem, "its own multicast does not arrive")
	if got := reportOf(b).Doctors; len(got) != 1 || got[0].Name != "a" || got[0].Packets != 20 || got[0].RTTSeconds == 0 {
		t.Errorf("b heard %+v", got)
	}
}

func TestJunkIsCountedAndCrowdsNobodyOut(t *testing.T) {
	s, random := newSurvey(group, nil, "me", start), rand.NewChaCha8([32]byte{})
	for range 3 * maxPeers {
		p := wire.Header{Kind: wire.KindBlock, Sealed: true, Speaker: random.Uint64()}.Append(nil)
		s.receive(arrival(append(p, make([]byte, 20)...), there, start), nowhere)
	}
	s.receive(arrival([]byte("M-SEARCH * HTTP/1.1"), there, start), nowhere)
	sender := &speaker{id: 7}
	s.receive(arrival(sender.announce("a", true), there, start), nowhere)
	r := reportOf(s)
	if expectFinding(t, r, Warning, "1 stray packet"); len(r.Senders) != 1 || len(s.unverified) > maxPeers {
		t.Errorf("%d senders, %d strangers", len(r.Senders), len(s.unverified))
	}
	newer := sender.announce("a", true)
	newer[0]++
	s.receive(arrival(newer, there, start), nowhere)
	expectFinding(t, reportOf(s), Warning, "format version 2")
}

func TestProbeFormat(t *testing.T) {
	p := probe{target: 0x0102030405060708, number: 9, sent: 10, label: "ab"}
	const want = "\x01\x02\x03\x04\x05\x06\x07\x08" + "\x00\x00\x00\x09" + "\x00\x00\x00\x00\x00\x00\x00\x0a" + "\x02ab"
	if got, err := parseProbe([]byte(want + "later fields")); string(p.encode()) != want || got != p || err != nil {
		t.Errorf("wrote %q, read %+v, %v", p.encode(), got, err)
	}
	for n := range len(want) {
		if _, err := parseProbe([]byte(want[:n])); err == nil {
			t.Errorf("cut to %d bytes, it parsed", n)
		}
	}
}

func FuzzReceive(f *testing.F) {
	for _, kind := range []wire.Kind{wire.KindProbe, wire.KindEcho, wire.KindAnnouncement} {
		f.Add(byte(kind), probe{number: 1, sent: time.Second, label: "host"}.encode())
	}
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		s := newSurvey(there, nil, "me", start)
		packet := (&speaker{id: 7}).packet(wire.Kind(kind), body)
		s.receive(arrival(packet, here, start), writerFunc(func(answer []byte, _ udp.Peer) {
			if len(answer) > len(packet) {
				t.Errorf("%d bytes were answered with %d", len(packet), len(answer))
			}
		}))
		reportOf(s)
	})
}
