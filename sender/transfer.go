package sender

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"downpour/internal/protocol/sendcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/wake"
)

// progressEvery is how often Progress is emitted.
const progressEvery = 100 * time.Millisecond

// A transfer holds one content, and the goroutines that prepare it for sending. A
// push, a server or a broadcast sends it.
type transfer struct {
	// ctx ends when the caller's does, or with the first failure as its cause.
	ctx   context.Context
	fail  context.CancelCauseFunc
	tasks sync.WaitGroup
	cache *cache
	// stream is nil for files.
	stream *streamBuffer
	// changed is raised when the transfer may have to start, go on or end.
	changed wake.Signal
	// delivered says that a loop has sent a whole pass, or that a server has served a puller or has none.
	delivered atomic.Bool
	// pulled says that a server has a puller.
	pulled atomic.Bool
	// earlier is nil unless this is a push of files.
	earlier *earlierTries
}

// earlierTries is what a push must know of the tries that a changing file has ended.
type earlierTries struct {
	// started says that one of them got past waiting for receivers.
	started    bool
	attendance map[netip.AddrPort]*sendcore.Attendance // by destination
}

// attendanceAt returns the receivers that earlier tries had at a destination.
func (t *transfer) attendanceAt(to netip.AddrPort) *sendcore.Attendance {
	if t.earlier == nil {
		return &sendcore.Attendance{}
	}
	if t.earlier.attendance == nil {
		t.earlier.attendance = map[netip.AddrPort]*sendcore.Attendance{}
	}
	if t.earlier.attendance[to] == nil {
		t.earlier.attendance[to] = &sendcore.Attendance{}
	}
	return t.earlier.attendance[to]
}

// newTransfer starts the workers on some content, with a cache for the given memory.
func newTransfer(ctx context.Context, blocks blockReader, c *catalog, memory int64, mode CompressMode) *transfer {
	t := &transfer{changed: wake.New()}
	t.ctx, t.fail = wake.Follow(ctx)
	t.cache = newCache(c, memory, mode, t.fail)
	startWorkers(t.ctx, t.cache, blocks, &t.tasks)
	return t
}

// emitStarted says what is about to be sent, and where.
func emitStarted(env *environment, offer wire.Offer) {
	started := Started{
		Name: offer.Name, ID: offer.ID.String(), Files: offer.Entries, Bytes: totalBytes(&offer),
		Addresses: env.settings.addresses, Interfaces: env.sockets.interfaces(),
	}
	if env.settings.Serve != "" {
		started.Addresses = []netip.AddrPort{env.sockets.forAddress(0).conn.LocalAddr()}
	}
	for _, address := range started.Addresses {
		started.Destinations = append(started.Destinations, env.settings.nameOf(address))
	}
	env.events.emit(started)
}

// end stops the transfer's goroutines, and describes its content in the summary.
func (t *transfer) end(sum *Summary) {
	t.fail(nil)
	t.tasks.Wait()
	t.cache.readCatalog(func(c *catalog) {
		offer := &c.offer
		sum.Name, sum.ID, sum.Files, sum.Bytes, sum.Digest = offer.Name, offer.ID.String(), offer.Entries, offer.Bytes, ""
		if offer.Ended {
			sum.Digest = offer.End.String()
		}
		sum.Index = c.size
	})
}

// failOnError wraps a task that the transfer cannot do without.
func (t *transfer) failOnError(task func() error) func() {
	return func() {
		if err := task(); err != nil {
			t.fail(err)
		}
	}
}

// loop calls step whenever something has changed, and with tick set every
// progressEvery, until it returns true or the transfer fails.
func (t *transfer) loop(step func(tick bool) (over bool)) error {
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

// totalBytes returns the content's size, or -1 while that is unknown.
func totalBytes(o *wire.Offer) int64 {
	if o.Stream && !o.Ended {
		return -1
	}
	return o.Bytes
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
