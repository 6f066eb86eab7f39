package sender

import (
	"context"
	"errors"
	"time"

	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/source"
	"downpour/internal/system/wake"
)

// errOutdated ends the transfer of a loop or a server whose files have changed.
var errOutdated = errors.New("the files have changed")

// A fileSender sends some paths. Each listing of them is a transfer of its own.
type fileSender struct {
	env     *environment
	summary *Summary
	lister  *lister
	// interlude is the present time between two transfers, or nil.
	interlude *interlude
	// earlier is what the transfers of a push have in common.
	earlier earlierTries
}

// sendFiles sends paths. It lists them again whenever a file cannot be read as it was
// listed and, if it loops or serves, whenever they change.
func sendFiles(ctx context.Context, env *environment, paths []string, sum *Summary) error {
	f := &fileSender{env: env, summary: sum, lister: newLister(env, paths)}
	defer func() { f.interlude.stop() }()
	defer f.emitOutdated()
	for {
		tree, err := f.lister.next(ctx)
		if err != nil {
			return err
		}
		delivered, err := f.sendTree(ctx, tree)
		if err == nil {
			return omissionError(tree)
		}
		failed, _ := errors.AsType[*source.FileError](err)
		if failed == nil && !errors.Is(err, errOutdated) {
			return err
		}
		if failed != nil {
			env.events.notice("%v; listing the files again", err)
		} else {
			env.events.notice("%q has changed; going on with the new content", tree.Names[0])
		}
		if f.interlude == nil {
			f.interlude = startInterlude(ctx, env, tree.Names[0])
		}
		if err := f.lister.ended(ctx, tree, failed, delivered); err != nil {
			return err
		}
	}
}

// sendTree sends one listing as one transfer. It reports whether that got as far as transfer.delivered.
func (f *fileSender) sendTree(ctx context.Context, tree *source.Tree) (delivered bool, err error) {
	defer tree.Close()
	env, s, layout := f.env, f.env.settings, tree.Layout
	listing, err := wake.Unless(ctx, func() ([][]byte, error) { return index.EncodeListing(layout.Entries, wake.Parallel), nil })
	if err != nil {
		return false, err
	}
	f.interlude.leadTo(tree.Names[0])
	offer := s.completeOffer(wire.Offer{
		Name: tree.Names[0], Several: len(tree.Names) > 1, Entries: len(layout.Entries),
		Bytes: layout.Bytes(), Zeros: min(tree.Zeros, layout.Bytes()), Blocks: layout.Blocks(),
		Partial: len(tree.Unreadable)+len(tree.Withheld)+len(tree.Rewritten) > 0, Settling: f.lister.settler.Provisional(),
	})
	memory := s.Memory
	if s.Serve != "" {
		memory /= 2 // the other half is for the pullers
	}
	memory -= tree.KeptBytes()
	t := newTransfer(ctx, tree, newCatalog(offer, layout, listing), memory, s.Compress)
	defer t.end(f.summary)
	emitStarted(env, t.cache.offer())
	if s.endless() {
		t.tasks.Go(t.failOnError(func() error { return f.lister.watch(t.ctx, tree, t.delivered.Load, t.pulled.Load) }))
	}
	if s.OneWay {
		prefetchPass(env, t)
		// The plan must know how long each block is on the wire, and the whole index is repeated from the start of the pass.
		if err := hashAll(t, env.events); err != nil {
			return false, err
		}
	}
	f.interlude.stop()
	f.interlude = nil
	switch {
	case s.OneWay:
		err = sendPass(env, t, tree, f.summary)
	case s.Serve != "":
		err = serve(env, t, f.summary)
	default:
		f.summary.Receivers, t.earlier = nil, &f.earlier // the push names those of the earlier tries too
		err = pushTo(env, t, f.summary)
	}
	return t.delivered.Load(), err
}

// emitOutdated tells of the receivers that hold an earlier version than the last that was sent.
func (f *fileSender) emitOutdated() {
	for _, r := range f.summary.Receivers {
		if r.Outdated {
			f.env.events.emit(r)
		}
	}
}

// sleep waits for a while, unless ctx ends first.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
