package sender

import (
	"fmt"
	"sync"
	"time"

	"downpour/internal/protocol/carousel"
	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
)

// A oneWay is a sendcore.Pass with the destination that sends its packets. The
// destination's lock guards the pass.
type oneWay struct {
	dest *destination
	pass *sendcore.Pass
}

// A broadcast plays the same schedules to every destination of a one-way transfer.
type broadcast struct {
	transfer  *transfer
	events    *eventSink
	tolerance sendcore.Tolerance
	summary   *Summary
	passes    []oneWay
	loops     sync.WaitGroup
}

func newBroadcast(env *environment, t *transfer, sum *Summary) *broadcast {
	s := env.settings
	b := &broadcast{
		transfer: t, events: env.events, summary: sum,
		tolerance: sendcore.Tolerance{Loss: s.Loss, Outage: s.Burst, Rate: s.Rate},
	}
	symbolSize := env.sockets.symbolSize()
	for i, address := range s.addresses {
		k, to := env.sockets.forAddress(i), udp.Peer{Addr: address}
		dest, config := newDestination(env, t.cache, k, to, symbolSize)
		pass := sendcore.NewPass(config)
		pass.Played = t.changed.Raise
		dest.setCore(pass)
		dest.onTooBig = func() error {
			return fmt.Errorf("the path carries only smaller packets: send with --mtu %d", k.conn.MTU(to))
		}
		b.passes = append(b.passes, oneWay{dest, pass})
	}
	return b
}

func (b *broadcast) start() {
	for _, w := range b.passes {
		b.loops.Go(b.transfer.failOnError(w.dest.sendLoop))
	}
}

// finish tells the receivers that nothing more will come. It returns err, or else an
// error if this host refused more of a pass than the plan allows to be lost.
func (b *broadcast) finish(err error) error {
	for _, w := range b.passes {
		w.dest.update(func(time.Duration) { w.pass.Close(closingReason(err)) })
	}
	b.loops.Wait()
	for _, w := range b.passes {
		b.summary.Sent += w.pass.Sent()
		if written, refused := w.dest.writer.written, w.dest.writer.refused; err == nil && b.tolerance.Exceeded(written, refused) {
			err = fmt.Errorf("%d%% of the pass to %v could not be sent: %w", 100*refused/written, w.dest.name, w.dest.lastWriteError())
		}
	}
	return err
}

// plan describes the blocks [first, end) and their pages to the carousel. The blocks
// must all be plannable. The function fraction gives each one's priority.
func (b *broadcast) plan(first, end uint32, failure float64, fraction func(block uint32) float64) carousel.Config {
	var offer wire.Offer
	var outage int
	w, cache := b.passes[0], b.transfer.cache
	w.dest.inspect(func() { offer, outage = *w.pass.Offer(), w.pass.Slots(b.tolerance.Outage) })
	c := carousel.Config{
		Loss: b.tolerance.Loss, Burst: outage, Failure: failure, Resident: cache.resident(),
		Loop: offer.Loop, Batch: offer.Stream, Seed: wire.NewSpeaker(),
	}
	cache.readCatalog(func(catalog *catalog) {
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
				form := wire.Plain
				if offer.Compressed {
					form = catalog.choice(block).form()
				}
				symbols := int32(form.Symbols(int(r.Length), offer.SymbolSize))
				c.Blocks = append(c.Blocks, carousel.Object{Number: block, Symbols: symbols, Fraction: float32(fraction(block))})
			}
		}
	})
	return c
}

// play gives every destination the schedule, and returns what it costs one of them.
func (b *broadcast) play(c carousel.Config, oldest uint32) (bytes int64, duration time.Duration) {
	offer := b.transfer.cache.offer()
	for _, w := range b.passes {
		schedule := carousel.New(c)
		w.dest.update(func(time.Duration) {
			w.pass.Grow(offer)
			bytes, duration = w.pass.Cost(schedule)
			w.pass.Play(schedule, oldest)
		})
	}
	return bytes, duration
}

// state returns the share of the schedule that the slowest destination has sent, and
// whether any destination has more to send.
func (b *broadcast) state() (share float64, playing bool) {
	share = 1
	for _, w := range b.passes {
		w.dest.inspect(func() { share, playing = min(share, w.pass.Share()), playing || w.pass.Playing() })
	}
	return share, playing
}

func (b *broadcast) emitProgress(done int64) {
	offer := b.transfer.cache.offer()
	p := Progress{
		Phase: Sending, Files: offer.Entries, Done: done, Total: totalBytes(&offer),
		Sent: b.summary.Sent, Rate: b.tolerance.Rate, Limit: "rate",
	}
	for _, w := range b.passes {
		w.dest.inspect(func() { p.Sent += w.pass.Sent() })
	}
	b.events.emit(p)
}
