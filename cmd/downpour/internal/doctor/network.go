package doctor

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"downpour/internal/base/units"
	"downpour/internal/system/udp"
)

const (
	// notableLoss is more than a healthy wired network has.
	notableLoss = 0.02
	// minUnverifiedPackets is how many packets a speaker with the wrong key must send to be listed.
	// One alone may be junk that happens to look like a header.
	minUnverifiedPackets = 2
)

// checkNetwork adds what a survey heard.
func (r *Report) checkNetwork(h host, s *survey) {
	for _, p := range byAddress(s.peers) {
		r.list(p)
		r.checkPeer(h, p)
	}
	for _, p := range byAddress(s.unverified) {
		if p.stream.count >= minUnverifiedPackets {
			r.list(p)
			r.checkKey(s.keyed, p)
		}
	}
	if s.dropped > 0 {
		r.add(Warning, "buffer", h.bufferFix(), "this host's own socket overflowed (%s), so some of the loss is not the network's",
			units.Count(s.dropped, "drop"))
	}
	if s.versionErr != nil {
		r.add(Warning, "peers", "", "%v: run the same release everywhere", s.versionErr)
	} else if s.foreign > 0 {
		r.add(Warning, "peers", "", "heard %s, damaged or another program's: they are ignored, but another group or port avoids them",
			units.Count(s.foreign, "stray packet"))
	}
	r.checkSilence(h, s)
}

func byAddress(peers map[uint64]*peer) []*peer {
	return slices.SortedFunc(maps.Values(peers), func(a, b *peer) int { return a.from.Addr.Compare(b.from.Addr) })
}

// counted returns the counter that gives p's loss. For a peer that only answers probes, that is the
// loss of round trips.
func (p *peer) counted() *lossCounter {
	if p.stream.count == 0 {
		return &p.echoes
	}
	return &p.stream
}

func (p *peer) String() string {
	if p.doctor {
		return "the doctor at " + p.from.Addr.String()
	}
	return "the sender at " + p.from.Addr.String()
}

func (r *Report) list(p *peer) {
	listed := Peer{
		Address: p.from.Addr, Name: printable(p.name), Bytes: p.offer.Bytes, OneWay: p.offer.OneWay,
		Packets: p.counted().count, Loss: p.counted().loss(), RTTSeconds: p.rtt.Seconds(),
	}
	if p.doctor {
		r.Doctors = append(r.Doctors, listed)
	} else {
		r.Senders = append(r.Senders, listed)
	}
}

func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, name)
}

func (r *Report) checkPeer(h host, p *peer) {
	switch loss := p.counted().loss(); {
	case loss > 0.5 && !p.doctor && !p.hasData && p.stream.count > 0:
		r.add(Warning, "loss", "", "%v is heard, but not its data: that leaves by another of its interfaces until a receiver here "+
			"reports, or is too large for the path, which a smaller --mtu on the sender cures", p)
	case loss >= notableLoss:
		r.add(Warning, "loss", "", "%s of the packets from %v are lost: a transfer repairs that, and a one-way sender needs a --loss above it",
			units.Percent(loss), p)
	}
	switch {
	case p.rtt > 0 || !p.heardAfterProbes:
	case p.doctor:
		r.add(Warning, "firewall", "", "%v does not answer, so reports would not reach a sender there: on that host, "+
			"give the sender a fixed port with --bind, and open it in the firewall", p)
	default:
		r.add(Problem, "firewall", "", "%v does not answer, so reports would not reach it: check the route there, "+
			"and on that host fix the sender's port with --bind and open it in the firewall", p)
	}
	if h.addr.Addr().IsMulticast() && !h.portTaken && p.asked > probesPerPeer/2 && p.stream.count == 0 {
		r.add(Problem, "peers", "", "%v hears this host, but its own multicast does not arrive: %s", p, multicastCauses)
	}
}

func (r *Report) checkKey(keyed bool, p *peer) {
	const withKey = "downpour doctor --key FILE"
	switch {
	case !keyed:
		r.add(Warning, "key", withKey, "%v uses a key, and none was given here", p)
	case p.sealed:
		r.add(Warning, "key", withKey, "%v uses another key: copy one key file to both hosts", p)
	default:
		r.add(Warning, "key", "", "%v uses no key, so a receiver with --key ignores it", p)
	}
}

const multicastCauses = "the likely causes are a firewall, a router on the way (raise --ttl on the sending side), " +
	"a switch that snoops IGMP without a querier, or a cloud network, which carries no multicast"

// checkSilence says whether this host's packets leave and return, and why nobody was heard.
func (r *Report) checkSilence(h host, s *survey) {
	group := s.addr.Addr().IsMulticast()
	waited := units.Duration(s.length)
	if s.writeErr != nil && len(s.peers) == 0 {
		r.add(Problem, "peers", "", "cannot reach %v: %v", s.addr, s.writeErr)
		return
	}
	blocked := group && !h.portTaken && s.beacons > 1 && s.ownBeacons == 0
	if blocked {
		r.add(Problem, "firewall", h.firewallFix(), "this host does not hear its own packets to %v: its firewall drops them", s.addr)
	}
	switch {
	case len(r.Senders)+len(r.Doctors) > 0:
		r.add(OK, "peers", "", "heard %s and %s in %s", units.Count(len(r.Senders), "sender"), units.Count(len(r.Doctors), "other doctor"), waited)
	case blocked:
	case group:
		r.add(Warning, "peers", "downpour doctor"+h.argument(), "heard no sender and no other doctor in %s: run doctor on another host at "+
			"the same time; if one was running, %s", waited, multicastCauses)
		r.checkReversePath(h)
	case s.beacons > 0:
		r.add(Warning, "peers", fmt.Sprintf("downpour doctor :%d", s.addr.Port()), "%v did not answer in %s: run doctor there at the same "+
			"time; if it or a serving sender was running, a firewall or a different key is the likely cause", s.addr, waited)
	default:
		r.add(Warning, "peers", h.firewallFix(), "nothing came to port %d in %s: point a sender or a doctor at this host at the same "+
			"time; if one was running, a firewall is the likely cause", s.addr.Port(), waited)
	}
}

// argument returns the address as another doctor's command line needs it.
func (h host) argument() string {
	if h.addr.String() == udp.DefaultGroup {
		return ""
	}
	return " " + h.addr.String()
}

func (r *Report) checkReversePath(h host) {
	for _, d := range h.devices {
		if d.filtersSources {
			// A dot in an interface's name is a slash to sysctl.
			fix := "sudo sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf." + strings.ReplaceAll(d.Name, ".", "/") + ".rp_filter=0"
			r.add(Warning, "route", fix, "%s drops packets from a sender in a subnet that is not routed through it (rp_filter)", d.Name)
		}
	}
}
