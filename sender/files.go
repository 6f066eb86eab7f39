package sender

import (
	"context"
	"errors"
	"fmt"
	"time"

	"downpour/internal/base/fault"
	"downpour/internal/protocol/index"
	"downpour/internal/protocol/wire"
	"downpour/internal/system/source"
	"downpour/internal/system/wake"
)

// A loop or a server looks for changed files every watchEvery, or less often if
// that would take more than one part in watchShare of its time.
const (
	watchEvery = time.Second
	watchShare = 20
)

// sendFiles sends paths once or, if it loops or serves, anew whenever they change.
func (s *sender) sendFiles(ctx context.Context, paths []string) error {
	tree, err := s.scan(ctx, paths)
	if err != nil {
		return err
	}
	for {
		err = s.sendTree(ctx, tree)
		if !s.endless() || !errors.Is(err, source.ErrChanged) {
			return err
		}
		s.notice("%v; going on with the new content", err)
		if tree, err = s.scanAgain(ctx, paths); err != nil {
			return err
		}
	}
}

func (s *sender) endless() bool { return s.Loop || s.Serve != "" }

func (s *sender) scan(ctx context.Context, paths []string) (*source.Tree, error) {
	o := source.Options{
		Name: s.Name, Exclude: s.Exclude,
		Warn:     func(message string) { s.emit(Notice{Message: message}) },
		Progress: func(entries int) { s.emit(Progress{Phase: Scanning, Files: entries, Total: -1}) },
	}
	for _, p := range s.Priorities {
		o.Priorities = append(o.Priorities, source.Priority(p))
	}
	tree, err := source.Scan(ctx, paths, o)
	if errors.Is(err, source.ErrUsage) {
		return nil, fault.New(ErrOptions, "%w", err)
	} else if err != nil {
		return nil, err
	}
	for _, err := range tree.Unreadable {
		s.notice("left out: %v", err)
	}
	return tree, nil
}

// scanAgain waits for the files to be there: they may be in the middle of being replaced.
func (s *sender) scanAgain(ctx context.Context, paths []string) (*source.Tree, error) {
	for said := ""; ; {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(watchEvery / 4):
		}
		tree, err := s.scan(ctx, paths)
		if err == nil || ctx.Err() != nil {
			return tree, err
		}
		if err.Error() != said {
			said = err.Error()
			s.notice("waiting for the files: %s", said)
		}
	}
}

func (s *sender) sendTree(ctx context.Context, tree *source.Tree) error {
	defer tree.Close()
	layout := tree.Layout
	listing, err := wake.Unless(ctx, func() ([][]byte, error) { return index.EncodeListing(layout.Entries, wake.Parallel), nil })
	if err != nil {
		return err
	}
	t := s.newTransfer(ctx)
	defer t.end()
	t.open(tree, newCatalog(s.sign(wire.Offer{
		Name: tree.Names[0], Several: len(tree.Names) > 1, Entries: len(layout.Entries),
		Bytes: layout.Bytes(), Zeros: min(tree.Zeros, layout.Bytes()), Blocks: layout.Blocks(),
		Partial: len(tree.Unreadable) > 0,
	}), layout, listing))
	if s.endless() {
		t.tasks.Go(func() { t.watch(tree) })
	}
	switch {
	case s.OneWay:
		err = t.sendPass(tree)
	case s.Serve != "":
		err = t.serve()
	default:
		err = t.sendTwoWay()
	}
	if n := len(tree.Unreadable); err == nil && n > 0 {
		return fmt.Errorf("the rest was sent, but %d could not be read; the first: %w", n, tree.Unreadable[0])
	}
	return err
}

// watch ends the transfer when its files change.
func (t *transfer) watch(tree *source.Tree) {
	for pause := watchEvery; ; {
		select {
		case <-t.ctx.Done():
			return
		case <-time.After(pause):
		}
		began := time.Now()
		if changed, err := tree.Changed(t.ctx); changed || err != nil {
			t.fail(fmt.Errorf("%q %w", tree.Names[0], source.ErrChanged))
		}
		pause = max(watchEvery, watchShare*time.Since(began))
	}
}
