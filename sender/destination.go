package sender

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
	"downpour/internal/system/wake"
)

const (
	// batchSize is how many bytes are written in one call: a few segmentation offloads' worth, and still in the CPU's cache.
	batchSize = 192 << 10
	// troubleEvery keeps a link that is down from flooding the log.
	troubleEvery = 30 * time.Second
)

// A core chooses a destination's packets: a sendcore.Run or a sendcore.Pass.
type core interface {
	Next(now time.Duration) (sendcore.Burst, bool)
	Deadline() time.Duration
	Grow(wire.Offer)
	Over() bool
}

// A destination attaches a core to a socket: it fills the bursts that the core
// chooses with symbols, seals them and writes them.
type destination struct {
	*transfer
	socket *socket
	peer   udp.Peer
	id     uint64
	sealer *seal.Sealer
	view   view

	// mu guards the core, offer and trouble. It is not held while packets are filled or written.
	mu      sync.Mutex
	core    core
	offer   *wire.Offer // the core's
	trouble error       // the last passing one
	saidAt  time.Time

	// refresh is called with the lock held before the core is asked for packets.
	refresh func(now time.Duration)
	// tooBig is called without it when the kernel refuses a packet's size.
	tooBig func() error

	// batched counts the bytes of all batches, and refused those that could not leave this host.
	batched, refused int64

	batch      []byte
	packetSize int // of each packet in batch
	signature  struct {
		page  uint32
		bytes []byte
	}
}

// init prepares a destination, and returns the configuration for its core.
func (d *destination) init(t *transfer, k *socket, to udp.Peer, symbolSize int) sendcore.Config {
	d.transfer, d.socket, d.peer, d.id = t, k, to, wire.NewSpeaker()
	d.sealer = seal.NewSealer(t.Key, d.id)
	d.view = view{cache: t.cache, wake: wake.New(), symbolSize: symbolSize}
	d.view.pageSymbolSize = func(length int) int { return d.offer.PageSymbolSize(length) }
	offer := t.cache.offer()
	offer.SymbolSize = symbolSize
	return sendcore.Config{ID: d.id, Offer: offer, Signer: t.Signer, Content: &d.view, Envelope: t.envelope(to), Rate: t.pace()}
}

// prefetchStart has the first blocks loaded before the core asks for them. That hashes them too.
func (d *destination) prefetchStart() {
	first := make([]uint32, min(uint32(d.view.Ahead()), d.offer.Blocks))
	for i := range first {
		first[i] = uint32(i)
	}
	d.view.Prefetch(first, d.OneWay)
}

// with calls change with the lock held, and then has the core asked again.
func (d *destination) with(change func(now time.Duration)) {
	d.mu.Lock()
	change(d.now())
	d.mu.Unlock()
	d.view.wake.Raise()
}

// pump sends until the core has been closed and has said so. Only a broken socket ends it sooner.
func (d *destination) pump() error {
	d.view.attach()
	defer d.view.close()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		deadline, over, err := d.sendDue()
		if err != nil {
			return fmt.Errorf("cannot send to %v: %w", d.peer.Addr, err)
		}
		if over {
			return nil
		}
		if pause := deadline - d.now(); pause > 0 {
			d.view.release()
			timer.Reset(min(pause, progressEvery))
			select {
			case <-timer.C:
			case <-d.view.wake:
			}
		}
	}
}

// pumpOrFail is pump for a destination that the transfer cannot do without.
func (d *destination) pumpOrFail() {
	if err := d.pump(); err != nil {
		d.fail(err)
	}
}

// sendDue sends what the core has for now, or a batch of it, and returns when to call again.
func (d *destination) sendDue() (deadline time.Duration, over bool, err error) {
	offer := d.cache.offer()
	d.mu.Lock()
	d.core.Grow(offer)
	d.refresh(d.now())
	d.mu.Unlock()
	for packets := 0; packets < batchSize/wire.MinSymbolSize && err == nil; {
		d.mu.Lock()
		b, ok := d.core.Next(d.now())
		if !ok {
			deadline, over = d.core.Deadline(), d.core.Over()
			d.mu.Unlock()
			break
		}
		announcement := d.sealAnnouncement(b)
		d.mu.Unlock()
		if packets += b.Count; announcement == nil {
			err = d.fill(b)
		} else if err = d.flush(); err == nil {
			err = d.wrote(d.socket.Write(announcement, d.peer))
		}
	}
	return deadline, over, errors.Join(err, d.flush())
}

func (d *destination) header(kind wire.Kind, seq uint64) wire.Header {
	return wire.Header{Kind: kind, Sealed: d.Key != nil, Speaker: d.id, Seq: seq}
}

// sealAnnouncement returns a burst's packet if it is an announcement, and otherwise nil.
func (d *destination) sealAnnouncement(b sendcore.Burst) []byte {
	if b.Kind != wire.KindAnnouncement {
		return nil
	}
	packet := make([]byte, 0, wire.HeaderSize+len(b.Body)+seal.Overhead(true))
	return d.sealer.Seal(append(d.header(b.Kind, b.Seq).Append(packet), b.Body...), 0, b.Seq)
}

// fill adds a burst of symbols to the batch, and writes that whenever it is full.
func (d *destination) fill(b sendcore.Burst) error {
	var page wire.Page
	body := wire.BlockHeaderSize + d.view.symbolSize
	if b.Kind == wire.KindPage {
		page = d.pageHeader()
		body = d.offer.PageHeaderSize() + d.view.page.symbolSize
	}
	size := wire.HeaderSize + body + seal.Overhead(d.Key != nil)
	for i := range uint32(b.Count) {
		if size != d.packetSize || len(d.batch)+size > batchSize {
			if err := d.flush(); err != nil {
				return err
			}
			d.packetSize = size
		}
		start, seq, id := len(d.batch), b.Seq+uint64(i), b.ID+i
		d.batch = d.header(b.Kind, seq).Append(d.batch)
		if b.Kind == wire.KindPage {
			page.ID = id
			d.batch = d.view.page.encoder.AppendSymbol(page.Append(d.batch), id)
		} else {
			d.batch = d.view.block.encoder.AppendSymbol(wire.Block{Number: b.Number, ID: id}.Append(d.batch), id)
		}
		d.batch = d.sealer.Seal(d.batch, start, seq)
	}
	return nil
}

// pageHeader describes the view's page.
func (d *destination) pageHeader() wire.Page {
	p, s := &d.view.page, &d.signature
	if d.Signer != nil && (s.bytes == nil || s.page != p.number) {
		s.page, s.bytes = p.number, ed25519.Sign(d.Signer, d.offer.PageMessage(d.id, p.number, p.digest))
	}
	return wire.Page{Number: p.number, Length: len(p.data), Digest: p.digest, Signature: s.bytes}
}

func (d *destination) flush() error {
	if len(d.batch) == 0 {
		return nil
	}
	err := d.socket.WriteBatch(d.batch, d.packetSize, d.peer)
	if d.batched += int64(len(d.batch)); err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
		d.refused += int64(len(d.batch))
	}
	d.batch = d.batch[:0]
	return d.wrote(err)
}

// wrote takes the result of a write, and returns it only if sending cannot go on.
// Packets that a passing state of the network refuses count as lost.
func (d *destination) wrote(err error) error {
	switch {
	case errors.Is(err, udp.ErrTooBig):
		return d.tooBig()
	case err == nil || !udp.Passing(err):
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.trouble = err; time.Since(d.saidAt) > troubleEvery {
		d.saidAt = time.Now()
		// A two-way sender names it when it waits. A closed port is also a one-way receiver that has finished.
		detail := !d.OneWay || errors.Is(err, syscall.ECONNREFUSED)
		d.emit(Notice{Message: fmt.Sprintf("sending to %v: %v", d.peer.Addr, err), Detail: detail})
	}
	return nil
}
