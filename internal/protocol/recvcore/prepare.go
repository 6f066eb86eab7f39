package recvcore

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/protocol/recvcore/blocks"
)

// freeText is the bytes of path and link target that fit the memory which each file may take beyond the limit.
const freeText = 150

// prepare takes the next step towards the first write, and reports whether none is left.
func (t *transfer) prepare(now time.Duration, queue *admission.Queue) (ready bool) {
	s := &t.setup
	switch {
	case t.jobs.step:
	case s.stale:
		t.closeStale()
	case !s.screened:
		t.screen()
	case s.offerError != nil:
		if !queue.Held(now, t.ticket) {
			// If the turn is free, the failure becomes the outcome of a receiver of one transfer.
			queue.TakeTurn(now, t.ticket)
			t.fail(s.offerError)
		}
	case !queue.TakeTurn(now, t.ticket):
	case !s.open:
		t.open()
	case s.names == nil:
		t.readListing()
	case !queue.Lease(t.ticket, s.names):
		t.blocks.WantNone()
	case t.history == nil:
		t.judge()
	case !t.index.Proved():
		t.blocks.WantNone()
	case t.changesOutput() && !t.history.Marked(t.offer()):
		pin, _ := t.index.Pinned()
		t.mark(cmp.Or(t.offer().End, pin))
	case !t.blocks.Started():
		return t.survey(now)
	default:
		return true
	}
	return false
}

// changesOutput reports whether going on can change what a user sees. A single file is
// only staged until it is whole, and so does not keep an older run from finishing it.
func (t *transfer) changesOutput() bool {
	whole, _ := t.whole()
	return whole != nil || t.offer().Entries > 1 || t.shared.config.Device
}

func (t *transfer) closeStale() {
	if t.jobs.none() {
		t.startStep(&Close{Keep: KeepIdentity}, func(time.Duration) error { return nil })
		t.setup.open, t.setup.stale, t.setup.adopted = false, false, false
	}
}

// readHistory reads the records of some names, and pins the digest that they demand, if any.
func (t *transfer) readHistory(names []string, then func(now time.Duration, h *admission.History) error) {
	names = t.shared.config.HistoryNames(names)
	job := &ReadHistory{Signer: t.signer(), Keys: admission.Keys(names)}
	t.startStep(job, func(now time.Duration) error {
		h := admission.NewHistory(&t.shared.config.Policy, names, job.Records)
		if err := then(now, h); err != nil {
			return err
		}
		pin, err := h.Check(t.offer())
		if pin != (index.Digest{}) {
			t.index.Pin(pin, admission.ErrRollback)
		}
		return err
	})
}

// screen asks the history about the first name, so that a run that will be refused disturbs no other transfer.
func (t *transfer) screen() {
	t.readHistory([]string{t.offer().Name}, func(_ time.Duration, h *admission.History) error {
		if t.setup.screened = true; slices.ContainsFunc(t.runs, func(n *run) bool { return n.recalled || !h.Applied(n.offer()) }) {
			t.dropApplied(h)
			return nil
		}
		t.shared.notice("%q is still being sent, and has been applied already", t.offer().Name)
		return admission.ErrApplied
	})
}

// dropApplied drops the runs that were applied already, or a new run that came with them would let them write again.
func (t *transfer) dropApplied(h *admission.History) {
	for _, n := range t.runs {
		if !n.recalled && h.Applied(n.offer()) {
			t.drop(n, ignoreForGood)
		}
	}
	t.ticket.Offer = *slices.MaxFunc(t.runs, func(a, b *run) int { return cmp.Compare(a.offer().Start, b.offer().Start) }).offer()
}

// judge asks the history about all names. Under the lease, no other transfer can change the answer.
func (t *transfer) judge() {
	t.readHistory(t.setup.names, func(now time.Duration, h *admission.History) error {
		t.history = h
		own, before := t.offer(), len(t.runs)
		for _, n := range t.runs {
			if o := n.offer(); o.Start < own.Start && h.Older(o) && !sameEnd(o, own) {
				t.drop(n, welcomeBack)
			}
		}
		if len(t.runs) < before {
			t.changeVersion(now)
		}
		return nil
	})
}

// mark notes the names as unfinished, before the first write and again when a later run has joined.
// An older run may from then on bring only the content with this digest, or none if it is zero.
func (t *transfer) mark(digest index.Digest) {
	o := *t.offer()
	t.startStep(&WriteHistory{Signer: t.signer(), Updates: t.history.Mark(&o, digest)}, func(time.Duration) error {
		t.history.SetMarked(&o, digest)
		return nil
	})
}

func (t *transfer) open() {
	job := &Open{Offer: *t.offer(), Peer: t.totals.sender}
	t.setup.open = true
	t.startStep(job, func(now time.Duration) error {
		t.setup.hello.ID, t.setup.hello.MTU, t.totals.kept = job.ReceiverID, job.MTU, job.Done
		if !t.setup.started {
			t.begin(now)
		}
		if _, pinned := t.index.Pinned(); job.Fresh && !pinned {
			t.blocks.WantAll()
		} else {
			t.blocks.WantNone()
		}
		t.index.Adopt(job.Pages)
		t.adoptSymbols(job.Symbols)
		t.setup.adopted = true
		t.runs.changed(now)
		return nil
	})
}

// adoptSymbols counts the symbols that the store has. Those of earlier versions pile up
// there, so all are dropped if they take more than MaxSize can account for.
func (t *transfer) adoptSymbols(kept []blocks.Kept) {
	if limit := t.shared.config.MaxSize; limit > 0 && t.blocks.Exceed(kept, limit) {
		for _, k := range kept {
			t.setup.discard = append(t.setup.discard, k.Digest)
		}
		kept = nil
	}
	t.blocks.Adopt(kept)
}

// begin tells the caller and the senders that the transfer has been taken up.
func (t *transfer) begin(now time.Duration) {
	o := t.offer()
	t.setup.started, t.jobs.checkpointAt = true, now
	if o.Stream {
		t.setup.names = []string{o.Name}
	}
	t.shared.emit(Started{t.status(now)})
	if o.Partial {
		t.shared.notice("the sender has left out some files of %q, which it could not read or which were changing", o.Name)
	}
	for _, n := range t.runs {
		n.session.Join(now, t.setup.hello)
	}
}

func (t *transfer) readListing() {
	job := &DecodeListing{Pages: t.index.Listing(), Entries: t.offer().Entries}
	if job.Pages == nil {
		return
	}
	if err := t.reserveText(job.Pages); err != nil {
		t.fail(err)
		return
	}
	t.startStep(job, func(time.Duration) error {
		l := job.Listing
		if err := t.shared.config.CheckListing(t.offer(), l); err != nil {
			return err
		}
		t.setup.names, t.setup.layout, t.totals.listingSize = l.Names, l.Layout, l.RawSize
		t.index.SetLayout(l.Layout)
		return nil
	})
}

// reserveText takes the memory for unusually long paths from the symbols' share, before they are decoded.
func (t *transfer) reserveText(listing [][]byte) error {
	o := t.offer()
	text, err := index.ListingText(listing, o.Entries)
	if err != nil {
		return fmt.Errorf("the sender's listing is refused: %w", err)
	}
	// The allocator rounds each string up, by an eighth at most.
	excess := max(0, text+text/8-freeText*int64(o.Entries))
	t.shared.pool.Unreserve(t.setup.reserved)
	if t.setup.reserved = 0; !t.shared.pool.Reserve(excess) {
		return fault.New(admission.ErrTooLarge, "the paths in %q take %d MiB, which is more than --memory has room for: give it at least %d MiB",
			o.Name, text>>20, (blocks.MemoryFor(excess)>>20)+1)
	}
	t.setup.reserved = excess
	return nil
}

// survey starts the work on blocks, and reports whether that was done at once.
func (t *transfer) survey(now time.Duration) bool {
	if t.inOrder {
		t.blocks.Start(nil, 0, false)
		t.runs.changed(now)
		return true
	}
	job := &Survey{Layout: t.setup.layout}
	t.startStep(job, func(now time.Duration) error {
		if job.LeftOut != nil {
			t.shared.notice("not all of %q can be received: %v", t.offer().Name, job.LeftOut)
		}
		t.blocks.Start(job.Local, t.totals.kept, job.Old)
		t.runs.changed(now)
		return nil
	})
	return false
}
