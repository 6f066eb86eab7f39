package recvcore

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"downpour/internal/base/field"
	"downpour/internal/protocol/recvcore/pages"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// crowd is the size of group from which a receiver that does not set the pace takes its time.
const crowd = 8

// A Packet has passed its checksum or its tag. The core keeps none of its memory.
type Packet struct {
	wire.Header
	Body []byte
	From Peer
	// Size is its IP bytes, and At when it reached this host.
	Size int
	At   time.Duration
	// Merged says that it was read in one piece with the one before, so the gap between them is unknown.
	Merged bool
}

// Take takes a packet. It corrects an arrival time that lies in the future.
func (c *Core) Take(now time.Duration, p *Packet) {
	p.At, now = min(p.At, now), c.shared.clock.Read(now)
	switch route := c.routes.find(p.Speaker); {
	case p.Kind == wire.KindAnnouncement:
		c.takeAnnouncement(now, route, p)
	case route == nil || route.transfer == nil:
	case p.Kind == wire.KindBlock || p.Kind == wire.KindForm:
		c.takeBlock(now, route, p)
	case p.Kind == wire.KindPage:
		c.takePage(now, route, p)
	}
}

// heard counts a packet's arrival, and reports whether it is new.
func (r *route) heard(now time.Duration, p *Packet) bool {
	if !r.run.session.Heard(now, rate.Arrival{Seq: p.Seq, Size: p.Size, At: p.At, Merged: p.Merged}, len(p.Body)) {
		return false
	}
	if t := r.transfer; t != nil {
		t.totals.received += int64(p.Size)
		t.totals.heardAt = now
	}
	return true
}

func (c *Core) takeBlock(now time.Duration, route *route, p *Packet) {
	n, t := route.run, route.transfer
	parse := wire.ParseBlock
	if p.Kind == wire.KindForm {
		parse = wire.ParseForm
	}
	block, err := parse(p.Body)
	if err != nil || block.Number >= n.offer().BlockLimit() {
		c.shared.counts.Rejected++
		return
	}
	if !route.heard(now, p) {
		return
	}
	n.heardBlocks = true
	if t.fed(now); t.stage == receiving {
		if room, work := t.blocks.Add(now, &block); work {
			c.stepAt = 0
		} else if !room {
			c.shared.counts.Dropped++
			n.session.Overrun(1)
		}
	}
	if block.Form.Class == wire.Whole {
		n.session.HeardBlock(now, block.Number)
	} else {
		n.session.HeardPage()
	}
}

func (c *Core) takePage(now time.Duration, route *route, p *Packet) {
	n, t := route.run, route.transfer
	page, err := wire.ParsePage(p.Body, n.offer())
	if err != nil {
		c.shared.counts.Rejected++
		return
	}
	if !route.heard(now, p) {
		return
	}
	n.session.HeardPage()
	if t.fed(now); t.outcome.err != nil || page.Number >= n.session.PageLimit() {
		return
	}
	switch t.index.Take(n.source, &page) {
	case pages.Rejected:
		c.shared.counts.Rejected++
	case pages.Vouched:
		c.stepAt = 0
	case pages.Disagrees:
		t.settleDispute(now, n)
		c.routes.collect(now, t)
		c.stepAt = 0
	}
}

func (c *Core) takeAnnouncement(now time.Duration, route *route, p *Packet) {
	if route == nil && c.routes.ignored.Heard(now, p.Speaker) {
		return
	}
	a := &c.announcement
	offer, err := c.readOffer(route, p)
	if err != nil {
		if c.shared.counts.Rejected++; !errors.Is(err, field.ErrMalformed) {
			c.refuse(now, err.Error())
		}
		return
	}
	if route == nil && !a.Closed && !c.stopping {
		route = c.admit(now, p.Speaker, &offer, p.From)
	}
	if route == nil || !route.heard(now, p) {
		return
	}
	n := route.run
	n.acknowledged = n.acknowledged || slices.ContainsFunc(a.Acks, func(ack wire.Ack) bool { return ack.Speaker == n.speaker })
	if !n.session.Announced(now, p.Seq, &offer, a) {
		return
	}
	n.peer, c.stepAt = p.From, 0
	if !n.repeats(a.Offer) {
		n.signed = wire.SignedOffer{Encoded: bytes.Clone(a.Offer.Encoded), Signature: bytes.Clone(a.Offer.Signature)}
	}
	if route.transfer != nil {
		route.transfer.announced(now, n)
	}
}

// readOffer parses an announcement, and returns its offer if that can be believed.
func (c *Core) readOffer(route *route, p *Packet) (wire.Offer, error) {
	a := &c.announcement
	if err := a.Parse(p.Body); err != nil {
		return wire.Offer{}, err
	}
	if route != nil && route.run.repeats(a.Offer) {
		return *route.run.offer(), nil
	}
	offer, err := c.shared.config.Verify(a.Offer, p.Speaker)
	if err == nil && route != nil && !offer.Continues(route.run.offer()) {
		err = field.ErrMalformed
	}
	return offer, err
}

// Reject takes a datagram that did not pass its checksum or its tag, and says what that shows about its sender.
func (c *Core) Reject(now time.Duration, data []byte) {
	now = c.shared.clock.Read(now)
	c.shared.counts.Rejected++
	// While a transfer runs, it is more likely damage than another sender.
	if !slices.ContainsFunc(c.transfers, func(t *transfer) bool { return t.runs.live(now) }) {
		if cause := rejection(data, c.shared.config.Key != nil); cause != "" {
			c.refuse(now, cause)
		}
	}
}

func rejection(data []byte, keyed bool) string {
	h, err := wire.ParseHeader(data)
	switch version, other := errors.AsType[wire.VersionError](err); {
	case other:
		return version.Error() + ": upgrade the older side"
	case err != nil || h.Kind != wire.KindAnnouncement:
		return ""
	case h.Sealed && !keyed:
		return "a sender is heard that uses a group key, and this receiver has no key"
	case h.Sealed:
		return "a sender is heard whose packets this key does not open: it is probably the wrong key"
	case keyed && seal.Intact(data):
		return "a sender is heard that uses no key, and this receiver takes only packets sealed with its key"
	}
	return ""
}

// Overrun says that the socket had no room for some packets.
func (c *Core) Overrun(packets int) {
	c.shared.counts.Dropped += int64(packets)
	for _, route := range c.routes.all {
		route.run.session.Overrun(packets)
	}
}

// Unhurried reports whether every run is in full flow to a crowd, at another receiver's
// pace. The socket may then be read less often.
func (c *Core) Unhurried() bool {
	for _, route := range c.routes.all {
		if s := &route.run.session.Status; s.Receivers < crowd || s.Idle || s.Limiting == route.run.speaker {
			return false
		}
	}
	return len(c.routes.all) > 0
}
