// Package receiver collects symbols, decodes and verifies blocks, and publishes files.
//
// A packet comes in through listen.go. An announcement starts a transfer
// (admit.go), whose life is in transfer.go. Pages build its index (pages.go), and
// symbols wait in memory (blocks.go) or in the store (checkpoint.go) until a
// worker decodes, verifies and writes their block (worker.go).
package receiver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/seal"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
	"downpour/internal/system/wake"
	"downpour/store"
)

const (
	progressEvery = 200 * time.Millisecond
	// idleEvery is how often a receiver with no transfer wakes.
	idleEvery = 900 * time.Millisecond
	// requestEvery is how often a puller asks while it hears nothing.
	requestEvery = 250 * time.Millisecond
)

// Receive takes one transfer. A nil error means that every byte of it is verified
// and synced. After any other end, what arrived is kept, and a later call with
// the same Out goes on from there.
func Receive(ctx context.Context, o Options) (Summary, error) {
	r, err := newReceiver(o, false)
	if err != nil {
		return Summary{}, err
	}
	err = r.serve(ctx)
	if r.result != nil {
		return r.result.Summary, wake.ForCaller(ctx, r.result.Err)
	}
	return Summary{Duration: r.now(), Rejected: r.rejected, Dropped: r.dropped}, err
}

// Subscribe takes transfers, one after another or several at once, until the context
// ends, and then returns the context's error. Each ends with a Finished event.
func Subscribe(ctx context.Context, o Options) error {
	r, err := newReceiver(o, true)
	if err != nil {
		return err
	}
	return r.serve(ctx)
}

// A receiver is one call of Receive or Subscribe.
type receiver struct {
	settings
	began time.Time
	conn  *udp.Conn
	// processID stands in for the store's random number when a transfer has no state.
	processID uint64
	// socketBuffer is the bytes that conn holds.
	socketBuffer int
	store        *store.Store // nil with a Writer
	// unwritable is why there is no store, if Out refuses to be written.
	unwritable error
	// unfinished are the ids of the transfers that Receive found in Out.
	unfinished []string
	// ctx ends when the receiver stops, and lives counts the transfers' goroutines.
	ctx   context.Context
	lives sync.WaitGroup
	wake  wake.Signal

	// mu guards all below, and every transfer and run. Nothing waits for the disk while holding it.
	mu        sync.Mutex
	transfers []*transfer
	runs      map[uint64]*run
	ignored   map[uint64]ignoredRun
	pool      pool
	crew      crew
	events    []Event
	result    *Finished // Receive's
	doubts    doubts

	wakeAt, tickAt    time.Duration
	rejected, dropped int64
	puller            puller
	scratch           recvcore.Scratch
	packet            []byte
}

func newReceiver(o Options, subscribe bool) (*receiver, error) {
	settled, err := settle(o, subscribe)
	if err != nil {
		return nil, err
	}
	return &receiver{
		settings: settled, began: time.Now(), processID: wire.NewSpeaker(), wake: wake.New(),
		runs: map[uint64]*run{}, ignored: map[uint64]ignoredRun{},
		pool: newPool(settled.Memory, settled.Writer != nil), crew: newCrew(settled.Memory),
	}, nil
}

// now is the clock of the cores.
func (r *receiver) now() time.Duration { return time.Since(r.began) }

func (r *receiver) serve(ctx context.Context) (err error) {
	if err = r.openSocket(); err != nil {
		return err
	}
	defer r.conn.Close()
	r.socketBuffer = r.conn.ReceiveBuffer()
	if err = r.openStore(); err != nil {
		return err
	}
	var stop context.CancelCauseFunc
	r.ctx, stop = wake.Follow(ctx)
	r.locked(r.greet)
	var reading sync.WaitGroup
	reading.Go(func() { stop(r.listen()) })

	err = r.loop()

	r.locked(func() { stop(nil) }) // no transfer starts after this
	r.lives.Wait()
	_ = r.conn.Close() // nothing is buffered
	reading.Wait()
	r.deliver()
	if r.store != nil {
		err = errors.Join(err, r.store.Close())
	}
	return wake.ForCaller(ctx, err)
}

func (r *receiver) openSocket() (err error) {
	o := udp.Options{Interface: r.Interface, Source: r.source, NoOffload: r.NoOffload}
	if r.From == "" {
		r.conn, err = udp.Listen(r.address, o)
		return err
	}
	r.puller.header = wire.Header{Kind: wire.KindRequest, Sealed: r.Key != nil, Speaker: wire.NewSpeaker()}
	r.puller.sealer = seal.NewSealer(r.Key, r.puller.header.Speaker)
	r.conn, err = udp.Dial(r.address, o)
	return err
}

func (r *receiver) openStore() (err error) {
	if r.Writer != nil {
		return nil
	}
	r.store, err = store.Open(store.Options{
		Out: r.Out, State: r.State, Settings: r.Settings,
		Warn: func(message string) { r.locked(func() { r.notice("%s", message) }) },
	})
	if !r.subscribe && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)) {
		r.unwritable = err
		return nil
	}
	if err == nil && !r.subscribe {
		found, _ := store.List(r.Out, r.State) // one that cannot be read cannot be preferred either
		for _, info := range found {
			if !info.Active {
				r.unfinished = append(r.unfinished, info.ID)
			}
		}
	}
	return err
}

func (r *receiver) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

// loop keeps the timers and delivers the events, until Receive has its result or the context ends.
func (r *receiver) loop() error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-r.ctx.Done():
			return context.Cause(r.ctx)
		case <-timer.C:
		case <-r.wake:
		}
		r.mu.Lock()
		now := r.now()
		err := r.tick(now)
		r.wakeAt = min(r.tickAt, r.report(now), r.request(now))
		timer.Reset(r.wakeAt - now)
		over := r.result != nil
		r.mu.Unlock()
		if r.deliver(); over || err != nil {
			return err
		}
	}
}

// tick does what is due every progressEvery.
func (r *receiver) tick(now time.Duration) error {
	if now < r.tickAt {
		return nil
	}
	r.tickAt = now + progressEvery
	r.expireIgnored(now)
	for _, t := range r.transfers {
		if t.started && t.stage != over {
			r.emit(t.progress(now))
			t.explainBlockage(now)
		}
	}
	if len(r.transfers) > 0 {
		return nil
	}
	r.tickAt = now + idleEvery
	r.pool.free, r.crew.idle = nil, nil
	r.emit(Progress{Phase: Waiting, Rejected: r.rejected, Dropped: r.dropped})
	return r.explainWait(now)
}

// emit queues an event. The lock is held.
func (r *receiver) emit(e Event) {
	if r.OnEvent != nil {
		r.events = append(r.events, e)
		r.wake.Raise()
	}
}

func (r *receiver) notice(format string, args ...any) {
	r.emit(Notice{Message: fmt.Sprintf(format, args...)})
}

// deliver hands the queued events to the caller, without the lock, so that it cannot hold up the socket.
func (r *receiver) deliver() {
	var events []Event
	r.locked(func() { events, r.events = r.events, nil })
	for _, e := range events {
		r.OnEvent(e)
	}
}
