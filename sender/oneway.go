package sender

import (
	"fmt"
	"sync"
	"time"

	"downpour/internal/protocol/carousel"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/source"
	"downpour/internal/system/udp"
)

const (
	// passFailure is the chance that a pass is not enough, at the loss and the outage it was planned for.
	passFailure = 1e-6
	// streamBatches is how many batches of a stream share that chance.
	streamBatches  = 1000
	maxPlannedLoss = 0.99
)

// A oneWay is a destination that never answers.
type oneWay struct {
	destination
	pass *sendcore.Pass
}

// A broadcast is a one-way transfer. Its destinations play the same schedules.
type broadcast struct {
	*transfer
	destinations []*oneWay
	pumps        sync.WaitGroup
}

func (t *transfer) newBroadcast() *broadcast {
	b := &broadcast{transfer: t}
	symbolSize := t.sharedSymbolSize()
	for i, address := range t.addresses {
		d := &oneWay{}
		d.pass = sendcore.NewPass(d.init(t, t.socketFor(i), udp.Peer{Addr: address}, symbolSize))
		d.core, d.offer = d.pass, d.pass.Offer()
		d.pass.Played = t.changed.Raise
		d.refresh = func(time.Duration) {}
		d.tooBig = func() error {
			return fmt.Errorf("the path carries only smaller packets: send with --mtu %d", d.socket.MTU(d.peer))
		}
		b.destinations = append(b.destinations, d)
	}
	return b
}

func (b *broadcast) start() {
	for _, d := range b.destinations {
		b.pumps.Go(d.pumpOrFail)
	}
}

// finish tells the receivers that nothing more will come, and returns err, or
// else an error if more could not even leave this host than the plan allows to be lost.
func (b *broadcast) finish(err error) error {
	for _, d := range b.destinations {
		d.with(func(time.Duration) { d.pass.Close(closingReason(err)) })
	}
	b.pumps.Wait()
	for _, d := range b.destinations {
		b.summary.Sent += d.pass.Sent()
		outage := min(b.Burst.Seconds()*float64(b.Rate)/8, float64(d.batched)/4)
		if err == nil && float64(d.refused) > b.Loss*float64(d.batched)+outage {
			err = fmt.Errorf("%d%% of the pass to %v could not be sent: %w", 100*d.refused/d.batched, d.peer.Addr, d.trouble)
		}
	}
	return err
}

// sendPass sends files one way. It hashes them all first: the plan must know which
// blocks are zeros, and the whole index is repeated from the start of the pass.
func (t *transfer) sendPass(tree *source.Tree) error {
	b := t.newBroadcast()
	b.destinations[0].prefetchStart()
	if err := t.hashFirst(); err != nil {
		return err
	}
	offer := t.cache.offer()
	config := b.plan(0, offer.Blocks, passFailure, func(block uint32) float64 {
		for piece := range tree.Layout.Pieces(block) {
			return tree.Fractions[tree.Layout.Entries[piece.Entry].Class]
		}
		return 0
	})
	bytes, duration := b.play(config, 0)
	t.emit(Planned{Overhead: float64(bytes)/float64(max(offer.Bytes, 1)) - 1, Duration: duration})
	b.start()
	return b.finish(t.supervise(func(tick bool) bool {
		share, playing := b.state()
		if tick || !playing {
			b.emitProgress(int64(share * float64(offer.Bytes)))
		}
		return !playing
	}))
}

func (t *transfer) hashFirst() error {
	return t.supervise(func(tick bool) bool {
		hashed, offer := t.cache.hashEverything(t.changed), t.cache.offer()
		if tick {
			t.emit(Progress{Phase: Hashing, Files: offer.Entries, Done: hashed, Total: offer.Bytes})
		}
		return offer.Ended
	})
}

// sendBatches sends a stream one way: whatever has been read makes the next small pass.
func (t *transfer) sendBatches() error {
	b := t.newBroadcast()
	b.start()
	var next uint32
	var sent, playingUpTo int64
	ended := false
	return b.finish(t.supervise(func(tick bool) bool {
		if tick {
			b.emitProgress(sent)
		}
		if _, playing := b.state(); playing {
			return false
		}
		t.stream.release(next)
		sent = playingUpTo
		offer := t.cache.offer()
		if ended || next == offer.Blocks && !offer.Ended {
			return ended
		}
		// The end record rides in the announcements, so it needs a pass even if no block is left.
		end := min(offer.Blocks, next+uint32(min(t.cache.resident(), t.stream.capacity/2)))
		b.play(b.plan(next, end, passFailure/streamBatches, func(uint32) float64 { return 0 }), next)
		next, ended, playingUpTo = end, offer.Ended && end == offer.Blocks, t.stream.offset(end)
		return false
	}))
}

// plan describes the blocks [first, end), all hashed, and their pages.
func (b *broadcast) plan(first, end uint32, failure float64, fraction func(block uint32) float64) carousel.Config {
	d := b.destinations[0]
	d.mu.Lock()
	offer, burst := *d.offer, d.pass.Slots(b.Burst)
	d.mu.Unlock()
	c := carousel.Config{
		Loss: b.Loss, Burst: burst, Failure: failure, Resident: b.cache.resident(),
		Loop: b.Loop, Batch: offer.Stream, Seed: wire.NewSpeaker(),
	}

	b.cache.mu.Lock()
	defer b.cache.mu.Unlock()
	catalog := b.cache.catalog
	page := func(number uint32) carousel.Object {
		length := len(catalog.page(nil, number))
		return carousel.Object{Number: number, Symbols: int32(wire.Symbols(length, offer.PageSymbolSize(length)))}
	}
	for number := range offer.ListingPages {
		c.Pages = append(c.Pages, page(number))
	}
	for block := first; block < end; block++ {
		if start, _ := offer.BlocksOf(offer.PageOf(block)); start == block {
			c.Records = append(c.Records, carousel.Record{Object: page(offer.PageOf(block)), FirstBlock: block})
		}
		if r, _ := catalog.record(block); !r.Zeros {
			symbols := int32(wire.Symbols(int(r.Length), offer.SymbolSize))
			c.Blocks = append(c.Blocks, carousel.Object{Number: block, Symbols: symbols, Fraction: float32(fraction(block))})
		}
	}
	return c
}

// play gives every destination the schedule, and returns what it costs one of them.
func (b *broadcast) play(c carousel.Config, oldest uint32) (bytes int64, duration time.Duration) {
	offer := b.cache.offer()
	for _, d := range b.destinations {
		schedule := carousel.New(c)
		d.with(func(time.Duration) {
			d.pass.Grow(offer)
			bytes, duration = d.pass.Cost(schedule)
			d.pass.Play(schedule, oldest)
		})
	}
	return bytes, duration
}

// state returns how much of the schedule has left for every destination, and whether more will.
func (b *broadcast) state() (share float64, playing bool) {
	share = 1
	for _, d := range b.destinations {
		d.mu.Lock()
		share, playing = min(share, d.pass.Share()), playing || d.pass.Playing()
		d.mu.Unlock()
	}
	return share, playing
}

func (b *broadcast) emitProgress(done int64) {
	offer := b.cache.offer()
	p := Progress{Phase: Sending, Files: offer.Entries, Done: done, Total: total(&offer), Sent: b.summary.Sent, Rate: b.Rate, Limit: "rate"}
	for _, d := range b.destinations {
		d.mu.Lock()
		p.Sent += d.pass.Sent()
		d.mu.Unlock()
	}
	b.emit(p)
}
