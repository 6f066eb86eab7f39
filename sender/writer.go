package sender

import (
	"crypto/ed25519"
	"errors"
	"syscall"

	"downpour/codec/raptorq"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// batchSize is how many bytes are written in one call. It fills several segmentation
// offloads, and still fits the CPU's cache.
const batchSize = 192 << 10

// A packetWriter turns the bursts of one run into sealed packets, and writes them in
// batches. It is not safe for concurrent use.
type packetWriter struct {
	conn   *udp.Conn
	peer   udp.Peer
	run    uint64
	sealer *seal.Sealer
	sealed bool
	signer ed25519.PrivateKey
	// onError is given the error of a failed write, and returns nil if sending can go on.
	onError func(error) error

	// written counts the bytes of all batches, and refused those that could not leave this host.
	written, refused int64

	batch      []byte
	packetSize int // of each packet in batch
	// signature is that of signedPage. It is kept because a page takes many bursts.
	signature  []byte
	signedPage uint32
}

func (w *packetWriter) header(kind wire.Kind, seq uint64) wire.Header {
	return wire.Header{Kind: kind, Sealed: w.sealed, Speaker: w.run, Seq: seq}
}

// sealAnnouncement returns the packet for a burst that is an announcement.
func (w *packetWriter) sealAnnouncement(b sendcore.Burst) []byte {
	packet := make([]byte, 0, wire.HeaderSize+len(b.Body)+seal.Overhead(true))
	return w.sealer.Seal(append(w.header(b.Kind, b.Seq).Append(packet), b.Body...), 0, b.Seq)
}

// writeAnnouncement writes the batch first, so that packets leave in the order of their numbers.
func (w *packetWriter) writeAnnouncement(packet []byte) error {
	if err := w.flush(); err != nil {
		return err
	}
	return w.check(w.conn.Write(packet, w.peer))
}

// addBlock adds a burst of a block's symbols to the batch.
func (w *packetWriter) addBlock(b sendcore.Burst, encoder *raptorq.Encoder, symbolSize int) error {
	return w.add(b, b.Form.BodySize(symbolSize), encoder, nil)
}

// addPage adds a burst of a page's symbols to the batch.
func (w *packetWriter) addPage(b sendcore.Burst, p *encodedPage, offer *wire.Offer) error {
	number := p.key.number
	if w.signer != nil && (w.signature == nil || w.signedPage != number) {
		w.signedPage, w.signature = number, ed25519.Sign(w.signer, offer.PageMessage(w.run, number, p.digest))
	}
	page := wire.Page{Number: number, Length: len(p.data), Digest: p.digest, Signature: w.signature}
	return w.add(b, offer.PageHeaderSize()+p.key.symbolSize, p.encoder, &page)
}

// add appends a burst's packets to the batch, and writes that whenever it is full or
// the packet size changes. The page is nil for a block.
func (w *packetWriter) add(b sendcore.Burst, body int, encoder *raptorq.Encoder, page *wire.Page) error {
	size := wire.HeaderSize + body + seal.Overhead(w.sealed)
	for i := range uint32(b.Count) {
		if size != w.packetSize || len(w.batch)+size > batchSize {
			if err := w.flush(); err != nil {
				return err
			}
			w.packetSize = size
		}
		start, seq, id := len(w.batch), b.Seq+uint64(i), b.ID+i
		w.batch = w.header(b.Kind, seq).Append(w.batch)
		if page != nil {
			page.ID = id
			w.batch = page.Append(w.batch)
		} else {
			w.batch = wire.Block{Number: b.Number, ID: id, Form: b.Form}.Append(w.batch)
		}
		w.batch = w.sealer.Seal(encoder.AppendSymbol(w.batch, id), start, seq)
	}
	return nil
}

func (w *packetWriter) flush() error {
	if len(w.batch) == 0 {
		return nil
	}
	err := w.conn.WriteBatch(w.batch, w.packetSize, w.peer)
	w.written += int64(len(w.batch))
	// ECONNREFUSED comes from the far host, so it does not show a fault of this one.
	if err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
		w.refused += int64(len(w.batch))
	}
	w.batch = w.batch[:0]
	return w.check(err)
}

func (w *packetWriter) check(err error) error {
	if err == nil {
		return nil
	}
	return w.onError(err)
}
