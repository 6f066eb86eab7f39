package sendcore

import (
	"cmp"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/rate"
)

// firstRepairID is above the K of any page or block.
const firstRepairID = 1 << 12

// An emitter numbers, paces and counts the packets of one run.
type emitter struct {
	config Config
	// offer is the offer as it stands now. A stream makes it grow, and a narrow path shrinks its symbols.
	offer  wire.Offer
	pace   *rate.Controller
	signed wire.SignedOffer
	body   []byte
	seq    uint64
	// repairID is one counter for all blocks, so that no block needs its own. It starts at
	// random, so two runs almost never send the same symbol.
	repairID uint32
	sent     int64 // IP bytes
	large    int   // how many packets were too large for the next smaller symbol size
}

func newEmitter(c Config) *emitter {
	e := &emitter{config: c, offer: c.Offer, repairID: firstRepairID + uint32(c.ID%(wire.SymbolIDs-firstRepairID))}
	e.signed = e.offer.Sign(e.config.Signer, e.config.ID)
	e.newPace()
	return e
}

func (e *emitter) newPace() {
	e.config.Rate.PacketSize, e.config.Rate.Seed = e.packetSize(), e.config.ID
	e.pace = rate.NewController(e.config.Rate)
}

// packetSize returns the IP bytes of a full packet.
func (e *emitter) packetSize() int {
	return e.config.Envelope + wire.BlockHeaderSize + e.offer.SymbolSize
}

// timeOf returns how long bytes take at the present pace.
func (e *emitter) timeOf(bytes float64) time.Duration {
	seconds := bytes * 8 / max(float64(e.pace.Status().Rate), 1)
	return time.Duration(min(seconds, wire.MaxInterval.Seconds()) * float64(time.Second))
}

// link returns the rate that the path is expected to carry. While the run has too little to
// send, its pace says nothing about that.
func (e *emitter) link() rate.Rate {
	status, c := e.pace.Status(), &e.config.Rate
	if c.Algorithm == rate.Fixed || status.Limit != "source" || status.Capacity == 0 {
		return status.Rate
	}
	return min(status.Capacity, cmp.Or(c.Max, status.Capacity))
}

// resize changes the symbol size, and starts a new rate controller for the new packet size.
func (e *emitter) resize(symbolSize int) {
	e.offer.SymbolSize, e.signed = symbolSize, wire.SignedOffer{}
	e.newPace()
}

// grow replaces the offer, but keeps the symbol size.
func (e *emitter) grow(o wire.Offer) {
	o.SymbolSize = e.offer.SymbolSize
	if o != e.offer {
		e.offer, e.signed = o, wire.SignedOffer{}
	}
}

// announcement returns an announcement of the present offer, with no acks.
func (e *emitter) announcement(status wire.Status) wire.Announcement {
	if e.signed.Encoded == nil {
		e.signed = e.offer.Sign(e.config.Signer, e.config.ID)
	}
	return wire.Announcement{Offer: e.signed, Status: status}
}

// roomForAcks returns how many bytes of acks can be added to an announcement.
func (e *emitter) roomForAcks(a *wire.Announcement) int {
	e.body = a.Append(e.body[:0])
	return e.offer.SymbolSize - len(e.body)
}

func (e *emitter) announce(now time.Duration, a *wire.Announcement) Burst {
	e.body = a.Append(e.body[:0])
	return e.emit(now, Burst{Kind: wire.KindAnnouncement, Count: 1, Body: e.body}, len(e.body))
}

// A packetLayout is how a page or block is cut into packets.
type packetLayout struct {
	symbols int // K
	body    int // bytes in each packet's body
	kind    wire.Kind
	form    wire.Form
}

// prepare returns the packetLayout of a page or block, if it is ready. A block of zeros has no symbols.
func (e *emitter) prepare(kind wire.Kind, number uint32, recipe Recipe, repair bool) (packetLayout, bool) {
	if kind == wire.KindBlock {
		length, form, ready := e.config.Content.Block(number, recipe, repair)
		return packetLayout{form.Symbols(length, e.offer.SymbolSize), form.BodySize(e.offer.SymbolSize), form.Kind(), form}, ready
	}
	length, ready := e.config.Content.Page(number)
	if !ready {
		return packetLayout{}, false
	}
	size := e.offer.PageSymbolSize(length)
	return packetLayout{wire.Symbols(length, size), e.offer.PageHeaderSize() + size, kind, wire.Plain}, true
}

// repairIDs reserves count consecutive symbol ids.
func (e *emitter) repairIDs(count int) (first uint32) {
	if e.repairID+uint32(count) > wire.SymbolIDs {
		e.repairID = firstRepairID
	}
	e.repairID += uint32(count)
	return e.repairID - uint32(count)
}

// emit numbers a burst whose packets have bodies of the given size, and tells the rate
// controller that it was sent.
func (e *emitter) emit(now time.Duration, b Burst, body int) Burst {
	bytes := b.Count * (e.config.Envelope + body)
	b.Seq = e.seq
	e.seq += uint64(b.Count)
	e.sent += int64(bytes)
	if wire.Large(body, e.offer.SymbolSize) {
		e.large += b.Count
	}
	e.pace.Sent(now, b.Seq, b.Count, bytes)
	return b
}
