// Package jobs carries out what the receiver's core asks for, on the store or on a
// pipe. It decides nothing.
package jobs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/internal/system/wake"
	"downpour/store"
)

// Config says where a Runner writes.
type Config struct {
	// Store takes the blocks, unless Writer does. Overwrite allows replacing files that differ.
	Store     *store.Store
	Writer    io.Writer
	Overwrite bool
	// KeepHistory keeps the history in the store. Otherwise it lasts as long as the Runner.
	KeepHistory bool
	// Receipts, if set, gets a receipt with the Facts of each delivery.
	Receipts *store.Receipts
	Facts    func(recvcore.Status) []byte
	// Identify returns the lasting id and the MTU to tell a sender, given the random id of a transfer's state, or 0 if it has none.
	Identify func(stored uint64, sender recvcore.Peer) (id uint64, mtu int)
}

// A Runner carries out jobs. It is safe for concurrent use.
type Runner struct {
	config Config

	mu      sync.Mutex
	open    map[uint64]*state
	idle    []*worker
	records admission.Records
}

// A state is what is open for one transfer.
type state struct {
	// stored is nil for a pipe.
	stored *store.Transfer
	// ctx ends with an Interrupt job.
	ctx    context.Context
	cancel context.CancelFunc
}

// NewRunner returns a runner that has nothing open.
func NewRunner(c Config) *Runner { return &Runner{config: c, open: map[uint64]*state{}} }

// Run carries out a job, fills in its results, and returns the error to give to the core.
func (r *Runner) Run(job recvcore.Job) error { return forCore(r.run(job)) }

// forCore gives an error of the store the kind by which the core knows it.
func forCore(err error) error {
	switch {
	case errors.Is(err, store.ErrDamaged):
		return fault.New(recvcore.ErrDamaged, "%w", err)
	case errors.Is(err, store.ErrLeftOut):
		return fault.New(recvcore.ErrLeftOut, "%w", err)
	case errors.Is(err, context.Canceled):
		return recvcore.ErrInterrupted
	default:
		return err
	}
}

func (r *Runner) run(job recvcore.Job) error {
	r.mu.Lock()
	s := r.open[job.Of().Transfer]
	r.mu.Unlock()
	switch job := job.(type) {
	case *recvcore.ReadHistory:
		return r.readHistory(job)
	case *recvcore.WriteHistory:
		return r.writeHistory(job.Signer, job.Updates)
	case *recvcore.Open:
		return r.openState(job)
	case *recvcore.DecodeListing:
		return s.decodeListing(job)
	case *recvcore.Survey:
		return s.survey(job)
	case *recvcore.ListOld:
		return s.listOld(job)
	case *recvcore.IndexOld:
		return s.indexOld(job)
	case *recvcore.Block:
		return r.work(s, &job.Work)
	case *recvcore.Checkpoint:
		return s.checkpoint(job)
	case *recvcore.Publish:
		return r.publish(s, job)
	case *recvcore.Commit:
		return r.commit(s, job)
	case *recvcore.Recheck:
		return s.recheck()
	case *recvcore.Interrupt:
		s.interrupt()
		return nil
	case *recvcore.Close:
		return r.closeState(s, job)
	}
	return fmt.Errorf("there is no way to carry out a job of type %T", job)
}

func (s *state) decodeListing(job *recvcore.DecodeListing) (err error) {
	pages, count := job.Pages, job.Entries
	job.Listing, err = wake.Unless(s.ctx, func() (*admission.Listing, error) {
		entries, err := index.DecodeListing(pages, count, wake.Parallel)
		if err != nil {
			return nil, fmt.Errorf("the sender's listing is refused: %w", err)
		}
		return admission.NewListing(entries), nil
	})
	return err
}
