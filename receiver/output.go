package receiver

import (
	"errors"
	"io/fs"
	"syscall"

	"downpour/store"
)

// An output is the store that a receiver writes to, and what earlier processes left in it.
type output struct {
	// store is nil for a pipe, and if the folder is unwritable.
	store      *store.Store
	unwritable error
	// unfinished are the ids of the transfers that Receive could resume.
	unfinished []string
	// With Options.Receipts: the queue, what was left in others, and the runs that were being published.
	receipts  *store.Receipts
	pending   []*store.Receipt
	savedRuns [][]byte
}

func openOutput(s *settings, events *eventQueue) (out *output, err error) {
	out = &output{}
	if s.Writer != nil {
		return out, nil
	}
	out.store, err = store.Open(store.Options{
		Out: s.Out, State: s.State, Settings: s.Settings, RefuseDevice: !s.Overwrite,
		Subscriber: s.Listen + "\x00" + s.Only, // the address is as it was given, so that port 0 matches itself
		Warn:       func(message string) { events.add(Notice{Message: message}) },
	})
	switch {
	case !s.subscribe && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)):
		out.unwritable, err = err, nil
	case err != nil:
	case !s.subscribe:
		found, _ := store.List(s.Out, s.State) // one that cannot be read cannot be preferred either
		for _, info := range found {
			if !info.Active {
				out.unfinished = append(out.unfinished, info.ID)
			}
		}
	case s.Receipts:
		out.receipts, out.pending, err = out.store.OpenReceipts()
		out.savedRuns = out.store.SavedRuns()
	}
	return out, err
}

func (o *output) close() error {
	if o.store == nil {
		return nil
	}
	return errors.Join(o.receipts.Close(), o.store.Close())
}
