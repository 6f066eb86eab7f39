package sendcore

import "downpour/internal/protocol/wire"

// A Batcher cuts a one-way stream into batches, each of which is sent as a small pass.
// It decides which blocks the stream may drop, and when the transfer ends.
type Batcher struct {
	// Limit is the most blocks in a batch.
	Limit uint32

	next  uint32
	ended bool // the last batch has been handed out
}

// A Batch tells the driver what to do now.
type Batch struct {
	// Play says to send the blocks [First, End). Whether or not it is set, the blocks
	// below First have been sent, and the stream may drop them.
	Play       bool
	First, End uint32
	// Over says that the whole stream has been sent.
	Over bool
}

// Next takes the stream's offer as it stands. Call it only when the last batch has been
// sent to every destination.
func (b *Batcher) Next(offer *wire.Offer) Batch {
	batch := Batch{First: b.next, End: b.next, Over: b.ended}
	if b.ended || b.next == offer.Blocks && !offer.Ended {
		return batch
	}
	// The end record travels in the announcements, so it needs a pass even if no block is left.
	batch.Play, batch.End = true, min(offer.Blocks, b.next+b.Limit)
	b.next, b.ended = batch.End, offer.Ended && batch.End == offer.Blocks
	return batch
}
