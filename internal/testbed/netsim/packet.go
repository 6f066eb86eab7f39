package netsim

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/testbed/netsim/network"
)

// A packet is one of the sender's.
type packet struct {
	at         time.Duration
	run, seq   uint64
	kind       wire.Kind
	number, id uint32
	form       wire.Form
	size       int // its IP bytes
	// body is nil for a block, whose symbols have no bytes of their own.
	body []byte
}

// newPacket returns one packet of a burst, in a run that makes this offer.
func (w *World) newPacket(run uint64, o *wire.Offer, b *sendcore.Burst, i int) packet {
	p := packet{run: run, seq: b.Seq + uint64(i), kind: b.Kind, number: b.Number, id: b.ID + uint32(i), form: b.Form}
	switch b.Kind {
	case wire.KindAnnouncement:
		p.body = bytes.Clone(b.Body)
	case wire.KindPage:
		p.body = w.index.pageBody(o, p.number, p.id)
	default:
		p.size = p.form.BodySize(o.SymbolSize)
		if w.result.Symbols++; p.form != wire.Plain {
			w.result.Forms[p.form.Class]++
		}
	}
	if p.size += envelope + len(p.body); p.size > mtu {
		panic(fmt.Sprintf("netsim: the sender made a packet of %d bytes", p.size))
	}
	return p
}

// arrival returns a packet as a receiver's core takes it. It is valid until the next call.
func (w *World) arrival(p *packet) *recvcore.Packet {
	in := &w.incoming
	in.Kind, in.Speaker, in.Seq, in.Body, in.Size, in.At = p.kind, p.run, p.seq, p.body, p.size, p.at
	if p.body == nil {
		in.Body = w.blockHeader(p)[:p.size-envelope]
	}
	return in
}

// blockHeader writes the start of a block's packet to blockBody.
func (w *World) blockHeader(p *packet) []byte {
	return wire.Block{Number: p.number, ID: p.id, Form: p.form}.Append(w.blockBody[:0])
}

// A report is a receiver's packet.
type report struct {
	run        uint64
	header     wire.Header
	compressed []byte
}

func parseReport(packet []byte) *report {
	r := &report{}
	var err error
	if r.header, err = wire.ParseHeader(packet); err == nil {
		r.run, r.compressed, err = wire.ParseReportBody(packet[wire.HeaderSize : len(packet)-seal.Overhead(false)])
	}
	if err != nil {
		panic(fmt.Sprintf("netsim: a receiver made a packet that is refused: %v", err))
	}
	return r
}

// A queue is packets in the order of their arrival.
type queue []packet

// add puts in a packet that a link delivers at some time, and a copy if the link repeats it.
func (q *queue) add(p packet, at time.Duration, link *network.Link, random *rand.Rand) {
	q.insert(p, at)
	if link.Repeat > 0 && random.Float64() < link.Repeat {
		q.insert(p, at+time.Duration(random.Float64()*float64(link.Holdback)))
	}
}

func (q *queue) insert(p packet, at time.Duration) {
	i := len(*q)
	for i > 0 && (*q)[i-1].at > at {
		i--
	}
	p.at = at
	*q = slices.Insert(*q, i, p)
}

// take removes the packets that have arrived by until.
func (q *queue) take(until time.Duration) []packet {
	n := 0
	for n < len(*q) && (*q)[n].at <= until {
		n++
	}
	taken := (*q)[:n]
	*q = (*q)[n:]
	return taken
}
