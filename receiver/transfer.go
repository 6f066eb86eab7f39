package receiver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"downpour/internal/base/spans"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/udp"
	"downpour/internal/system/wake"
	"downpour/store"
)

// A stage is how far a transfer has come.
type stage uint8

const (
	held       stage = iota // collecting in memory, before its state is opened
	opened                  // joined, and waiting for the listing
	surveying               // looking at what is on disk already
	writing                 // decoding and writing blocks
	publishing              // every block is written
	over                    // only the senders remain to be told
)

// A transfer is one content being received, from any number of runs. The
// receiver's lock guards it. Its own goroutine, life, does all that may wait.
type transfer struct {
	*receiver
	// offer is the first that was heard of it.
	offer wire.Offer
	// ordered says that blocks are written in order: it is a stream, or goes to a pipe.
	ordered bool
	// ctx ends when the transfer must stop, with the reason as its cause.
	ctx    context.Context
	cancel context.CancelCauseFunc
	wake   wake.Signal
	jobs   sync.WaitGroup

	// It opens its state after holdUntil, and once an earlier transfer of its name is gone.
	holdUntil time.Duration
	earlier   <-chan struct{}
	gone      chan struct{}
	// follower waits for this one, if it is not nil.
	follower *transfer

	stage   stage
	started bool // the caller has been told of it
	disk    *store.Transfer
	hello   wire.Hello
	outcome error

	runs     []*run
	sender   udp.Peer
	holdings recvcore.Holdings
	pages
	blocks
	account
}

func (r *receiver) newTransfer(now time.Duration, offer *wire.Offer) *transfer {
	t := &transfer{
		receiver: r, offer: *offer, ordered: offer.Stream || r.Writer != nil,
		wake: wake.New(), gone: make(chan struct{}),
		pages: newPages(), blocks: newBlocks(offer.SymbolSize), account: account{since: now, fedAt: now},
	}
	t.ctx, t.cancel = context.WithCancelCause(r.ctx)
	t.holdings.Blocks.Symbols = t.blockSymbols
	if t.ordered {
		t.holdings.Window = r.pool.window()
	}
	return t
}

// live reports whether some sender of the transfer seems to be running.
func (t *transfer) live(now time.Duration) bool {
	return slices.ContainsFunc(t.runs, func(n *run) bool { return n.live(now) })
}

// welcome brings a run up to date with the transfer.
func (t *transfer) welcome(now time.Duration, n *run) {
	t.vouchListing(n)
	t.vouchByEnd(now, n)
	if t.stage != held {
		n.Join(now, t.hello)
	}
}

// changed tells the runs that the holdings have.
func (t *transfer) changed(now time.Duration) {
	for _, n := range t.runs {
		n.Changed(now)
	}
	t.reportSoon(now)
}

func (t *transfer) life() {
	defer close(t.gone)
	err := t.open()
	if err == nil {
		err = t.receive()
	}
	if err == nil {
		err = t.publish()
	}
	t.conclude(err)
}

// open waits for its turn, opens the state and joins the runs.
func (t *transfer) open() error {
	if err := t.awaitTurn(); err != nil {
		return err
	}
	o := &t.offer
	var via int
	t.locked(func() { via = t.sender.Interface })
	stored, fresh := t.processID, true
	var disk *store.Transfer
	var kept keptState
	overwrite, err := t.acceptable()
	if err == nil && t.store != nil {
		disk, err = t.store.Begin(store.Offer{
			ID: o.ID, Name: o.Name, Files: o.Entries, Bytes: o.Bytes, Zeros: o.Zeros,
			Loop: o.Loop, Stream: o.Stream, Overwrite: overwrite,
		})
	}
	if disk != nil {
		context.AfterFunc(t.ctx, disk.Interrupt)
		name := o.Name
		if o.Several {
			name = ""
		}
		stored, kept = disk.ReceiverID(), readKept(disk)
		fresh = o.Stream || !kept.resumed && !t.store.Holds(name)
	}
	hello := wire.Hello{ID: lastingID(stored, t.Out, via), Label: t.Label}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.disk, t.hello = disk, hello
	t.hello.MTU = t.conn.MTU(t.sender)
	if err == nil {
		t.begin(t.now(), kept, fresh)
	}
	return err
}

func (t *transfer) awaitTurn() error {
	for hint := time.After(firstHint); t.earlier != nil && t.ctx.Err() == nil; {
		select {
		case <-t.earlier:
			t.earlier = nil
		case <-hint:
			t.locked(func() { t.notice("another transfer of %q waits for the one that is being received", t.offer.Name) })
		case <-t.ctx.Done():
		}
	}
	if pause := t.holdUntil - t.now(); pause > 0 {
		select {
		case <-time.After(pause):
		case <-t.ctx.Done():
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.result != nil {
		return errPassedOver
	}
	return context.Cause(t.ctx)
}

// begin starts receiving. A fresh transfer asks for everything at once. Any other
// waits for the listing, to see what it has.
func (t *transfer) begin(now time.Duration, kept keptState, fresh bool) {
	t.stage, t.started, t.resumedAt, t.reviewedAt = opened, true, kept.done, now
	t.emit(Started{Transfer: t.describe(), Kept: kept.done})
	if t.offer.Partial {
		t.notice("the sender could not read some files of %q, and has left them out", t.offer.Name)
	}
	if !t.subscribe {
		t.patience = t.Timeout // should it have to start again, a first sender has been
	}
	if t.offer.Stream {
		t.stage, t.paths = writing, []string{t.offer.Name}
	}
	if fresh {
		t.holdings.Blocks.Want(0, t.offer.BlockLimit())
	} else {
		t.holdings.Checking = t.offer.Blocks
	}
	t.adoptSymbols(kept.symbols)
	t.adoptPages(now, kept.pages)
	for _, n := range t.runs {
		t.welcome(now, n)
	}
	t.scheduleAll()
	t.changed(now)
}

// receive keeps checkpoints until every block is written.
func (t *transfer) receive() error {
	ticker := time.NewTicker(reviewEvery)
	defer ticker.Stop()
	for last := t.now(); ; {
		t.mu.Lock()
		now := t.now()
		t.reviewedAt = now
		whole, err := t.review(now)
		due := now-last >= checkpointEvery-reviewEvery/2 || t.pool.tight() && now-last >= checkpointEvery/10
		t.mu.Unlock()
		if whole || err != nil {
			return err
		}
		if due {
			last = now
			if err := t.checkpoint(false); err != nil {
				return err
			}
			continue
		}
		select {
		case <-t.wake:
		case <-ticker.C:
		case <-t.ctx.Done():
			return context.Cause(t.ctx)
		}
	}
}

// review takes the transfer's next step, and reports whether it is whole or cannot go on.
func (t *transfer) review(now time.Duration) (whole bool, err error) {
	if err := context.Cause(t.ctx); err != nil {
		return false, err
	}
	if t.stage == opened && t.listed {
		t.stage = surveying
		listing := t.takeListing()
		t.jobs.Go(func() {
			if err := t.survey(listing); err != nil {
				t.cancel(err)
			}
		})
	}
	for _, n := range t.runs {
		if t.stage == writing && t.holdings.Blocks.Held() == n.Offer.BlockLimit() && n.vouchesForAll() {
			t.stage = publishing
			return true, t.checkEnd(&n.Offer)
		}
	}
	return false, t.hopeless(now)
}

// survey reads the listing, and finds out which blocks may be here already.
func (t *transfer) survey(listing [][]byte) error {
	entries, err := wake.Unless(t.ctx, func() ([]index.Entry, error) { return index.DecodeListing(listing, t.offer.Entries, wake.Parallel) })
	if err != nil {
		return fmt.Errorf("the sender's listing is refused: %w", err)
	}
	layout := index.NewLayout(entries)
	if layout.Blocks() != t.offer.Blocks || layout.Bytes() != t.offer.Bytes {
		return errors.New("the sender's listing does not match its announcement")
	}
	var paths []string
	for i := range entries {
		if entries[i].TopLevel() {
			paths = append(paths, entries[i].Path)
		}
	}
	if t.disk == nil && entries[0].Kind != index.File {
		return errNotOneFile
	}
	t.locked(func() { t.paths = paths })
	if err := t.guardHistory(paths); err != nil {
		return err
	}
	var local spans.Set
	if t.disk != nil {
		if local, err = t.disk.Survey(layout); err != nil {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stage != surveying {
		return nil // it has ended meanwhile
	}
	t.stage, t.layout = writing, layout
	t.indexSize.Raw += index.ListingSize(entries)
	t.wantAllBut(local)
	t.scheduleAll()
	t.changed(t.now())
	t.wake.Raise()
	return nil
}

// publish puts what is left under its final names.
func (t *transfer) publish() error {
	if t.disk == nil {
		return nil
	}
	changed, err := t.disk.Finish(t.end.Bytes)
	if err != nil {
		return err
	}
	repeat, err := t.recordHistory()
	t.locked(func() { t.repeat = repeat && !changed })
	return err
}
