package jobs

import (
	"context"

	"downpour/internal/protocol/recvcore"
	"downpour/internal/protocol/recvcore/blocks"
	"downpour/store"
)

// keptUnfinished is how many abandoned transfers a subscriber keeps for a resume.
const keptUnfinished = 8

func (r *Runner) openState(job *recvcore.Open) (err error) {
	s, o := &state{}, &job.Offer
	var id uint64
	if job.Fresh = true; r.config.Store != nil {
		s.stored, err = r.config.Store.Begin(store.Offer{
			ID: o.ID, Name: o.Name, Files: o.Entries, Bytes: o.Bytes, Zeros: o.Zeros,
			Loop: o.Loop, Stream: o.Stream, Overwrite: r.config.Overwrite,
		})
		if err != nil {
			return err
		}
		id = s.stored.ReceiverID()
		r.readKept(s.stored, job)
	}
	job.ReceiverID, job.MTU = r.config.Identify(id, job.Peer)
	s.ctx, s.cancel = context.WithCancel(context.Background())
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open[job.Transfer] = s
	return nil
}

func (r *Runner) readKept(stored *store.Transfer, job *recvcore.Open) {
	name := job.Offer.Name
	if job.Offer.Several {
		name = "" // the other names are not known yet, so anything in the folder may be one
	}
	done, resumed := stored.Resumed()
	job.Done, job.Pages = done, stored.Pages()
	job.Fresh = job.Offer.Stream || !resumed && !r.config.Store.Holds(name)
	for _, k := range stored.Kept() {
		job.Symbols = append(job.Symbols, blocks.Kept(k))
	}
}

func (s *state) survey(job *recvcore.Survey) (err error) {
	job.Local, err = s.stored.Survey(job.Layout)
	job.LeftOut, job.Old = s.stored.LeftOut(), err == nil && s.stored.HasOld()
	return err
}

func (s *state) listOld(job *recvcore.ListOld) error {
	list, err := s.stored.ListOld(job.MaxFiles, job.Memory)
	if err != nil {
		return err
	}
	job.Used, job.Work, job.Changed, job.Near = list.Memory, list.Work, list.Changed, list.Near
	job.Reach, err = s.stored.Reach()
	return err
}

func (s *state) indexOld(job *recvcore.IndexOld) (err error) {
	job.Left, err = s.stored.IndexOld(job.Group)
	return err
}

func (s *state) checkpoint(job *recvcore.Checkpoint) (err error) {
	for _, digest := range job.Discard {
		if err := s.stored.Discard(digest); err != nil {
			return err
		}
	}
	c := store.Checkpoint{Pages: job.Pages, Done: job.Done, Vouched: job.Vouched}
	for _, save := range job.Symbols {
		symbols := store.Symbols{Block: save.Block, Digest: save.Digest, Form: save.Form, SymbolSize: save.SymbolSize}
		for _, some := range save.Symbols {
			symbols.IDs, symbols.Data = append(symbols.IDs, some.IDs...), append(symbols.Data, some.Data)
		}
		c.Symbols = append(c.Symbols, symbols)
	}
	if err = s.stored.Checkpoint(c); err == nil && job.Updating {
		job.Reach, err = s.stored.Reach()
	}
	return err
}

func (r *Runner) publish(s *state, job *recvcore.Publish) (err error) {
	if s.stored == nil {
		return nil
	}
	if job.SavedRun != nil {
		if err := s.stored.SaveRun(job.SavedRun); err != nil {
			return err
		}
		if err := s.stored.Checkpoint(store.Checkpoint{Pages: job.Pages, Done: job.End.Bytes}); err != nil {
			return err
		}
	}
	if job.Changed, err = s.stored.Finish(job.End.Bytes); err == nil && !job.Changed && r.config.KeepHistory {
		job.Committed = s.stored.Delivered(job.End.Digest)
	}
	return err
}

func (s *state) recheck() error {
	if s.stored == nil {
		return nil
	}
	return s.stored.Recheck()
}

// interrupt does nothing for a state that is not open yet.
func (s *state) interrupt() {
	if s == nil {
		return
	}
	if s.cancel(); s.stored != nil {
		s.stored.Interrupt()
	}
}

func (r *Runner) closeState(s *state, job *recvcore.Close) (err error) {
	r.mu.Lock()
	if delete(r.open, job.Transfer); len(r.open) == 0 {
		r.idle = nil // so that a subscriber is small while it waits
	}
	r.mu.Unlock()
	s.interrupt()
	switch {
	case s == nil || s.stored == nil:
	case job.Keep == recvcore.KeepNothing:
		err = s.stored.Remove()
	case job.Keep == recvcore.KeepIdentity:
		err = s.stored.Pause()
	default:
		err = s.stored.Close()
	}
	if job.Prune {
		_ = r.config.Store.Prune(keptUnfinished) // the next failure tries again
	}
	return err
}
