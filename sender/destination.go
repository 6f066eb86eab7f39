package sender

import (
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
	// errorNoticeEvery keeps a link that is down from flooding the log.
	errorNoticeEvery = 30 * time.Second
	// errorLasts is how long a write error is taken to hold. A host may limit its refusals to one a second.
	errorLasts = 3 * time.Second
	// shortestRound is the least time from one wake-up of a send loop to the next that it asks for.
	shortestRound = time.Millisecond
)

// A core chooses a destination's packets. It is a sendcore.Run or a sendcore.Pass.
type core interface {
	Next(now time.Duration) (sendcore.Burst, bool)
	Deadline() time.Duration
	Offer() *wire.Offer
	Grow(wire.Offer)
	Over() bool
	Sent() int64
}

// A destination drives the core for one address. It asks the core for bursts when they
// are due, and passes them to a packetWriter with their encoders from the cache.
type destination struct {
	id      uint64 // the run's
	peer    udp.Peer
	name    string // what the user calls it
	meter   *rateMeter
	clock   clock
	events  *eventSink
	cache   *cache
	content *cacheClient
	writer  packetWriter
	sleeper *wake.Sleeper

	// beforeSend, unless it is nil, is called with the lock held before the core is asked for packets.
	beforeSend func(now time.Duration)
	// onTooBig is called without the lock when the kernel refuses a packet for its size.
	// It returns nil if sending can go on.
	onTooBig func() error

	// mu guards the fields below. It is not held while symbols are encoded or written.
	mu                  sync.Mutex
	core                core
	lastError           error // the last temporary error from a write
	failedAt, noticedAt time.Time
}

// newDestination returns a destination, and the configuration for its core. The caller
// makes the core and passes it to setCore.
func newDestination(env *environment, c *cache, k *socket, to udp.Peer, symbolSize int) (*destination, sendcore.Config) {
	s := env.settings
	d := &destination{
		id: wire.NewSpeaker(), peer: to, name: s.nameOf(to.Addr), meter: env.meter,
		clock: env.clock, events: env.events, cache: c, content: newCacheClient(c),
	}
	d.sleeper = wake.NewSleeper(d.content.wake)
	d.writer = packetWriter{
		conn: k.conn, peer: to, run: d.id, sealer: seal.NewSealer(s.Key, d.id), sealed: s.Key != nil,
		signer: s.Signer, onError: d.writeFailed,
	}
	offer := c.offer()
	offer.SymbolSize = symbolSize
	return d, sendcore.Config{ID: d.id, Offer: offer, Signer: s.Signer, Content: d.content, Envelope: k.envelope(to), Rate: s.rateConfig()}
}

func (d *destination) setCore(c core) { d.core, d.content.offer = c, c.Offer() }

// inspect calls read with the lock held.
func (d *destination) inspect(read func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	read()
}

// update calls change with the lock held, and then wakes the send loop.
func (d *destination) update(change func(now time.Duration)) {
	d.mu.Lock()
	change(d.clock.now())
	d.mu.Unlock()
	d.sleeper.Interrupt()
}

// sendLoop sends until the core is over. Only a broken socket ends it sooner.
func (d *destination) sendLoop() error {
	d.content.attach()
	defer d.content.detach()
	defer d.sleeper.Close()
	for woke := d.clock.now(); ; {
		d.content.awaited = false
		deadline, over, err := d.sendDue()
		if err != nil {
			return fmt.Errorf("cannot send to %v: %w", d.name, err)
		}
		if over {
			return nil
		}
		if deadline == 0 {
			continue
		}
		if pause := max(deadline, woke+shortestRound) - d.clock.now(); pause > 0 {
			d.sleep(min(pause, progressEvery))
			woke = d.clock.now()
		}
	}
}

// sleep returns after the pause, or sooner if the core may have something new to send.
func (d *destination) sleep(pause time.Duration) {
	d.content.release()
	if d.content.awaited {
		d.sleeper.Wait(pause)
	} else {
		d.sleeper.Nap(pause)
	}
}

// sendDue sends the packets that are due, up to about a batch, and returns when to call it
// again. That is 0 if more are due.
func (d *destination) sendDue() (deadline time.Duration, over bool, err error) {
	offer := d.cache.offer()
	d.mu.Lock()
	d.core.Grow(offer)
	if d.beforeSend != nil {
		d.beforeSend(d.clock.now())
	}
	d.mu.Unlock()
	var symbolBytes int64
	for packets := 0; packets < batchSize/wire.MinSymbolSize && err == nil; {
		d.mu.Lock()
		before := d.core.Sent()
		b, ok := d.core.Next(d.clock.now())
		if !ok {
			deadline, over = d.core.Deadline(), d.core.Over()
			d.mu.Unlock()
			break
		}
		var announcement []byte
		if b.Kind == wire.KindAnnouncement {
			announcement = d.writer.sealAnnouncement(b) // its body belongs to the core, so this needs the lock
		} else {
			symbolBytes += d.core.Sent() - before
		}
		d.mu.Unlock()
		packets += b.Count
		switch c := d.content; b.Kind {
		case wire.KindAnnouncement:
			err = d.writer.writeAnnouncement(announcement)
		case wire.KindPage:
			err = d.writer.addPage(b, &c.page, c.offer)
		default:
			err = d.writer.addBlock(b, c.block.encoder, c.block.key.symbolSize)
		}
	}
	if err = errors.Join(err, d.writer.flush()); symbolBytes > 0 {
		d.meter.wrote(d.clock.now(), symbolBytes)
	}
	return deadline, over, err
}

// writeFailed returns an error only if sending cannot go on. Packets that a temporary
// state of the network refuses count as lost.
func (d *destination) writeFailed(err error) error {
	switch {
	case errors.Is(err, udp.ErrTooBig):
		return d.onTooBig()
	case !udp.Passing(err):
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lastError, d.failedAt = err, time.Now(); time.Since(d.noticedAt) > errorNoticeEvery {
		d.noticedAt = time.Now()
		// A two-way sender shows the error when it explains a wait, so here it is a detail.
		// So is a closed port, which may only mean that a one-way receiver has finished.
		detail := !d.core.Offer().OneWay || errors.Is(err, syscall.ECONNREFUSED)
		d.events.emit(Notice{Message: fmt.Sprintf("sending to %v: %v", d.name, err), Detail: detail})
	}
	return nil
}

// lastWriteError returns the last temporary error from a write, or nil.
func (d *destination) lastWriteError() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.lastError
}

// presentWriteError is lastWriteError, but returns nil once writes have stopped failing.
func (d *destination) presentWriteError() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.failedAt) > errorLasts {
		return nil
	}
	return d.lastError
}
