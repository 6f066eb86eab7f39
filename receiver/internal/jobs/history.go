package jobs

import (
	"fmt"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/admission"
	"downpour/store"
)

func (r *Runner) readHistory(job *recvcore.ReadHistory) error {
	if !r.config.KeepHistory {
		r.mu.Lock()
		defer r.mu.Unlock()
		job.Records = r.records.Read(job.Signer, job.Keys)
		return nil
	}
	records, err := r.config.Store.History(job.Signer, job.Keys)
	if err != nil {
		return fmt.Errorf("cannot tell what was applied before: %w", err)
	}
	for _, record := range records {
		job.Records = append(job.Records, admission.Version(record))
	}
	return nil
}

func (r *Runner) writeHistory(signer []byte, updates []admission.Update) error {
	if !r.config.KeepHistory {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.records.Write(signer, updates)
		return nil
	}
	stored := make([]store.HistoryUpdate, len(updates))
	for i, u := range updates {
		stored[i] = store.HistoryUpdate{Keys: u.Keys, Applied: store.Applied(u.Version)}
	}
	return r.config.Store.UpdateHistory(signer, stored)
}

// commit writes the history first, so that a loop is not applied again once a hook may
// have moved its files. If the process ends before the receipt is made, the saved run makes up for it.
func (r *Runner) commit(s *state, job *recvcore.Commit) error {
	if err := r.writeHistory(job.Status.Signer, job.Updates); err != nil || !r.config.KeepHistory {
		return err
	}
	var queue *store.Receipts
	var facts []byte
	if r.config.Receipts != nil && !job.Status.Repeat {
		queue, facts = r.config.Receipts, r.config.Facts(job.Status)
	}
	receipt, err := s.stored.Deliver(job.Status.Digest, queue, facts)
	if receipt != nil {
		job.Receipt = receipt
	}
	return err
}
