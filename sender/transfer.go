package sender

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net/netip"
	"sync"
	"time"

	"downpour/internal/protocol/wire"
	"downpour/internal/system/wake"
)

// progressEvery is how often Progress is emitted.
const progressEvery = 100 * time.Millisecond

// A transfer sends one content to all destinations.
type transfer struct {
	*sender
	// ctx ends when the caller's does, or with the first failure as its cause.
	ctx   context.Context
	fail  context.CancelCauseFunc
	tasks sync.WaitGroup
	cache *cache
	// stream is nil for files.
	stream *stream
	// changed is raised when the transfer may have to start, go on or end.
	changed wake.Signal
}

func (s *sender) newTransfer(ctx context.Context) *transfer {
	t := &transfer{sender: s, changed: wake.New()}
	t.ctx, t.fail = wake.Follow(ctx)
	return t
}

// sign completes an offer with what the options say.
func (s *sender) sign(o wire.Offer) wire.Offer {
	o.Start, o.OneWay, o.Loop = time.Now().UnixNano(), s.OneWay, s.Loop
	if s.Signer != nil {
		o.Signed = true
		copy(o.Signer[:], s.Signer[ed25519.SeedSize:])
	}
	return o
}

// open starts the work on the content, and says what is about to be sent.
func (t *transfer) open(blocks blockReader, c *catalog) {
	memory := t.Memory
	if t.stream != nil || t.Serve != "" {
		memory /= 2 // the other half holds the stream, or the pullers
	}
	t.cache = newCache(blocks, c, memory, t.fail)
	t.cache.startWorkers(t.ctx, &t.tasks)

	offer := t.cache.offer()
	started := Started{
		Name: offer.Name, ID: offer.ID.String(), Files: offer.Entries, Bytes: total(&offer),
		Addresses: t.addresses, Interfaces: t.interfaces(),
	}
	if t.Serve != "" {
		started.Addresses = []netip.AddrPort{t.sockets[0].LocalAddr()}
	}
	t.emit(started)
}

// end stops the work, and enters the content in the summary.
func (t *transfer) end() {
	t.fail(nil)
	t.tasks.Wait()
	offer := t.cache.offer()
	sum := &t.summary
	sum.Name, sum.ID, sum.Files, sum.Bytes, sum.Digest = offer.Name, offer.ID.String(), offer.Entries, offer.Bytes, ""
	if offer.Ended {
		sum.Digest = offer.End.String()
	}
	sum.Index = t.cache.catalog.size
}

// total returns the content's size, or -1 while that is unknown.
func total(o *wire.Offer) int64 {
	if o.Stream && !o.Ended {
		return -1
	}
	return o.Bytes
}

// supervise calls step whenever something has changed, and with tick set every
// progressEvery, until it returns true or the transfer fails.
func (t *transfer) supervise(step func(tick bool) (over bool)) error {
	ticker := time.NewTicker(progressEvery)
	defer ticker.Stop()
	for tick := false; !step(tick); {
		select {
		case <-t.ctx.Done():
			return context.Cause(t.ctx)
		case <-t.changed:
			tick = false
		case <-ticker.C:
			tick = true
		}
	}
	return nil
}

// closingReason returns what to tell the receivers about a transfer that ended with err.
func closingReason(err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, context.Canceled):
		return "it was interrupted"
	default:
		return err.Error()
	}
}
