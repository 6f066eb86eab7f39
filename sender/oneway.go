package sender

import (
	"downpour/internal/protocol/sendcore"
	"downpour/internal/system/source"
)

const (
	// passFailure is the chance that a pass is not enough, at the loss and the outage it was planned for.
	passFailure = 1e-6
	// streamBatches is how many batches of a stream share that chance.
	streamBatches = 1000
)

// prefetchPass has the first blocks of a pass solved while they are hashed, so that they are read only once.
func prefetchPass(env *environment, t *transfer) {
	client, offer := newCacheClient(t.cache), t.cache.offer()
	client.offer, offer.SymbolSize = &offer, env.sockets.symbolSize()
	client.prefetchFirst()
}

// sendPass sends files one way. They must all be hashed.
func sendPass(env *environment, t *transfer, tree *source.Tree, sum *Summary) error {
	b := newBroadcast(env, t, sum)
	offer := t.cache.offer()
	config := b.plan(0, offer.Blocks, passFailure, func(block uint32) float64 {
		for piece := range tree.Layout.Pieces(block) {
			return tree.Fractions[tree.Layout.Entries[piece.Entry].Class]
		}
		return 0
	})
	bytes, duration := b.play(config, 0)
	planned := Planned{Overhead: float64(bytes)/float64(max(offer.Bytes, 1)) - 1, Duration: duration}
	if offer.Compressed {
		t.cache.readCatalog(func(c *catalog) { planned.Compressed = c.compressedSize() })
	}
	env.events.emit(planned)
	b.start()
	passEnd := env.clock.now() + duration
	return b.finish(t.loop(func(tick bool) bool {
		t.delivered.Store(env.clock.now() >= passEnd)
		share, playing := b.state()
		if tick || !playing {
			b.emitProgress(int64(share * float64(offer.Bytes)))
		}
		return !playing
	}))
}

// hashAll waits until every block has been hashed and, for a compressed pass, sized.
func hashAll(t *transfer, events *eventSink) error {
	return t.loop(func(tick bool) bool {
		hashed, offer := t.cache.hashEverything(t.changed), t.cache.plannable(t.changed)
		if tick {
			events.emit(Progress{Phase: Hashing, Files: offer.Entries, Done: hashed, Total: offer.Bytes})
		}
		return offer.Ended
	})
}

// sendBatches sends a stream one way. Whatever has been read makes the next small pass.
func sendBatches(env *environment, t *transfer, sum *Summary) error {
	b := newBroadcast(env, t, sum)
	b.start()
	// A batch takes at most half of the buffer, so that the next can be read meanwhile.
	batcher := sendcore.Batcher{Limit: uint32(min(t.cache.resident(), t.stream.capacity/2))}
	var sent, batchEnd int64 // offsets in the stream
	return b.finish(t.loop(func(tick bool) bool {
		if tick {
			b.emitProgress(sent)
		}
		if _, playing := b.state(); playing {
			return false
		}
		offer := t.cache.plannable(t.changed)
		batch := batcher.Next(&offer)
		t.stream.release(batch.First)
		sent = batchEnd
		if batch.Play {
			b.play(b.plan(batch.First, batch.End, passFailure/streamBatches, func(uint32) float64 { return 0 }), batch.First)
			batchEnd = t.stream.offset(batch.End)
		}
		return batch.Over
	}))
}
